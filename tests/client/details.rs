//! What a detailed timeline shows around its messages.

use pubnub_chat::{Channel, LocalServer, MembershipEntry, Message, TimelineItem, User, UserId};
use serde_json::json;

use crate::support::{
    Outcome, Reply, Seen, SetUp, Stage, ids, in_set_ups, send_all, settled, until_list,
};

in_set_ups!([long_poll, production]:
    authors_are_current_also_after_leaving,
    the_line_stays_while_the_view_is_open,
    seen_by_follows_read_positions,
    reply_counts_follow_the_thread,
);

fn names(rows: &[TimelineItem]) -> Vec<Option<&str>> {
    rows.iter().map(|row| row.author().and_then(User::name)).collect()
}

fn readers(rows: &[TimelineItem]) -> Vec<String> {
    let ids =
        |row: &TimelineItem| row.seen_by().iter().map(UserId::as_str).collect::<Vec<_>>().join(",");
    rows.iter().map(ids).collect()
}

fn counts(row: &TimelineItem) -> (usize, usize) {
    (row.reply_count(), row.unread_replies())
}

async fn authors_are_current_also_after_leaving(stage: Stage) -> Outcome {
    let (carol, carols) = stage.enter("carol").await?;
    stage.room.join().await?;
    stage.room.send_text("one").await?;
    carols.send_text("two").await?;
    stage.publish("eve", "room", &json!({"text": "three"})).await?;
    let (bob, room) = stage.enter("bob").await?;
    assert_eq!(room.live_timeline().await?.items()[0].author(), None);
    let mut timeline = room.live_timeline().detailed().await?;
    until_list(&mut timeline, |rows| names(rows) == [Some("alice"), Some("carol"), None]).await;
    assert_eq!(timeline.items()[2].author().map(|eve| eve.id().as_str()), Some("eve"));

    stage.alice.current_user().update().name("Alice").await?;
    until_list(&mut timeline, |rows| names(rows)[0] == Some("Alice")).await;
    carol.current_user().update().name("Carol").await?;
    carols.join().await?;
    until_list(&mut timeline, |rows| names(rows)[1] == Some("Carol")).await;

    stage.cut_off(&bob).await;
    stage.alice.current_user().update().name("Alice B").await?;
    room.queue_text("four").await?;
    until_list(&mut timeline, |rows| names(rows).get(3) == Some(&Some("bob"))).await;
    stage.restore(&bob).await;
    until_list(&mut timeline, |rows| names(rows)[0] == Some("Alice B")).await;
    Ok(())
}

#[tokio::test]
async fn a_keyset_that_lists_no_users_is_asked_once_and_gives_its_members() -> Outcome {
    let stage = Stage::build(LocalServer::builder().listing(false), SetUp::production()).await?;
    stage.room.join().await?;
    stage.room.send_text("one").await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    for listings in [stage.tries_when_refused(), 0] {
        let mut timeline = room.live_timeline().detailed().await?;
        stage.alice.current_user().update().name(format!("A{listings}")).await?;
        until_list(&mut timeline, |rows| names(rows) == [Some(&*format!("A{listings}"))]).await;
        let lists_users = |request: &&Seen| request.path == "/v2/objects/sub-local/uuids";
        assert!(tap.take().iter().filter(lists_users).count() <= listings);
    }
    Ok(())
}

async fn the_line_stays_while_the_view_is_open(stage: Stage) -> Outcome {
    let line = |rows: &[TimelineItem]| rows.iter().position(TimelineItem::is_first_unread);
    let (_bob, room) = stage.enter("bob").await?;
    let mine = room.join().await?;
    let mine = mine.set_last_read_message(&stage.room.send_text("read").await?).await?;
    room.send_text("mine").await?;
    let sent = send_all(&stage.room, &ids("t", 2)).await?;
    let mut timeline = room.live_timeline().detailed().await?;
    until_list(&mut timeline, |rows| line(rows) == Some(2)).await;

    mine.set_last_read_message(&sent[1]).await?;
    let mut reopened = room.live_timeline().detailed().await?;
    sent[0].delete().await?;
    until_list(&mut timeline, |rows| line(rows) == Some(3)).await;

    stage.room.send_text("while looking").await?;
    until_list(&mut reopened, |rows| rows.get(4).is_some_and(|row| row.author().is_some())).await;
    assert_eq!(line(reopened.items()), None);
    Ok(())
}

async fn seen_by_follows_read_positions(stage: Stage) -> Outcome {
    let (_carol, carols) = stage.enter("carol").await?;
    let (_eve, eves) = stage.enter("eve").await?;
    let (bob, room) = stage.enter("bob").await?;
    let (alice, carol) = (stage.room.join().await?, carols.join().await?);
    let sent = send_all(&stage.room, &ids("t", 3)).await?;
    room.join().await?.set_last_read_message(&sent[0]).await?;
    let carol = carol.set_last_read_message(&sent[0]).await?;
    eves.join().await?.set_last_read_message(&sent[1]).await?;
    let mut timeline = room.live_timeline().detailed().await?;
    until_list(&mut timeline, |rows| readers(rows) == ["carol", "eve", ""]).await;
    assert!(timeline.items().iter().all(TimelineItem::is_seen_by_exact));

    alice.set_last_read_message(&sent[1]).await?;
    until_list(&mut timeline, |rows| readers(rows) == ["carol", "alice,eve", ""]).await;
    bob.mute_user("eve").await?;
    sent[1].delete().await?;
    until_list(&mut timeline, |rows| readers(rows) == ["alice,carol", "", ""]).await;

    stage.cut_off(&bob).await;
    carol.set_last_read_message(&sent[2]).await?;
    stage.room.leave().await?;
    stage.restore(&bob).await;
    until_list(&mut timeline, |rows| readers(rows) == ["", "", "carol"]).await;
    Ok(())
}

async fn reply_counts_follow_the_thread(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    let question = stage.room.send_text("question").await?;
    let first = question.reply_in_thread("one").await?;
    let thread = bob.channel(first.channel_id());
    let mine = thread.join().await?;
    let second = question.reply_in_thread("two").await?;
    let mut timeline = room.live_timeline().detailed().await?;
    until_list(&mut timeline, |rows| counts(&rows[0]) == (2, 1)).await;
    assert!(!timeline.items()[0].is_reply_count_exact(), "a deletion would not have shown");

    drop(thread.live_timeline().await?);
    until_list(&mut timeline, |rows| rows[0].is_reply_count_exact()).await;
    mine.set_last_read_message(&second).await?;
    first.delete().await?;
    until_list(&mut timeline, |rows| counts(&rows[0]) == (1, 0)).await;

    stage.cut_off(&bob).await;
    question.reply_in_thread("three").await?;
    stage.room.send_text("another").await?.reply_in_thread("one").await?;
    stage.restore(&bob).await;
    until_list(&mut timeline, |rows| rows.iter().map(counts).eq([(2, 1), (1, 0)])).await;
    Ok(())
}

async fn start_threads(room: &Channel, messages: usize, threads: usize) -> Outcome<Vec<Message>> {
    let sent = send_all(room, &ids("t", messages)).await?;
    for parent in &sent[..threads] {
        parent.reply_in_thread("reply").await?;
    }
    Ok(sent)
}

#[tokio::test]
async fn a_screen_among_5000_members_takes_eight_more_requests_and_a_known_author_none() -> Outcome
{
    let stage = Stage::new().await?;
    stage.fill_room(5000).await?;
    let sent = start_threads(&stage.room, 25, 5).await?;
    send_all(&sent[0].thread()?, &ids("r", 40)).await?;
    let position = json!({"lastReadMessageTimetoken": sent[24].timetoken()});
    stage
        .admin
        .set_members("room", [MembershipEntry::new("m04321").custom(position)])
        .limit(1)
        .await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;

    let mut timeline = room.live_timeline().detailed().await?;
    until_list(&mut timeline, |rows| {
        rows.iter().map(TimelineItem::reply_count).take(6).eq([41, 1, 1, 1, 1, 0])
            && rows[24].author().is_some()
            && readers(&rows[24..]) == ["m04321"]
    })
    .await;
    settled(&bob).await;
    assert!(timeline.items()[24].is_seen_by_exact() && !timeline.items()[0].is_reply_count_exact());
    let is_in_threads = |request: &Seen| request.path.contains("THREAD");
    // History is read again after its lag, and a poll is renewed with each answer.
    let mut further: Vec<_> =
        tap.take().into_iter().filter(|it| it.is_object_read() || is_in_threads(it)).collect();
    let mut seen = std::collections::BTreeSet::new();
    further.retain(|request| {
        request.is_object_read() || seen.insert((request.path.clone(), request.is_handshake()))
    });
    assert!(further.len() <= 8, "{further:#?}");

    stage.room.send_text("new").await?;
    until_list(&mut timeline, |rows| rows.get(25).is_some_and(|row| row.author().is_some())).await;
    assert_eq!(tap.count(Seen::is_object_read), 0);
    Ok(())
}

#[tokio::test]
async fn seen_by_says_where_it_may_lack_someone() -> Outcome {
    let stage = Stage::new().await?;
    stage.room.send_text("before").await?;
    stage.fill_room(150).await?;
    stage.room.send_text("after").await?;
    let mut timeline = stage.room.live_timeline().detailed().await?;
    until_list(&mut timeline, |rows| {
        rows.iter().map(TimelineItem::is_seen_by_exact).eq([false, true])
    })
    .await;
    Ok(())
}

#[tokio::test]
async fn details_that_never_come_do_not_delay_the_text() -> Outcome {
    let stage = Stage::new().await?;
    start_threads(&stage.room, 2, 1).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    tap.script(|request| {
        let is_detail =
            request.is_object_read() || request.is_history() && request.path.contains("THREAD");
        if is_detail { Reply::Never } else { Reply::Forward }
    });
    let mut timeline = room.live_timeline().detailed().await?;
    stage.room.send_text("new").await?;
    until_list(&mut timeline, |rows| rows.len() == 3).await;
    let row = &timeline.items()[0];
    assert!(row.author().is_none() && !row.is_reply_count_exact() && !row.is_seen_by_exact());
    Ok(())
}

#[tokio::test]
async fn marks_on_every_message_cost_a_hundred_subscriptions_at_most() -> Outcome {
    let stage = Stage::new().await?;
    for message in send_all(&stage.room, &ids("t", 120)).await? {
        stage
            .add_raw_action("eve", &message, "threadRootId", message.thread()?.id().as_str())
            .await?;
    }
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let mut timeline = room.live_timeline().limit(120).detailed().await?;
    until_list(&mut timeline, |rows| rows[119].is_reply_count_exact()).await;
    settled(&bob).await;
    let polls = tap.take().into_iter().filter(Seen::is_subscribe);
    let channels: std::collections::BTreeSet<_> = polls
        .flat_map(|poll| poll.path.split(['/', ',']).map(str::to_owned).collect::<Vec<_>>())
        .collect();
    assert_eq!(channels.iter().filter(|name| name.contains("THREAD")).count(), 100);
    assert!(!timeline.items()[0].is_reply_count_exact());
    Ok(())
}
