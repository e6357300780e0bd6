//! Sending, receiving, history, and gaps.

use pubnub_chat::{GapCause, Permissions, Timetoken};
use serde_json::json;

use crate::support::{
    Outcome, Stage, enter, ids, in_set_ups, next, send_all, settled, texts, until_list,
};

async fn text_arrives_as_sent_and_other_payloads_are_skipped(stage: Stage) -> Outcome {
    let (_bob, bobs_room) = stage.enter("bob").await?;
    bobs_room.send_text("too early").await?;
    let mut messages = stage.room.on_message_received().await?;
    // An invitation to a user named like the room is a payload of another kind on it.
    bobs_room.invite("room").await?;
    let sent = bobs_room.send_text("é \"q\" \u{1b} 😀").meta(json!({"deep": {"a": [1]}})).await?;

    let received = next(&mut messages).await?;
    assert_eq!(
        (received.text(), received.author_id().unwrap().as_str()),
        ("é \"q\" \u{1b} 😀", "bob")
    );
    assert_eq!((&received, received.meta()), (&sent, Some(&json!({"deep": {"a": [1]}}))));
    assert_eq!(stage.room.get_message(&sent).await?, Some(sent));
    assert_eq!(stage.room.get_message(Timetoken::from(1)).await?, None);
    assert_eq!(stage.room.get_history().await?.items().len(), 2);
    Ok(())
}

async fn edits_reactions_and_deletions_reach_a_watcher(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::DELETE).await?;
    let sent = stage.room.send_text("Helo").await?;
    let mut updates = sent.on_updated();
    settled(&stage.alice).await;
    let theirs = stage.enter("bob").await?.1.get_message(&sent).await?.unwrap();

    theirs.edit_text("Hello").await?;
    let edited = next(&mut updates).await;
    assert_eq!(
        (edited.text(), edited.original_text(), edited.is_edited()),
        ("Hello", "Helo", true)
    );
    theirs.toggle_reaction("👋").await?;
    assert_eq!(next(&mut updates).await.reactions()[0].user_ids(), ["bob"]);
    sent.toggle_reaction("👋").await?;
    assert_eq!(next(&mut updates).await.reactions()[0].user_ids(), ["bob", "alice"]);
    theirs.toggle_reaction("👋").await?;
    assert_eq!(next(&mut updates).await.reactions()[0].user_ids(), ["alice"]);
    theirs.delete().await?;
    assert!(theirs.delete().await?.is_deleted() && next(&mut updates).await.is_deleted());
    theirs.restore().await?;
    assert_eq!(
        Some(next(&mut updates).await).filter(|message| !message.is_deleted()),
        sent.refresh().await?
    );
    Ok(())
}

async fn a_thousand_messages_sent_in_an_outage_arrive_once_and_in_order(stage: Stage) -> Outcome {
    let (_bob, bobs_room) = stage.enter("bob").await?;
    let mut messages = stage.room.on_message_received().await?;
    let all = ids("text ", 1020);
    send_all(&bobs_room, &all[..10]).await?;
    stage.cut_off(&stage.alice).await;
    send_all(&bobs_room, &all[10..1010]).await?;
    stage.server.faults().clear();
    send_all(&bobs_room, &all[1010..]).await?;
    for text in &all {
        assert_eq!(next(&mut messages).await?.text(), text);
    }
    settled(&stage.alice).await;
    assert_eq!(messages.try_recv(), None);
    Ok(())
}

async fn a_gap_past_the_bound_is_reported_and_the_stream_goes_on(stage: Stage) -> Outcome {
    let (bob, room) = enter(stage.config("bob").refill_limit(20)).await?;
    let mut messages = room.on_message_received().await?;
    stage.cut_off(&bob).await;
    let sent = send_all(&stage.room, &ids("text ", 150)).await?;
    stage.restore(&bob).await;
    let last = stage.room.send_text("after").await?;

    assert_eq!(next(&mut messages).await.unwrap_err().cause(), GapCause::TooLong);
    let mut received = Vec::new();
    while received.last() != Some(&last) {
        received.push(next(&mut messages).await?);
    }
    assert!(received.len() > 20 && sent.ends_with(&received[..received.len() - 1]));
    Ok(())
}

async fn a_timeline_catches_up_and_loads_older(stage: Stage) -> Outcome {
    let (_bob, bobs_room) = stage.enter("bob").await?;
    let mut all = ids("text ", 190);
    let sent = send_all(&bobs_room, &all[..40]).await?;
    let mut timeline = stage.room.live_messages().limit(10).await?;
    assert_eq!(texts(timeline.items()), all[30..40]);

    stage.cut_off(&stage.alice).await;
    sent[35].edit_text("edited").await?;
    sent[36].delete().await?;
    send_all(&bobs_room, &all[40..]).await?;
    stage.restore(&stage.alice).await;
    "edited".clone_into(&mut all[35]);
    until_list(&mut timeline, |rows| texts(rows) == all[30..] && rows[6].is_deleted()).await;

    assert!(timeline.load_older(20).await?);
    assert!(!timeline.load_older(20).await?);
    sent[0].toggle_reaction("x").await?;
    until_list(&mut timeline, |rows| texts(rows) == all && rows[0].reactions().len() == 1).await;
    Ok(())
}

async fn with_history_off_a_possible_loss_is_reported(stage: Stage) -> Outcome {
    let mut messages = stage.room.on_message_received().await?;
    stage.cut_off(&stage.alice).await;
    stage.restore(&stage.alice).await;
    let sent = stage.room.send_text("after").await?;
    assert_eq!(next(&mut messages).await.unwrap_err().cause(), GapCause::HistoryUnavailable);
    assert_eq!(next(&mut messages).await?, sent);
    assert_eq!(stage.room.live_messages().await.unwrap_err().status(), Some(400));
    Ok(())
}

async fn history_pages_and_streams_backwards(stage: Stage) -> Outcome {
    let mut sent = send_all(&stage.room, &ids("text ", 130)).await?;
    let latest = stage.room.get_history().limit(100).await?;
    assert_eq!(latest.items(), &sent[30..]);
    let rest = stage.room.get_history().limit(100).before(latest.older().unwrap()).await?;
    assert_eq!((rest.items(), rest.older()), (&sent[..30], None));
    assert_eq!(
        stage.room.get_history().after(&sent[3]).before(&sent[6]).await?.items(),
        &sent[4..6]
    );
    sent.reverse();
    assert_eq!(stage.room.get_history().stream().into_vec().await?, sent);
    Ok(())
}

async fn an_edit_can_return_to_an_earlier_wording(stage: Stage) -> Outcome {
    let sent = stage.room.send_text("zero").await?;
    for text in ["one", "two", "one", "one"] {
        assert_eq!(sent.edit_text(text).await?.text(), text);
        assert_eq!(sent.refresh().await?.unwrap().text(), text);
    }
    Ok(())
}

async fn a_timeline_drops_its_oldest_at_capacity(stage: Stage) -> Outcome {
    let mut timeline = stage.room.live_messages().limit(3).capacity(5).await?;
    let sent = send_all(&stage.room, &ids("text ", 12)).await?;
    timeline.try_recv();
    assert_eq!(timeline.items(), &sent[7..], "own messages show without their events");
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    text_arrives_as_sent_and_other_payloads_are_skipped,
    edits_reactions_and_deletions_reach_a_watcher,
    a_thousand_messages_sent_in_an_outage_arrive_once_and_in_order,
    a_gap_past_the_bound_is_reported_and_the_stream_goes_on,
    a_timeline_catches_up_and_loads_older,
);

in_set_ups!([long_poll, production]:
    with_history_off_a_possible_loss_is_reported.history(false),
    history_pages_and_streams_backwards,
    an_edit_can_return_to_an_earlier_wording,
    a_timeline_drops_its_oldest_at_capacity,
);
