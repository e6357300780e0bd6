//! A service whose reads and history trail its events.

use pubnub_chat::{GapCause, Message, Permissions, Route, Timetoken};
use serde_json::{Value, json};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use crate::support::{
    FOR_EVER, Outcome, Reply, Seen, Stage, StoppedClock, Tap, ids, in_set_ups, next, settled, soon,
    until, until_list, user_ids,
};

/// History that holds these messages as they were sent, and no action.
fn history(stage: &Stage, messages: &[&Message]) -> Value {
    let stored = |message: &&Message| {
        let payload = stage
            .sealed_payload(json!({"type": "text", "text": message.original_text(), "files": []}));
        json!({"timetoken": message.timetoken(), "uuid": message.author_id(), "message": payload})
    };
    json!({"channels": {"room": messages.iter().map(stored).collect::<Value>()}})
}

/// The service's clock stands at `now`, and its history at `stored`. Gives word of each history read.
fn stand_still(tap: &Tap, now: Timetoken, stored: Value) -> UnboundedReceiver<()> {
    let (notify, reads) = unbounded_channel();
    tap.script(move |request| {
        if request.path == "/time/0" {
            Reply::json(200, &json!([now]))
        } else if request.is_history() {
            let _ = notify.send(());
            Reply::json(200, &stored)
        } else {
            Reply::Forward
        }
    });
    reads
}

async fn a_read_that_lacks_an_announced_row_is_repeated(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let mut members = room.live_members().await?;
    tap.once(0, Seen::is_object_read, Reply::json(200, &json!({"data": []})));
    stage.room.join().await?;
    until_list(&mut members, |rows| user_ids(rows) == ["alice"]).await;

    let mut changes = members.items()[0].stream_updates();
    drop(members);
    stage.room.leave().await?;
    assert_eq!(next(&mut changes).await, None);
    settled(&bob).await;
    tap.once(0, Seen::is_object_read, Reply::json(200, &json!({"data": []})));
    stage.room.join().await?;
    assert!(next(&mut changes).await.is_some());
    Ok(())
}

async fn a_quick_leave_shows_without_waiting_for_reads_to_be_trusted(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mut members = room.live_members().await?;
    let _clock = StoppedClock::new();
    tap.take();
    for _ in 0..3 {
        stage.room.join().await?;
        until_list(&mut members, |rows| user_ids(rows) == ["alice"]).await;
        stage.room.leave().await?;
        until_list(&mut members, <[_]>::is_empty).await;
    }
    assert!(tap.take().iter().filter(|request| request.is_object_read()).count() <= 6);
    Ok(())
}

async fn a_refill_waits_for_history_to_reach_the_live_messages(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mut messages = room.on_message_received().await?;
    stage.room.send_text("first").await?;
    let first = next(&mut messages).await?;
    let clock = StoppedClock::new();
    stage.server.faults().delay_requests(Route::Subscribe, FOR_EVER);
    for text in ids("text ", 250) {
        stage.room.send_text(text).await?;
    }
    let mut reads = stand_still(&tap, first.timetoken(), history(&stage, &[&first]));
    stage.server.faults().clear();
    soon(reads.recv()).await;
    tap.script(|_| Reply::Forward);
    drop(clock);
    for text in ids("text ", 250) {
        assert_eq!(next(&mut messages).await?.text(), text);
    }
    Ok(())
}

async fn history_that_never_has_what_was_heard_gives_a_gap(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let empty = history(&stage, &[]);
    tap.script(
        move |request| {
            if request.is_history() { Reply::json(200, &empty) } else { Reply::Forward }
        },
    );
    let mut messages = room.on_message_received().await?;
    stage.room.send_text("first").await?;
    next(&mut messages).await?;
    bob.reconnect();
    assert_eq!(next(&mut messages).await.unwrap_err().cause(), GapCause::HistoryUnavailable);
    Ok(())
}

async fn an_unstored_payload_of_another_kind_is_no_sign_of_a_gap(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    let mut messages = room.on_message_received().await?;
    let mut events = room.on_custom_event::<Value>().await?;
    stage.room.emit_custom_event(json!({"n": 1})).store_in_history(false).await?;
    next(&mut events).await?;
    bob.reconnect();
    assert_eq!(next(&mut events).await.unwrap_err().cause(), GapCause::HistoryUnavailable);
    stage.room.send_text("next").await?;
    assert_eq!(next(&mut messages).await?.text(), "next");
    Ok(())
}

async fn own_actions_count_before_history_shows_them(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::DELETE).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let sent = room.send_text("old").await?;
    let _clock = StoppedClock::new();
    stand_still(&tap, sent.timetoken(), history(&stage, &[&sent]));
    let mut updates = sent.on_updated();
    sent.edit_text("new").await?;
    assert_eq!(updates.try_recv().unwrap().text(), "new");
    sent.delete().await?.restore().await?;
    for _ in 0..3 {
        sent.toggle_reaction("x").await?;
    }
    let stored = stage.room.get_message(&sent).await?.unwrap();
    assert_eq!((stored.is_deleted(), stored.reactions().len()), (false, 1));
    Ok(())
}

async fn a_timeline_keeps_a_live_edit_and_drops_an_erased_message(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let clock = StoppedClock::new();
    let mut timeline = clock.open(&bob, room.live_messages()).await?;
    let (erased, kept) =
        (stage.room.send_text("erased").await?, stage.room.send_text("old").await?);
    kept.edit_text("new").await?;
    until_list(&mut timeline, |rows| rows.last().is_some_and(Message::is_edited)).await;

    let mut reads = stand_still(&tap, kept.timetoken(), history(&stage, &[&erased, &kept]));
    bob.reconnect();
    soon(reads.recv()).await;
    settled(&bob).await;
    assert_eq!(timeline.try_recv(), None);

    let without_it = history(&stage, &[&kept]);
    tap.script(
        move |request| {
            if request.is_history() { Reply::json(200, &without_it) } else { Reply::Forward }
        },
    );
    drop(clock);
    // Only a message that history has had time to store counts as erased.
    until(async || {
        bob.reconnect();
        settled(&bob).await;
        timeline.try_recv();
        timeline.items().len() == 1
    })
    .await;
    assert_eq!(timeline.items()[0].timetoken(), kept.timetoken());
    Ok(())
}

in_set_ups!([long_poll, production]:
    a_read_that_lacks_an_announced_row_is_repeated,
    a_quick_leave_shows_without_waiting_for_reads_to_be_trusted,
    a_refill_waits_for_history_to_reach_the_live_messages,
    history_that_never_has_what_was_heard_gives_a_gap,
    an_unstored_payload_of_another_kind_is_no_sign_of_a_gap,
    own_actions_count_before_history_shows_them,
    a_timeline_keeps_a_live_edit_and_drops_an_erased_message,
);
