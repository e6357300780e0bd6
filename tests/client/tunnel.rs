//! Where queued changes meet each other, drafts, threads, search and outages.

use futures::future::join;
use pubnub_chat::{Chat, ErrorKind, Link, Message, Permissions, SendState};
use serde_json::json;
use tempfile::tempdir;
use tokio::{sync::oneshot, time::timeout};

use crate::{
    store_formats::holds,
    support::{DEADLINE, Outcome, Reply, Seen, Stage, Tap, enter, in_set_ups, texts, until},
};

in_set_ups!([production]:
    removing_a_reaction_twice_removes_it,
    ending_a_setting_twice_ends_it,
    a_change_queued_during_a_call_that_waits_outlives_it,
    a_setting_that_waits_is_not_undone_by_an_earlier_queued_one,
    an_edit_of_a_message_in_doubt_does_not_replace_a_later_one,
    changes_keep_the_order_in_which_they_became_futures,
    mending_a_queued_edit_still_tells_whom_it_mentions,
    a_send_behind_a_mark_does_not_wait_out_an_outage,
    a_deletion_that_was_made_does_not_count_as_refused,
    a_queued_message_cannot_be_edited_to_nothing,
    a_saved_quote_does_not_keep_a_cancelled_edit,
    a_queued_reply_does_not_bring_back_an_erased_thread,
    a_deleted_thread_is_not_searched,
);

async fn drained(chat: &Chat) {
    until(async || chat.outbox().is_empty() && chat.queued_changes().is_empty()).await;
}

async fn stored(stage: &Stage, message: &Message) -> Outcome<Message> {
    Ok(stage.room.get_message(message).await?.ok_or("not stored")?)
}

async fn is_starred(stage: &Stage) -> Outcome<bool> {
    Ok(stage.enter("bob").await?.0.live_conversations().await?.items()[0].is_starred())
}

fn throttled() -> Reply {
    Reply::json(429, &json!({}))
}

fn hold_publishes(tap: &Tap) {
    tap.script(|request| if request.is_publish() { throttled() } else { Reply::Forward });
}

async fn allow_erasing(stage: &Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::DELETE).await?;
    stage
        .beyond_member_in_threads(&["bob"], "room", Permissions::DELETE | Permissions::UPDATE)
        .await
}

async fn removing_a_reaction_twice_removes_it(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::DELETE).await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let message = room.send_text("one").await?;
    let laptop = stage.enter("bob").await?.1;
    laptop.get_message(&message).await?.ok_or("not stored")?.add_reaction("👍").await?;
    hold_publishes(&tap);
    room.queue_text("ahead").await?;
    message.remove_reaction("👍").queue().await?;
    message.remove_reaction("👍").queue().await?;
    tap.script(|_| Reply::Forward);
    drained(&bob).await;
    assert_eq!(stored(&stage, &message).await?.reactions().len(), 0);
    Ok(())
}

async fn ending_a_setting_twice_ends_it(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    room.join().await?;
    stage.enter("bob").await?.1.set_starred(true).await?;
    hold_publishes(&tap);
    room.queue_text("ahead").await?;
    room.set_starred(false).queue().await?;
    room.set_starred(false).queue().await?;
    tap.script(|_| Reply::Forward);
    drained(&bob).await;
    assert!(!is_starred(&stage).await?);
    Ok(())
}

async fn a_change_queued_during_a_call_that_waits_outlives_it(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let message = room.send_text("one").await?;
    let (tell, is_under_way) = oneshot::channel();
    let mut tell = Some(tell);
    tap.script(move |request| {
        tell.take_if(|_| request.is_action_write()).map(|tell| tell.send(()));
        if request.is_publish() { throttled() } else { Reply::Forward }
    });
    room.queue_text("ahead").await?;
    message.edit_text("first").queue().await?;
    let (second, third) = join(message.edit_text("second").into_future(), async {
        is_under_way.await.expect("no request came");
        message.edit_text("third").queue().await
    })
    .await;
    second?;
    tap.script(|_| Reply::Forward);
    third?.applied().await?;
    drained(&bob).await;
    assert_eq!(stored(&stage, &message).await?.text(), "third");
    Ok(())
}

async fn a_setting_that_waits_is_not_undone_by_an_earlier_queued_one(stage: Stage) -> Outcome {
    let tap = Tap::before(&stage.server).await?;
    let (_bob, room) = enter(stage.config("bob").origin(tap.url()).retries(10)).await?;
    room.join().await?;
    hold_publishes(&tap);
    room.queue_text("ahead").await?;
    let queued = room.set_starred(true).queue().await?;
    // The call is slow, and the queued change's turn comes meanwhile.
    let mut has_begun = false;
    tap.script(move |request| {
        let is_setting = request.method == "PATCH";
        has_begun |= is_setting;
        if request.is_publish() && !has_begun || is_setting && queued.state() == SendState::Queued {
            throttled()
        } else {
            Reply::Forward
        }
    });
    room.set_starred(false).await?;
    room.queue_text("behind").await?.sent().await?;
    assert!(!is_starred(&stage).await?);
    Ok(())
}

async fn an_edit_of_a_message_in_doubt_does_not_replace_a_later_one(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    stage.server.faults_for("bob").lose_events(true);
    // The screen's read gets through before the outbox's does.
    tap.script(|request| {
        if request.is_publish() {
            Reply::ForwardThen(Reply::response(504, ""))
        } else if request.is_history() && !request.path.contains("with-actions") {
            Reply::json(503, &json!({}))
        } else {
            Reply::Forward
        }
    });
    let queued = room.queue_text("typo").await?;
    until(async || queued.state() == SendState::Unconfirmed).await;
    queued.edit_text("earlier").await?;
    let message = room.get_history().await?.into_items().pop().ok_or("not stored")?;
    message.edit_text("later").queue().await?;
    tap.script(|_| Reply::Forward);
    drained(&bob).await;
    assert_eq!(stored(&stage, &message).await?.text(), "later");
    Ok(())
}

async fn changes_keep_the_order_in_which_they_became_futures(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    let message = room.send_text("one").await?;
    let earlier = message.edit_text("earlier").queue().into_future();
    let later = message.edit_text("later").queue().into_future();
    // A UI spawns both, and its executor picks the order.
    later.await?;
    earlier.await?;
    drained(&bob).await;
    assert_eq!(stored(&stage, &message).await?.text(), "later");
    Ok(())
}

async fn mending_a_queued_edit_still_tells_whom_it_mentions(stage: Stage) -> Outcome {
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
    let shown = timeline.items()[0].message().ok_or("unsent")?;
    shown.edit_text(format!("{}!", shown.text())).queue().await?;
    stage.restore(&bob).await;
    drained(&bob).await;
    assert_eq!(stored(&stage, &message).await?.elements()[1].link(), Some(&Link::user("alice")));
    assert!(timeout(DEADLINE, mentions.next()).await.is_ok(), "alice is never told");
    Ok(())
}

async fn a_send_behind_a_mark_does_not_wait_out_an_outage(stage: Stage) -> Outcome {
    let (bob, room) = enter(stage.config("bob").retries(0)).await?;
    let mine = room.join().await?;
    let message = stage.room.send_text("one").await?;
    let _list = bob.live_conversations().await?;
    stage.cut_off(&bob).await;
    mine.set_last_read_message(&message).await?;
    assert!(timeout(DEADLINE, room.send_text("with no mark")).await?.is_err());
    room.mark_unread().queue().await?;
    assert!(timeout(DEADLINE, room.send_text("behind it")).await.is_ok(), "send_text hangs");
    Ok(())
}

async fn a_deletion_that_was_made_does_not_count_as_refused(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let (awaited, queued) = (room.send_text("one").await?, room.send_text("two").await?);
    tap.script(
        |request| {
            if request.is_history() { Reply::json(400, &json!({})) } else { Reply::Forward }
        },
    );
    awaited.delete().await?;
    let outcome = queued.delete().queue().await?.applied().await;
    assert!(stored(&stage, &queued).await?.is_deleted());
    assert!(outcome.is_ok(), "{outcome:?}");
    Ok(())
}

async fn a_queued_message_cannot_be_edited_to_nothing(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    hold_publishes(&tap);
    let outcome = room.queue_text("one").await?.edit_text("").await;
    assert_eq!(outcome.map_err(|error| error.kind()), Err(ErrorKind::InvalidInput));
    Ok(())
}

async fn a_saved_quote_does_not_keep_a_cancelled_edit(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    let message = room.send_text("one").await?;
    let mut timeline = room.live_timeline().await?;
    stage.cut_off(&bob).await;
    let edit = message.edit_text("never said").queue().await?;
    timeline.try_recv();
    let mut draft = room.draft();
    draft.update("As I said");
    draft.set_quote(timeline.items()[0].message());
    draft.save().await?;
    edit.cancel().await?;
    stage.restore(&bob).await;
    let sent = room.saved_draft().await?.ok_or("not saved")?.send().await?;
    assert_eq!(stored(&stage, &message).await?.text(), "one");
    assert_eq!(sent.quote().ok_or("no quote")?.text(), "one");
    Ok(())
}

async fn a_queued_reply_does_not_bring_back_an_erased_thread(stage: Stage) -> Outcome {
    allow_erasing(&stage).await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let parent = room.send_text("parent").await?;
    let thread = parent.thread()?;
    hold_publishes(&tap);
    thread.queue_text("ahead").await?;
    thread.queue_text("behind").await?;
    until(async || tap.count(Seen::is_publish) > 1).await;
    parent.erase().await?;
    tap.script(|_| Reply::Forward);
    until(async || bob.outbox().iter().all(|it| it.state() == SendState::Failed)).await;
    assert!(stage.owner.get_channel(thread.id()).await?.is_none(), "the thread is back");
    Ok(())
}

#[tokio::test]
async fn erasing_takes_the_queued_edits_of_its_thread_off_the_disk() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    let tap = Tap::before(&stage.server).await?;
    let (_bob, room) = enter(stage.config("bob").origin(tap.url()).store(store.path())).await?;
    let parent = room.send_text("parent").await?;
    let reply = parent.reply_in_thread("the secret reply").await?;
    tap.script(|request| if request.is_action_write() { throttled() } else { Reply::Forward });
    reply.edit_text("mended").queue().await?;
    parent.erase().await?;
    let left = ["the secret reply", "mended"].map(|text| holds(store.path(), text));
    assert_eq!(left, [false, false]);
    Ok(())
}

async fn a_deleted_thread_is_not_searched(stage: Stage) -> Outcome {
    allow_erasing(&stage).await?;
    let (bob, room) = stage.enter("bob").await?;
    let parent = room.send_text("parent").await?;
    parent.reply_in_thread("tunnel").await?;
    parent.thread()?.download_history().await?;
    room.download_history().await?;
    assert_eq!(texts(bob.search_messages("tunnel").await?.items()), ["tunnel"]);
    assert!(parent.delete().await?.get_thread().await?.is_none());
    assert_eq!(texts(bob.search_messages("tunnel").await?.items()), [""; 0]);
    Ok(())
}
