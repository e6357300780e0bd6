//! A day with an app on a phone: the first start, a later one, a tap and an outage.

use std::time::Duration;

use axum::{Router, extract::State, routing::post};
use futures::{StreamExt, TryStreamExt, stream};
use pubnub_chat::{
    Backend, Chat, Config, ConversationSummary, LiveList, LocalServer, LocalServerBuilder, Objects,
};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use super::{
    cost::Cost,
    link::{Link, Origin, ROUND_TRIP},
    ours::expect,
    scene::{CHANNELS, ME, ids},
};
use crate::{
    Result, bare,
    report::{Target::AtMost, heading, verdict},
};

const MESSAGES_EACH: usize = 25;
const UNREAD: usize = 10;
const CHECKED_ROWS: usize = 30;
const TEXT_LENGTH: usize = 90;
const MOST_CONNECTIONS: f64 = 40.0;

/// Each with its most round trips, kilobytes and billed requests.
const STEPS: [(&str, f64, f64, f64); 4] = [
    ("From `connect` to the list, the first time", 10.0, 250.0, 55.0),
    ("Start again with nothing new, until confirmed", 7.0, 120.0, 83.0),
    ("Tap one of the top rows", 0.0, 20.0, 2.0),
    ("Catch up after an outage, with nothing new", 5.0, 120.0, 82.0),
];

pub(crate) async fn measure() -> Result {
    let (open, member) = (day(None).await?, day(Some("secret")).await?);
    for ((step, open), member) in STEPS.into_iter().zip(open).zip(member) {
        let (title, round_trips, kilobytes, requests) = step;
        heading(&format!("{title}, at {} ms a round trip", ROUND_TRIP.as_millis()));
        open.print("on an open keyset");
        member.print("under the back end");
        verdict("round trips", open.round_trips(), AtMost(round_trips));
        verdict("kB", open.kilobytes(), AtMost(kilobytes));
        verdict("billed requests", open.traffic.requests.into(), AtMost(requests));
        verdict("connections", open.traffic.connections.into(), AtMost(MOST_CONNECTIONS));
    }
    Ok(())
}

async fn day(secret_key: Option<&str>) -> Result<[Cost; 4]> {
    let server =
        secret_key.into_iter().fold(LocalServer::builder(), LocalServerBuilder::access_manager);
    let server = server.start().await?;
    let trusted = |user| secret_key.into_iter().fold(server.config(user), Config::secret_key);
    let backend = Backend::new(Chat::connect(trusted("server")).await?);
    if secret_key.is_some() {
        for id in ids("c", CHANNELS) {
            backend.add_members(id, [ME]).await?;
        }
    }
    fill(trusted("other"), trusted(ME)).await?;

    let (mut link, store) = (Link::to(server.url(), Origin::Http1).await?, tempfile::tempdir()?);
    let (route, _serving) = serve(backend).await?;
    let route = link.also_to(&route).await?;
    let start = async || {
        let config = link.reached_by(server.config(ME)).store(store.path());
        let config = if secret_key.is_some() { under_back_end(config, &route)? } else { config };
        let chat = Chat::connect(config).await?;
        let mut list = chat.live_conversations().await?;
        while list.is_stale() {
            list.next().await.ok_or("the list ended")?;
        }
        expect(list.items().len(), CHANNELS)?;
        expect(list.total_unread(), UNREAD)?;
        expect(exact_top_rows(&list), CHECKED_ROWS)?;
        Ok((chat, list))
    };

    // What `fill` wrote must be older than any lag of the service.
    link.settle().await;
    let (first, (chat, _list)) = Cost::keeping(&link, start()).await?;
    chat.close().await?;
    link.settle().await;
    let (again, (chat, mut list)) = Cost::keeping(&link, start()).await?;
    let tap = async {
        let timeline = list.items()[UNREAD + 1].channel().live_timeline().await?;
        expect(timeline.items().len(), MESSAGES_EACH).map(|()| timeline)
    };
    let (tap, timeline) = Cost::keeping(&link, tap).await?;
    drop(timeline);
    link.cut();
    // Time for the client to notice, and too little for it to try again by itself.
    tokio::time::sleep(Duration::from_millis(20)).await;
    let (outage, ()) = Cost::keeping(&link, catch_up(&chat, &mut list)).await?;
    Ok([first, again, tap, outage])
}

async fn catch_up(chat: &Chat, list: &mut LiveList<ConversationSummary>) -> Result {
    chat.reconnect();
    for are_exact in [false, true] {
        while (exact_top_rows(list) == CHECKED_ROWS) != are_exact {
            list.next().await.ok_or("the list ended")?;
        }
    }
    expect(list.total_unread(), UNREAD)
}

fn exact_top_rows(list: &LiveList<ConversationSummary>) -> usize {
    list.items().iter().take(CHECKED_ROWS).filter(|row| row.is_exact()).count()
}

/// The user has read everything, and then some of the oldest conversations get their last message.
async fn fill(other: Config, me: Config) -> Result {
    let (other, admin) = (Chat::connect(other).await?, Objects::new(me.clone())?);
    let (me, ids) = (Chat::connect(me).await?, ids("c", CHANNELS));
    for batch in ids.chunks(100) {
        admin.set_memberships(ME, batch).limit(1).await?;
    }
    let (other, me) = (&other, &me);
    let fill_one = async |(index, id): (usize, &String)| {
        let channel = other.get_or_create_channel(id).kind("group").await?;
        let (mut random, mut last) = (fastrand::Rng::with_seed(index as u64), None);
        for _ in 0..MESSAGES_EACH - usize::from(index < UNREAD) {
            last = Some(channel.send_text(text(&mut random)).await?);
        }
        let membership = me.current_user().get_membership(id).await?.ok_or("no membership")?;
        membership.set_last_read_message(&last.ok_or("nothing was sent")?).await?;
        Result::Ok(())
    };
    stream::iter(ids.iter().enumerate()).map(fill_one).buffered(8).try_collect::<()>().await?;
    let mut random = fastrand::Rng::with_seed(CHANNELS as u64);
    for id in &ids[..UNREAD] {
        other.channel(id).send_text(text(&mut random)).await?;
    }
    Ok(())
}

/// Words of random letters, which compress worse than a language does.
fn text(random: &mut fastrand::Rng) -> String {
    let letter = |_| if random.u8(..6) == 0 { ' ' } else { random.lowercase() };
    (0..TEXT_LENGTH).map(letter).collect()
}

async fn serve(backend: Backend) -> Result<(String, AbortOnDropHandle<std::io::Result<()>>)> {
    let handle =
        async |State(backend): State<Backend>, request: String| backend.handle(ME, &request).await;
    let app = Router::new().route("/", post(handle)).with_state(backend);
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", listener.local_addr()?);
    Ok((url, AbortOnDropHandle::new(tokio::spawn(axum::serve(listener, app).into_future()))))
}

fn under_back_end(config: Config, route: &str) -> Result<Config> {
    let (client, route) = (bare::bare_client()?, route.to_owned());
    Ok(config.backend(move |request| {
        let posting = client.post(&route).body(request).send();
        async { posting.await?.error_for_status()?.text().await }
    }))
}
