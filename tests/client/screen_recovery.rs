//! The conversation screen where it meets the store, outages, muting and refusals.

use std::time::Duration;

use pubnub_chat::{Chat, Config, LiveList, LocalServer, Message, Quote, Route, TimelineItem, User};
use serde_json::json;
use tokio::time::timeout;

use crate::support::{
    DEADLINE, Outcome, Reply, Seen, SetUp, Stage, ids, row_texts, send_all, settled, until,
    until_list,
};

/// Whether the list passes `wanted` in time.
async fn comes_to<T: Clone + PartialEq>(
    list: &mut LiveList<T>,
    wanted: impl Fn(&[T]) -> bool,
) -> bool {
    timeout(DEADLINE, until_list(list, wanted)).await.is_ok()
}

fn line(rows: &[TimelineItem]) -> Option<&str> {
    rows.iter().find(|row| row.is_first_unread()).map(TimelineItem::text)
}

fn name(row: &TimelineItem) -> Option<&str> {
    row.author().and_then(User::name)
}

async fn production() -> Outcome<Stage> {
    Stage::build(LocalServer::builder(), SetUp::production()).await
}

/// A device of bob's that has cached the room's newest `count` messages, and is shut down.
async fn device_with_messages(stage: &Stage, count: usize) -> Outcome<Config> {
    let config = stage.config("bob").retries(0);
    let bob = Chat::connect(config.clone()).await?;
    let _timeline = bob.channel("room").live_timeline().limit(count).await?;
    bob.close().await?;
    Ok(config)
}

/// As [`device_with_messages`], and it has cached his read position too.
async fn device_with_position(stage: &Stage, count: usize, read: &Message) -> Outcome<Config> {
    let config = stage.config("bob");
    let bob = Chat::connect(config.clone()).await?;
    bob.channel("room").join().await?.set_last_read_message(read).await?;
    let _list = bob.live_conversations().await?;
    let _timeline = bob.channel("room").live_timeline().limit(count).await?;
    bob.close().await?;
    Ok(config)
}

#[tokio::test]
async fn a_forwarded_quote_is_not_taken_for_deleted() -> Outcome {
    let stage = Stage::new().await?;
    let other = stage.create_channel("other").await?;
    let original = stage.room.send_text("original").await?;
    stage.room.send_text("reply").quote(&original).await?.forward("other").await?;
    let list = other.live_messages().await?;
    assert_eq!(list.items()[0].quote().map(Quote::is_deleted), Some(false));
    Ok(())
}

#[tokio::test]
async fn a_quote_recovers_when_its_original_is_restored_unheard() -> Outcome {
    let stage = Stage::new().await?;
    let original = stage.room.send_text("original").await?;
    stage.room.send_text("between").await?;
    stage.room.send_text("reply").quote(&original).await?;
    let (bob, room) = stage.enter("bob").await?;
    let mut list = room.live_messages().limit(1).await?;
    let is_marked =
        |rows: &[Message]| rows.iter().filter_map(Message::quote).any(Quote::is_deleted);
    let original = original.delete().await?;
    until_list(&mut list, is_marked).await;

    stage.server.faults_for("bob").lose_events(true);
    original.restore().await?;
    stage.server.faults_for("bob").lose_events(false);
    bob.reconnect();
    assert!(comes_to(&mut list, |rows| !is_marked(rows)).await, "still shown as deleted");
    Ok(())
}

#[tokio::test]
async fn from_unread_follows_what_another_device_has_read() -> Outcome {
    let stage = production().await?;
    let sent = send_all(&stage.room, &ids("t", 60)).await?;
    let config = device_with_position(&stage, 60, &sent[9]).await?;
    let (_phone, phones) = stage.enter("bob").await?;
    phones.join().await?.set_last_read_message(&sent[49]).await?;

    let bob = Chat::connect(config).await?;
    let mut timeline =
        bob.channel("room").live_timeline().from_unread().limit(7).detailed().await?;
    let found = comes_to(&mut timeline, |rows| line(rows) == Some("t00050")).await;
    assert!(found, "{:?}", row_texts(timeline.items()));
    Ok(())
}

#[tokio::test]
async fn from_unread_follows_what_this_device_has_read() -> Outcome {
    let stage = production().await?;
    let sent = send_all(&stage.room, &ids("t", 60)).await?;
    let bob = Chat::connect(device_with_position(&stage, 60, &sent[9]).await?).await?;
    let room = bob.channel("room");
    room.join().await?.set_last_read_message(&sent[49]).await?;

    let mut timeline = room.live_timeline().from_unread().limit(7).detailed().await?;
    let found = comes_to(&mut timeline, |rows| line(rows) == Some("t00050")).await;
    assert!(found, "{:?}", row_texts(timeline.items()));
    Ok(())
}

#[tokio::test]
async fn from_unread_looks_past_own_messages_in_the_cache_too() -> Outcome {
    let stage = production().await?;
    let read = stage.room.send_text("read").await?;
    let (_phone, phones) = stage.enter("bob").await?;
    send_all(&phones, &ids("mine", 20)).await?;
    send_all(&stage.room, &ids("t", 10)).await?;
    let bob = Chat::connect(device_with_position(&stage, 40, &read).await?).await?;
    let mut timeline =
        bob.channel("room").live_timeline().from_unread().limit(7).detailed().await?;
    let found = comes_to(&mut timeline, |rows| line(rows) == Some("t00000")).await;
    assert!(found, "{:?}", row_texts(timeline.items()));
    Ok(())
}

#[tokio::test]
async fn from_unread_looks_past_deleted_messages() -> Outcome {
    let stage = Stage::new().await?;
    let (_bob, room) = stage.enter("bob").await?;
    room.join().await?;
    for spam in send_all(&stage.room, &ids("spam", 30)).await? {
        spam.delete().await?;
    }
    send_all(&stage.room, &ids("t", 30)).await?;
    let timeline = room.live_timeline().from_unread().await?;
    let rows = row_texts(timeline.items());
    assert!(rows.contains(&"t00000"), "{rows:?}");
    Ok(())
}

#[tokio::test]
async fn the_line_shows_behind_own_messages_with_an_even_limit() -> Outcome {
    let stage = Stage::new().await?;
    let (_bob, room) = stage.enter("bob").await?;
    let earlier = send_all(&stage.room, &ids("read", 20)).await?;
    room.join().await?.set_last_read_message(&earlier[19]).await?;
    send_all(&room, &ids("mine", 10)).await?;
    send_all(&stage.room, &ids("t", 20)).await?;
    let mut timeline = room.live_timeline().from_unread().limit(20).detailed().await?;
    assert!(row_texts(timeline.items()).contains(&"t00000"));
    assert!(comes_to(&mut timeline, |rows| line(rows) == Some("t00000")).await, "no line");
    Ok(())
}

#[tokio::test]
async fn offline_a_page_that_is_not_cached_fails_also_from_unread() -> Outcome {
    let stage = production().await?;
    send_all(&stage.room, &ids("t", 20)).await?;
    let config = device_with_messages(&stage, 5).await?;
    stage.server.faults_for("bob").go_offline();
    let bob = Chat::connect(config).await?;
    let room = bob.channel("room");
    let plain = room.live_timeline().await?;
    assert!(timeout(DEADLINE, plain.load_older(5)).await?.is_err());

    let timeline = room.live_timeline().from_unread().await?;
    assert!(timeline.has_older());
    assert!(timeout(DEADLINE, timeline.load_older(5)).await.is_ok(), "it hangs");
    Ok(())
}

#[tokio::test]
async fn reconnecting_leaves_the_reader_where_they_scrolled_to_offline() -> Outcome {
    let stage = production().await?;
    let all = ids("t", 60);
    let sent = send_all(&stage.room, &all).await?;
    let config = device_with_messages(&stage, 70).await?;
    stage.server.faults_for("bob").go_offline();
    let bob = Chat::connect(config).await?;
    let opening = bob.channel("room").live_timeline().around(&sent[50]);
    let mut timeline = opening.limit(4).capacity(10).await?;
    while timeline.load_older(5).await? {}
    timeline.try_recv();
    assert_eq!(row_texts(timeline.items()), all[..10]);

    stage.restore(&bob).await;
    timeline.try_recv();
    assert!(!timeline.is_stale());
    assert_eq!(row_texts(timeline.items()), all[..10]);
    Ok(())
}

#[tokio::test]
async fn a_message_queued_at_the_cached_present_stays_listed_after_reconnecting() -> Outcome {
    let stage = production().await?;
    let sent = send_all(&stage.room, &ids("t", 5)).await?;
    let config = device_with_position(&stage, 25, &sent[4]).await?;
    send_all(&stage.room, &ids("missed", 30)).await?;
    stage.server.faults_for("bob").go_offline();
    let bob = Chat::connect(config).await?;
    let room = bob.channel("room");
    let mut timeline = room.live_timeline().from_unread().await?;
    assert!(!timeline.has_newer());
    let queued = room.queue_text("mine").await?;
    until_list(&mut timeline, |rows| row_texts(rows).contains(&"mine")).await;

    stage.restore(&bob).await;
    queued.sent().await?;
    timeline.try_recv();
    let found = comes_to(&mut timeline, |rows| row_texts(rows).contains(&"mine")).await;
    assert!(found, "{:?}", row_texts(timeline.items()));
    Ok(())
}

#[tokio::test]
async fn unmuting_leaves_an_old_window_where_it_is() -> Outcome {
    let stage = Stage::new().await?;
    let all = ids("t", 20);
    send_all(&stage.room, &all).await?;
    for _ in 0..12 {
        stage.publish("eve", "room", &json!({"type": "text", "text": "spam"})).await?;
    }
    let last = stage.room.send_text("last").await?;
    let (bob, room) = stage.enter("bob").await?;
    bob.mute_user("eve").await?;
    let mut timeline = room.live_timeline().around(&last).limit(5).capacity(5).await?;
    while timeline.load_older(3).await? {}
    timeline.try_recv();
    assert_eq!(row_texts(timeline.items()), all[..5]);

    bob.unmute_user("eve").await?;
    timeline.try_recv();
    assert_eq!(row_texts(timeline.items()), all[..5]);
    Ok(())
}

#[tokio::test]
async fn the_capacity_holds_while_an_older_page_is_awaited() -> Outcome {
    let stage = Stage::new().await?;
    let sent = send_all(&stage.room, &ids("t", 10)).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mut timeline = room.live_timeline().around(&sent[9]).limit(5).capacity(5).await?;
    tap.script(|request| if request.is_history() { Reply::Never } else { Reply::Forward });
    tap.take();
    let _page = tokio::spawn(timeline.load_older(2).into_future());
    until(async || tap.count(Seen::is_history) > 0).await;
    send_all(&stage.room, &ids("new", 20)).await?;
    until(async || timeline.has_newer()).await;
    timeline.try_recv();
    assert_eq!(row_texts(timeline.items()), ids("t", 10)[5..]);
    Ok(())
}

#[tokio::test]
async fn a_detail_that_fails_does_not_open_the_list_empty() -> Outcome {
    let stage = Stage::new().await?;
    stage.room.send_text("one").await?;
    let bob = Chat::connect(stage.config("bob").retries(0)).await?;
    let faults = stage.server.faults_for("bob");
    faults.fail_requests(Route::ReadObjects, 503, 1000);
    faults.delay_requests(Route::History, Duration::from_millis(300));
    let timeline = bob.channel("room").live_timeline().detailed().await?;
    assert_eq!((row_texts(timeline.items()), timeline.is_stale()), (vec!["one"], false));
    Ok(())
}

#[tokio::test]
async fn an_expired_token_does_not_cost_the_authors_for_good() -> Outcome {
    let stage = Stage::new().await?;
    stage.room.send_text("from someone who is not a member").await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let lists_users = |request: &Seen| request.path == "/v2/objects/sub-local/uuids";
    let expired =
        json!({"status": 403, "error": {"source": "objects", "message": "Token is expired."}});
    tap.once(0, lists_users, Reply::json(403, &expired));
    let mut first = room.live_timeline().detailed().await?;
    until_list(&mut first, |rows| rows[0].author().is_some()).await;

    bob.set_auth_token("fresh");
    let mut timeline = room.live_timeline().detailed().await?;
    assert!(comes_to(&mut timeline, |rows| name(&rows[0]) == Some("alice")).await, "no name");
    Ok(())
}

#[tokio::test]
async fn a_page_forwards_does_not_vouch_for_the_cached_rows() -> Outcome {
    let stage = production().await?;
    let sent = send_all(&stage.room, &ids("t", 30)).await?;
    let config = device_with_messages(&stage, 3).await?;
    let bob = Chat::connect(config.clone()).await?;
    let _old = bob.channel("room").live_timeline().around(&sent[5]).limit(5).await?;
    bob.close().await?;
    sent[5].edit_text("edited").await?;

    stage.server.faults_for("bob").fail_requests(Route::Subscribe, 503, 100_000);
    let bob = Chat::connect(config).await?;
    let mut timeline = bob.channel("room").live_timeline().around(&sent[5]).limit(5).await?;
    assert!(timeline.is_stale());
    timeout(DEADLINE, timeline.load_newer(5)).await??;
    timeline.try_recv();
    let rows = row_texts(timeline.items());
    assert!(timeline.is_stale() || rows.contains(&"edited"), "{rows:?}");
    Ok(())
}

#[tokio::test]
async fn an_author_who_rejoins_with_a_position_is_read_again() -> Outcome {
    let stage = Stage::new().await?;
    let sent = stage.room.send_text("one").await?;
    let (bob, room) = stage.enter("bob").await?;
    let mut timeline = room.live_timeline().detailed().await?;
    until_list(&mut timeline, |rows| name(&rows[0]) == Some("alice")).await;
    settled(&bob).await;
    stage.alice.current_user().update().name("Alice").await?;
    let position = json!({"lastReadMessageTimetoken": sent.timetoken()});
    let entry = pubnub_chat::MembershipEntry::new("alice").custom(position);
    stage.admin.set_members("room", [entry]).await?;
    assert!(comes_to(&mut timeline, |rows| name(&rows[0]) == Some("Alice")).await, "old name");
    Ok(())
}

#[tokio::test]
async fn a_cached_list_that_is_full_keeps_its_place_when_it_is_confirmed() -> Outcome {
    let stage = production().await?;
    let sent = send_all(&stage.room, &ids("t", 30)).await?;
    let bob = Chat::connect(device_with_messages(&stage, 40).await?).await?;
    let opening = bob.channel("room").live_timeline().around(&sent[10]);
    let mut timeline = opening.limit(10).capacity(10).await?;
    settled(&bob).await;
    timeline.try_recv();
    assert!(!timeline.is_stale());
    let rows = row_texts(timeline.items());
    assert!(rows.contains(&"t00010"), "{rows:?}");
    Ok(())
}
