//! What a cheap start must not cost.

use std::sync::Arc;

use parking_lot::Mutex;
use pubnub_chat::{Chat, LocalServer, Message};
use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    task::JoinSet,
};
use tokio_util::task::AbortOnDropHandle;

use crate::{
    cheap_start::{history, open},
    conversations::shown,
    support::{
        Outcome, Seen, SetUp, Stage, Tap, TlsFront, enter, ids, send_all, settled, until,
        until_list,
    },
};

async fn production() -> Outcome<Stage> {
    Stage::build(LocalServer::builder(), SetUp::production()).await
}

/// The texts that a conversation shows with no network, without those that it knows are deleted.
async fn offline_texts(stage: &Stage, chat: &Chat, channel: &str) -> Outcome<Vec<String>> {
    stage.cut_off(chat).await;
    let timeline = chat.channel(channel).live_timeline().await?;
    let messages = timeline.items().iter().filter_map(|row| row.message());
    Ok(messages.filter(|it| !it.is_deleted()).map(|it| it.text().to_owned()).collect())
}

/// Until then a read asks for `message` again, and does not take its absence for an erasure.
pub(crate) async fn outlast_the_lag(chat: &Chat, message: &Message) {
    const FOUR_SECONDS: u64 = 40_000_000;
    let clock = chat.channel("room");
    let now = async || clock.send_text("tick").await.unwrap().timetoken().as_u64();
    until(async || now().await > message.timetoken().as_u64() + FOUR_SECONDS).await;
}

/// Whether the request asks for a page that includes the message.
fn downloads(request: &Seen, message: &Message) -> bool {
    let since = request.query.get("end").map_or(0, |end| end.parse().unwrap());
    request.is_history()
        && request.path.contains(message.channel_id().as_str())
        && request.query.get("max").is_some_and(|max| max == "25")
        && since <= message.timetoken().as_u64()
}

#[tokio::test]
async fn an_own_last_message_does_not_make_a_restart_download_other_conversations() -> Outcome {
    let stage = production().await?;
    let sent = history(&stage).await?;
    let tap = Tap::before(&stage.server).await?;
    let config = stage.config("bob").origin(tap.url());
    outlast_the_lag(&stage.alice, &sent[4][3]).await;
    let mut downloads_at_restart = Vec::new();
    for replies in [false, true] {
        let (bob, mut list) = open(&config).await?;
        if replies {
            bob.channel("c00001").send_text("mine").await?;
            until_list(&mut list, |rows| shown(rows)[0] == ("c00001", "mine", 0)).await;
        }
        bob.close().await?;
        tap.take();
        let (bob, _list) = open(&config).await?;
        downloads_at_restart.push(tap.count(|request| downloads(request, &sent[3][0])));
        bob.close().await?;
    }
    assert_eq!(downloads_at_restart, [0, 0]);
    Ok(())
}

#[tokio::test]
async fn a_top_row_does_not_cache_text_that_was_deleted_before_it_was_downloaded() -> Outcome {
    let stage = production().await?;
    stage.owners_room.add_members(["bob"]).await?;
    stage.room.send_text("first").await?;
    let (bob, mut list) = open(&stage.config("bob")).await?;
    settled(&bob).await;

    stage.server.faults_for("bob").lose_events(true);
    stage.room.send_text("regretted").await?.delete().await?;
    let later = send_all(&stage.room, &ids("text ", 3)).await?;
    let membership = bob.current_user().get_membership("room").await?.unwrap();
    membership.set_last_read_message(&later[2]).await?;
    stage.cut_off(&bob).await;
    stage.restore(&bob).await;
    bob.reconnect();
    until_list(&mut list, |rows| shown(rows) == [("room", "text 00002", 0)] && rows[0].is_exact())
        .await;
    let texts = offline_texts(&stage, &bob, "room").await?;
    assert_eq!(texts, ["first", "text 00000", "text 00001", "text 00002"]);
    Ok(())
}

#[tokio::test]
async fn a_top_row_falls_back_when_its_last_message_is_deleted_offline() -> Outcome {
    let stage = production().await?;
    history(&stage).await?;
    let (other_device, _) = stage.enter("bob").await?;
    let mine = other_device.channel("c00004").send_text("mine").await?;
    let membership = other_device.current_user().get_membership("c00004").await?.unwrap();
    membership.set_last_read_message(&mine).await?;

    let mut fallbacks = Vec::new();
    for restarts in [false, true] {
        let config = stage.config("bob");
        if restarts {
            open(&config).await?.0.close().await?;
        }
        let (bob, mut list) = open(&config).await?;
        settled(&bob).await;
        stage.cut_off(&bob).await;
        list.items()[0].last_message().unwrap().delete().queue().await?;
        until_list(&mut list, |rows| shown(rows)[0].1 != "mine").await;
        fallbacks.push(shown(list.items())[0].1.to_owned());
        bob.close().await?;
        stage.server.faults_for("bob").clear();
    }
    assert_eq!(fallbacks, ["text 00003"; 2]);
    Ok(())
}

type Connections = JoinSet<std::io::Result<(u64, u64)>>;

/// Passes TCP on, and can close its connections as a balancer does when it restarts.
struct Relay {
    address: String,
    connections: Arc<Mutex<Connections>>,
    _task: AbortOnDropHandle<()>,
}

impl Relay {
    async fn before(front: &TlsFront) -> Outcome<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let address = listener.local_addr()?.to_string();
        let connections = Arc::new(Mutex::new(JoinSet::new()));
        let (accepted, upstream) = (connections.clone(), front.address.clone());
        let task = tokio::spawn(async move {
            while let Ok((mut socket, _)) = listener.accept().await {
                let upstream = upstream.clone();
                accepted.lock().spawn(async move {
                    copy_bidirectional(&mut socket, &mut TcpStream::connect(upstream).await?).await
                });
            }
        });
        Ok(Self { address, connections, _task: AbortOnDropHandle::new(task) })
    }

    async fn close_connections(&self) {
        let mut connections = std::mem::take(&mut *self.connections.lock());
        connections.shutdown().await;
    }
}

/// A client whose connections the other end has closed, with the network itself working.
async fn after_closed_connections(stage: &Stage) -> Outcome<(Chat, Relay, TlsFront)> {
    let front = TlsFront::before(&stage.server).await?;
    let relay = Relay::before(&front).await?;
    let config = stage.config("bob").origin(&relay.address).root_certificate(&*front.certificate);
    let (bob, _) = enter(config).await?;
    until(async || front.connections() >= 8).await;
    // Each round trip elsewhere lets the client's sockets catch up.
    send_all(&stage.room, &ids("before ", 20)).await?;
    relay.close_connections().await;
    send_all(&stage.room, &ids("after ", 20)).await?;
    Ok((bob, relay, front))
}

#[tokio::test]
async fn a_send_is_not_given_a_spare_connection_that_has_been_closed() -> Outcome {
    let stage = production().await?;
    let (bob, _relay, _front) = after_closed_connections(&stage).await?;
    assert_eq!(bob.channel("room").send_text("hello").await?.text(), "hello");
    Ok(())
}

#[tokio::test]
async fn a_read_does_not_spend_its_retries_on_spare_connections_that_have_been_closed() -> Outcome {
    let stage = production().await?;
    let (bob, _relay, _front) = after_closed_connections(&stage).await?;
    assert!(bob.get_channel("room").await?.is_some());
    Ok(())
}
