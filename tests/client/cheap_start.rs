//! What a long list leaves unread at its start, and that it is right all the same.

use pubnub_chat::{Chat, Config, ConversationSummary, LiveList, LocalServer, Message};

use crate::{
    cheap_start_faults::outlast_the_lag,
    conversations::shown,
    support::{
        Outcome, Seen, SetUp, Stage, Tap, TlsFront, enter, ids, in_set_ups, row_texts, send_all,
        settled, soon, until, until_list,
    },
};

type List = LiveList<ConversationSummary>;

/// Bob has read five conversations of four messages, but for the last two of the first.
pub(crate) async fn history(stage: &Stage) -> Outcome<Vec<Vec<Message>>> {
    let ((bob, _), mut sent) = (stage.enter("bob").await?, Vec::new());
    for channel in stage.join_many("bob", 5).await? {
        let messages = send_all(&channel, &ids("text ", 4)).await?;
        let membership = bob.current_user().get_membership(&channel).await?.unwrap();
        membership.set_last_read_message(&messages[if sent.is_empty() { 1 } else { 3 }]).await?;
        sent.push(messages);
    }
    Ok(sent)
}

pub(crate) async fn open(config: &Config) -> Outcome<(Chat, List)> {
    let chat = Chat::connect(config.clone()).await?;
    let mut list = chat.live_conversations().checked_rows(1).await?;
    while list.is_stale() {
        soon(list.next()).await;
    }
    Ok((chat, list))
}

/// The conversations of which a request asked for a whole page, however old.
fn paged(seen: &[Seen]) -> Vec<String> {
    let is_whole = |request: &&Seen| {
        request.is_history()
            && request.query.get("max").is_some_and(|max| max != "1")
            && !request.query.contains_key("end")
    };
    let paths: String = seen.iter().filter(is_whole).map(|request| &*request.path).collect();
    ids("c", 5).into_iter().filter(|id| paths.contains(id)).collect()
}

async fn only_unread_and_top_rows_are_read_in_depth(stage: Stage) -> Outcome {
    history(&stage).await?;
    let tap = Tap::before(&stage.server).await?;
    let (_bob, list) = open(&stage.config("bob").origin(tap.url())).await?;
    let rows = ids("c", 5);
    let row = |index: usize| (&*rows[index], "text 00003", if index == 0 { 2 } else { 0 });
    assert_eq!(shown(list.items()), [4, 3, 2, 1, 0].map(row));
    assert_eq!(paged(&tap.take()), ["c00000", "c00004"]);
    Ok(())
}

async fn a_lower_row_finds_another_message_when_its_one_is_deleted(stage: Stage) -> Outcome {
    let sent = history(&stage).await?;
    let (_bob, mut list) = open(&stage.config("bob")).await?;
    sent[2][3].delete().await?;
    until_list(&mut list, |rows| {
        assert!(rows.iter().all(|row| row.last_message().is_some()));
        shown(rows).contains(&("c00002", "text 00002", 0))
    })
    .await;
    Ok(())
}

#[tokio::test]
async fn a_restart_reads_in_depth_only_what_has_changed_and_misses_nothing() -> Outcome {
    let stage = Stage::build(LocalServer::builder(), SetUp::production()).await?;
    let sent = history(&stage).await?;
    let tap = Tap::before(&stage.server).await?;
    let config = stage.config("bob").origin(tap.url());
    let (bob, _list) = open(&config).await?;
    bob.close().await?;

    tap.take();
    let (bob, list) = open(&config).await?;
    assert_eq!((list.total_unread(), paged(&tap.take())), (2, Vec::new()));
    bob.close().await?;

    outlast_the_lag(&stage.alice, &sent[4][3]).await;
    sent[4][3].edit_text("edited").await?;
    stage.owner.channel("c00001").get_message(&sent[1][3]).await?.unwrap().erase().await?;
    let (bob, mut list) = open(&config).await?;
    assert_eq!(shown(list.items())[0], ("c00004", "edited", 0));
    until_list(&mut list, |rows| shown(rows).contains(&("c00001", "text 00002", 0))).await;

    stage.cut_off(&bob).await;
    let timeline = bob.channel("c00000").live_timeline().await?;
    assert_eq!(row_texts(timeline.items()), ids("text ", 4));
    Ok(())
}

#[tokio::test]
async fn a_restart_counts_the_unread_behind_the_users_own_messages() -> Outcome {
    let stage = Stage::build(LocalServer::builder(), SetUp::production()).await?;
    history(&stage).await?;
    let config = stage.config("bob");
    let (bob, mut list) = open(&config).await?;
    send_all(&bob.channel("c00000"), &ids("mine ", 5)).await?;
    stage.alice.channel("c00004").send_text("on top").await?;
    let expected = [("c00004", "on top", 1), ("c00000", "mine 00004", 2)];
    until_list(&mut list, |rows| shown(&rows[..2]) == expected).await;
    bob.close().await?;

    let (_bob, list) = open(&config).await?;
    assert_eq!(shown(&list.items()[..2]), expected);
    Ok(())
}

async fn old_unread_messages_still_follow_deletions_reading_and_mutes(stage: Stage) -> Outcome {
    stage.owners_room.add_members(["bob"]).await?;
    let (bob, mut list) = open(&stage.config("bob")).await?;
    let sent = send_all(&stage.room, &ids("text ", 40)).await?;
    let mut becomes = async |text, unread| {
        until_list(&mut list, |rows| shown(rows) == [("room", text, unread)] && rows[0].is_exact())
            .await;
    };
    becomes("text 00039", 40).await;
    for message in sent[30..].iter().chain([&sent[20]]) {
        message.delete().await?;
    }
    becomes("text 00029", 29).await;
    bob.current_user()
        .get_membership("room")
        .await?
        .unwrap()
        .set_last_read_message(&sent[9])
        .await?;
    becomes("text 00029", 19).await;
    bob.mute_user("alice").await?;
    becomes("", 0).await;
    bob.unmute_user("alice").await?;
    becomes("text 00029", 19).await;
    Ok(())
}

#[tokio::test]
async fn connections_are_opened_ahead_with_no_request_and_then_used() -> Outcome {
    let stage = Stage::new().await?;
    stage.join_many("bob", 300).await?;
    let front = TlsFront::before(&stage.server).await?;
    let config = stage.config("bob").origin(&front.address).root_certificate(&*front.certificate);
    let (bob, _) = enter(config).await?;
    until(async || front.connections() >= 8).await;
    assert_eq!(bob.live_conversations().await?.items().len(), 300);
    settled(&bob).await;
    until(async || front.connections() >= 30).await;
    assert!(front.connections() <= 50, "{}", front.connections());
    Ok(())
}

in_set_ups!([long_poll, production]:
    only_unread_and_top_rows_are_read_in_depth,
    a_lower_row_finds_another_message_when_its_one_is_deleted,
    old_unread_messages_still_follow_deletions_reading_and_mutes,
);
