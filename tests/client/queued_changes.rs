//! Edits, deletions, reactions and settings that wait in the outbox, and the list beside them.

use pubnub_chat::{
    ChangeKind, Chat, Config, ConversationSummary, ErrorKind, Link, LiveList, LocalServer, Message,
    Outgoing, Permissions, SendState, TimelineItem,
};
use serde_json::json;

use crate::support::{
    Outcome, Reply, Seen, SetUp, Stage, Tap, ids, in_set_ups, next, row_texts, send_all, settled,
    soon, texts, until, until_list,
};

in_set_ups!([long_poll, production]:
    changes_show_at_once_in_every_view_and_arrive_in_order,
    a_lost_answer_changes_a_message_once_and_never_back,
    changes_that_cancel_out_send_nothing,
    a_refused_change_goes_back_and_keeps_its_text,
    a_call_that_waits_is_not_undone_by_an_earlier_queued_one,
    a_queued_message_is_edited_before_anyone_sees_it,
    a_message_that_may_be_out_is_edited_after_it,
    a_queued_text_lifts_its_row,
    a_queued_edit_tells_whom_it_mentions,
);

fn looks(message: &Message) -> String {
    let reactions: String = message.reactions().iter().map(|it| it.value().to_owned()).collect();
    format!("{}{reactions}{}", message.text(), if message.is_deleted() { "✗" } else { "" })
}

fn rows(timeline: &mut LiveList<TimelineItem>) -> Vec<String> {
    timeline.try_recv();
    timeline.items().iter().filter_map(TimelineItem::message).map(looks).collect()
}

async fn stored(stage: &Stage) -> Outcome<Vec<String>> {
    Ok(stage.room.get_history().await?.items().iter().map(looks).collect())
}

async fn drained(chat: &Chat) {
    until(async || chat.outbox().is_empty() && chat.queued_changes().is_empty()).await;
}

/// The service certainly does not act on a write that it throttles.
fn hold_writes(tap: &Tap) {
    tap.script(|request| {
        let is_write = request.is_publish() || request.method != "GET";
        if is_write { Reply::json(429, &json!({})) } else { Reply::Forward }
    });
}

/// `bob` may take reactions back, as he could through a back end.
async fn bobs_config(stage: &Stage) -> Outcome<Config> {
    stage.beyond_member(&["bob"], "room", Permissions::DELETE).await?;
    Ok(stage.config("bob"))
}

async fn changes_show_at_once_in_every_view_and_arrive_in_order(stage: Stage) -> Outcome {
    let bob = Chat::connect(bobs_config(&stage).await?).await?;
    let room = bob.channel("room");
    room.join().await?;
    let sent = send_all(&room, &ids("t", 3)).await?;
    sent[0].add_reaction("👀").await?;
    let (mut timeline, mut list) = (room.live_timeline().await?, bob.live_conversations().await?);
    let mut updates = sent[1].on_updated();
    stage.cut_off(&bob).await;

    sent[0].remove_reaction("👀").queue().await?;
    sent[0].add_reaction("👍").queue().await?;
    sent[1].edit_text("edited").queue().await?;
    sent[2].delete().queue().await?;
    room.set_starred(true).queue().await?;
    let expected = ["t00000👍", "edited", "t00002✗"];
    assert_eq!(rows(&mut timeline), expected);
    assert_eq!(
        rows(&mut room.live_timeline().await?).len(),
        if stage.is_production() { 3 } else { 0 }
    );
    assert_eq!(next(&mut updates).await.text(), "edited");
    list.try_recv();
    let row = &list.items()[0];
    assert_eq!((row.last_message().map(Message::text), row.is_starred()), (Some("edited"), true));
    assert_eq!((bob.queued_changes().len(), bob.outbox().len()), (5, 0));

    let behind = room.queue_text("last").await?;
    stage.server.faults().clear();
    behind.sent().await?;
    assert_eq!(stored(&stage).await?[..3], expected);
    assert!(
        Chat::connect(stage.config("bob")).await?.live_conversations().await?.items()[0]
            .is_starred()
    );
    assert_eq!(rows(&mut timeline)[..3], expected);
    Ok(())
}

#[tokio::test]
async fn changes_show_after_a_restart_offline_and_arrive_once() -> Outcome {
    let stage = Stage::build(LocalServer::builder(), SetUp::production()).await?;
    let tap = Tap::before(&stage.server).await?;
    let config = stage.config("bob").origin(tap.url());
    let bob = Chat::connect(config.clone()).await?;
    let room = bob.channel("room");
    room.join().await?;
    let sent = send_all(&room, &ids("t", 3)).await?;
    let _list = bob.live_conversations().await?;
    tap.script(|_| Reply::json(429, &json!({})));
    sent[0].add_reaction("👍").queue().await?;
    sent[1].edit_text("edited").queue().await?;
    sent[2].delete().queue().await?;
    room.set_muted(true).queue().await?;
    bob.close().await?;

    let bob = Chat::connect(config).await?;
    let mut timeline = bob.channel("room").live_timeline().await?;
    let expected = ["t00000👍", "edited", "t00002✗"];
    assert_eq!(rows(&mut timeline), expected);
    let list = bob.live_conversations().await?;
    let row = &list.items()[0];
    assert_eq!((row.last_message().map(Message::text), row.is_muted()), (Some("edited"), true));

    bob.queued_changes()[0].cancel().await?;
    assert_eq!(rows(&mut timeline)[0], "t00000", "the cache holds what the service has");
    timeline.items()[0].message().ok_or("unsent")?.add_reaction("👍").queue().await?;
    tap.script(|_| Reply::Forward);
    tap.take();
    drained(&bob).await;
    assert_eq!(
        (stored(&stage).await?, tap.count(Seen::is_action_write)),
        (expected.map(String::from).into(), 3)
    );
    Ok(())
}

async fn a_lost_answer_changes_a_message_once_and_never_back(stage: Stage) -> Outcome {
    let tap = Tap::before(&stage.server).await?;
    let bob = Chat::connect(bobs_config(&stage).await?.origin(tap.url()).retries(0)).await?;
    let message = bob.channel("room").send_text("one").await?.add_reaction("👀").await?;
    let mut timeline = bob.channel("room").live_timeline().await?;
    stage.server.faults_for("bob").lose_events(true);
    tap.take();
    tap.script(|request| {
        if request.is_action_write() {
            Reply::ForwardThen(Reply::response(504, ""))
        } else {
            Reply::Forward
        }
    });
    message.edit_text("two").queue().await?;
    message.add_reaction("👍").queue().await?;
    message.remove_reaction("👀").queue().await?;
    message.delete().queue().await?;
    until(async || {
        let is_drained = bob.queued_changes().is_empty();
        assert_eq!(rows(&mut timeline), ["two👍✗"]);
        is_drained
    })
    .await;
    assert_eq!(
        (stored(&stage).await?, tap.count(Seen::is_action_write)),
        (vec!["two👍✗".to_owned()], 4)
    );
    Ok(())
}

async fn changes_that_cancel_out_send_nothing(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let message = room.send_text("one").await?;
    let mut timeline = room.live_timeline().await?;
    hold_writes(&tap);
    room.queue_text("ahead").await?;
    let added = message.add_reaction("👍").queue().await?;
    message.edit_text("two").queue().await?;
    message.edit_text("three").queue().await?;
    room.set_archived(true).queue().await?;
    assert_eq!((rows(&mut timeline), bob.queued_changes().len()), (vec!["three👍".to_owned()], 3));

    let shown = timeline.items()[0].message().ok_or("unsent")?.clone();
    shown.remove_reaction("👍").queue().await?.applied().await?;
    shown.edit_text("one").queue().await?;
    room.set_archived(false).queue().await?;
    soon(added.applied()).await?;
    assert_eq!((rows(&mut timeline), bob.queued_changes()), (vec!["one".to_owned()], vec![]));
    tap.script(|_| Reply::Forward);
    drained(&bob).await;
    assert_eq!(tap.count(|request| request.is_action_write() || request.method == "PATCH"), 0);
    Ok(())
}

async fn a_refused_change_goes_back_and_keeps_its_text(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let message = room.send_text("one").await?;
    let mut timeline = room.live_timeline().await?;
    tap.once(0, Seen::is_action_write, Reply::json(400, &json!({"error": {"message": "No"}})));
    let edit = message.edit_text("typed with care").queue().await?;
    assert_eq!(edit.applied().await.unwrap_err().status(), Some(400));
    room.queue_text("later").await?.sent().await?;
    assert_eq!(rows(&mut timeline), ["one", "later"]);

    let failed = timeline.items()[0].failed_change().ok_or("not told")?.clone();
    assert_eq!(
        (failed.kind(), failed.text(), failed.state()),
        (ChangeKind::Edit, "typed with care", SendState::Failed)
    );
    assert_eq!(
        (failed.message_timetoken(), bob.queued_changes()),
        (Some(message.timetoken()), vec![edit])
    );
    failed.retry().await?;
    assert_eq!(rows(&mut timeline)[0], "typed with care");
    assert_eq!(timeline.items()[0].failed_change(), None);
    failed.applied().await?;
    assert_eq!(message.edit_text("").queue().await.unwrap_err().kind(), ErrorKind::InvalidInput);
    Ok(())
}

async fn a_call_that_waits_is_not_undone_by_an_earlier_queued_one(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let message = room.send_text("one").await?;
    tap.script(
        |request| if request.is_publish() { Reply::json(429, &json!({})) } else { Reply::Forward },
    );
    room.queue_text("ahead").await?;
    message.edit_text("queued").queue().await?;
    message.add_reaction("👍").queue().await?;
    message.edit_text("awaited").await?.toggle_reaction("👍").await?;
    tap.script(|_| Reply::Forward);
    drained(&bob).await;
    assert_eq!(stored(&stage).await?, ["awaited", "ahead"]);
    Ok(())
}

async fn a_queued_message_is_edited_before_anyone_sees_it(stage: Stage) -> Outcome {
    let tap = Tap::before(&stage.server).await?;
    let bob = Chat::connect(stage.config("bob").origin(tap.url()).send_pushes(true)).await?;
    let room = bob.channel("room");
    let mut timeline = room.live_timeline().await?;
    hold_writes(&tap);
    room.queue_text("ahead").await?;
    let queued = room.queue_text("secret").meta(json!({"kept": 1})).await?;
    room.queue_text("behind").await?;
    queued.edit_text("mended").await?;
    timeline.try_recv();
    assert_eq!(row_texts(timeline.items()), ["ahead", "mended", "behind"]);

    tap.script(|_| Reply::Forward);
    let sent = queued.sent().await?;
    assert_eq!((sent.original_text(), sent.meta()), ("mended", Some(&json!({"kept": 1}))));
    queued.edit_text("mended again").await?;
    drained(&bob).await;
    assert_eq!(stored(&stage).await?, ["ahead", "mended again", "behind"]);
    assert_eq!(rows(&mut timeline), stored(&stage).await?);
    assert_eq!(
        tap.count(|request| request.text.contains("secret") || request.path.contains("secret")),
        0
    );
    Ok(())
}

async fn a_message_that_may_be_out_is_edited_after_it(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let mut timeline = room.live_timeline().await?;
    stage.server.faults_for("bob").lose_events(true);
    tap.lose_answers_to_publishes_and_fail_the_rest();
    let queued = room.queue_text("typo").await?;
    until(async || queued.state() == SendState::Unconfirmed).await;
    queued.edit_text("mended").await?;
    tap.script(|_| Reply::Forward);
    until(async || {
        let is_sent = queued.state() == SendState::Sent && bob.queued_changes().is_empty();
        timeline.try_recv();
        assert_eq!(row_texts(timeline.items()), ["mended"]);
        is_sent
    })
    .await;
    assert_eq!(
        (stored(&stage).await?, tap.count(Seen::is_publish)),
        (vec!["mended".to_owned()], 1)
    );
    Ok(())
}

async fn a_queued_text_lifts_its_row(stage: Stage) -> Outcome {
    let (bob, _room) = stage.enter("bob").await?;
    let channels = stage.join_many("bob", 2).await?;
    channels[1].send_text("older").await?;
    channels[0].send_text("newer").await?;
    let mut list = bob.live_conversations().await?;
    stage.cut_off(&bob).await;
    let second = list.items()[1].channel().clone();
    second.queue_text("first").await?;
    second.queue_text("from the tunnel").await?;
    let top = |rows: &[ConversationSummary]| {
        let unsent = rows[0].outgoing().map(Outgoing::text).map(str::to_owned);
        (rows[0].channel().id().to_string(), unsent, rows[0].last_message().map(looks))
    };
    list.try_recv();
    assert_eq!(
        top(list.items()),
        ("c00001".into(), Some("from the tunnel".into()), Some("older".into()))
    );

    stage.restore(&bob).await;
    until_list(&mut list, |rows| {
        top(rows) == ("c00001".into(), None, Some("from the tunnel".into()))
    })
    .await;
    Ok(())
}

async fn a_queued_edit_tells_whom_it_mentions(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    let message = room.send_text("Hi").await?;
    let mut mentions = stage.alice.current_user().on_mentioned().await?;
    let mut timeline = room.live_timeline().await?;
    stage.cut_off(&bob).await;
    let mut draft = message.to_draft();
    draft.update("Hi @Alice");
    draft.add_mention(3..9, Link::user("alice"))?;
    message.edit(&draft).queue().await?;
    timeline.try_recv();
    assert_eq!(timeline.items()[0].elements()[1].link(), Some(&Link::user("alice")));
    stage.restore(&bob).await;
    assert_eq!(next(&mut mentions).await?.message_timetoken(), message.timetoken());
    Ok(())
}

#[tokio::test]
async fn a_mark_and_reading_count_in_the_order_in_which_they_were_made() -> Outcome {
    let stage = Stage::new().await?;
    let (bob, room) = stage.enter("bob").await?;
    let mine = room.join().await?;
    let message = stage.room.send_text("one").await?;
    let mut list = bob.live_conversations().await?;
    stage.cut_off(&bob).await;
    room.mark_unread().queue().await?;
    mine.set_last_read_message(&message).await?;
    list.try_recv();
    assert!(!list.items()[0].is_marked_unread());
    let mark = room.mark_unread().queue().await?;
    list.try_recv();
    assert!(list.items()[0].is_marked_unread());

    stage.restore(&bob).await;
    mark.applied().await?;
    let other = stage.enter("bob").await?.0.live_conversations().await?;
    assert_eq!((other.items()[0].is_marked_unread(), other.items()[0].unread_count()), (true, 0));
    Ok(())
}

#[tokio::test]
async fn what_the_list_has_read_or_heard_opens_offline() -> Outcome {
    let stage = Stage::build(LocalServer::builder(), SetUp::production()).await?;
    let config = stage.config("bob");
    let bob = Chat::connect(config.clone()).await?;
    bob.channel("room").join().await?;
    let sent = send_all(&stage.room, &ids("t", 3)).await?;
    sent[0].edit_text("edited").await?;
    let mut list = bob.live_conversations().await?;
    stage.room.send_text("heard").await?;
    sent[1].delete().await?;
    until_list(&mut list, |rows| {
        rows[0].last_message().is_some_and(|it| it.text() == "heard") && rows[0].unread_count() == 3
    })
    .await;
    bob.close().await?;

    // A list that does not check the row reads its page without the edit and the deletion.
    stage.room.send_text("later").await?;
    let bob = Chat::connect(config.clone()).await?;
    let mut list = bob.live_conversations().checked_rows(0).await?;
    until_list(&mut list, |rows| rows[0].last_message().is_some_and(|it| it.text() == "later"))
        .await;
    settled(&bob).await;
    bob.close().await?;

    stage.server.faults_for("bob").go_offline();
    let room = Chat::connect(config).await?.channel("room");
    assert_eq!(
        rows(&mut room.live_timeline().await?),
        ["edited", "t00001✗", "t00002", "heard", "later"]
    );
    assert_eq!(texts(room.live_messages().limit(1).await?.items()), ["later"]);
    Ok(())
}

#[tokio::test]
async fn over_a_link_that_is_known_to_be_cut_nothing_may_have_arrived() -> Outcome {
    let stage = Stage::new().await?;
    let (bob, room) = stage.enter("bob").await?;
    let _timeline = room.live_timeline().await?;
    stage.cut_off(&bob).await;
    let queued = room.queue_text("secret").await?;
    until(async || queued.error().is_some()).await;
    queued.edit_text("mended").await?;
    stage.restore(&bob).await;
    assert_eq!(queued.sent().await?.original_text(), "mended");
    Ok(())
}
