//! Queued messages, in memory.

use pubnub_chat::{ErrorKind, LiveList, Outgoing, Route, SendState, TimelineItem};
use serde_json::json;

use crate::support::{
    Outcome, Reply, Seen, Stage, ids, in_set_ups, soon, texts, until, until_list,
};

/// Each row's text, and whether it is sent.
pub(crate) fn rows(list: &LiveList<TimelineItem>) -> Vec<(&str, bool)> {
    list.items().iter().map(|item| (item.text(), item.message().is_some())).collect()
}

async fn a_queued_row_turns_into_its_message_and_is_never_missing_or_doubled(
    stage: Stage,
) -> Outcome {
    let (_bob, bobs_room) = stage.enter("bob").await?;
    let mut timeline = stage.room.live_timeline().await?;
    stage.cut_off(&stage.alice).await;
    let queued = [stage.room.queue_text("one").await?, stage.room.queue_text("two").await?];
    bobs_room.send_text("theirs").await?;
    timeline.try_recv();
    assert_eq!(rows(&timeline), [("one", false), ("two", false)]);
    assert_eq!(
        (timeline.items()[1].outgoing(), queued[1].state()),
        (Some(&queued[1]), SendState::Queued)
    );
    let keys: Vec<_> = timeline.items().iter().map(|item| item.key().to_owned()).collect();

    stage.server.faults().clear();
    let mut copy = timeline.items().to_vec();
    while rows(&timeline) != [("theirs", true), ("one", true), ("two", true)] {
        soon(timeline.next()).await.unwrap().into_iter().for_each(|diff| diff.apply(&mut copy));
        let own = copy.iter().filter(|item| item.text() != "theirs");
        assert!(own.map(TimelineItem::key).eq(&keys) && copy == timeline.items(), "{copy:?}");
    }
    assert_eq!(timeline.items()[2].message(), Some(&queued[1].sent().await?));
    assert_eq!(bobs_room.live_timeline().await?.items()[1].key(), keys[0]);
    Ok(())
}

async fn queued_texts_go_out_with_no_view_open(stage: Stage) -> Outcome {
    stage.server.faults().go_offline();
    drop(stage.room.queue_text("one").meta(json!({"a": 1})).await?);
    let timeline = soon(stage.room.live_timeline()).await?;
    assert_eq!((rows(&timeline), timeline.is_stale()), (vec![("one", false)], true));
    drop(timeline);
    assert_eq!(soon(stage.room.send_text("awaited")).await.unwrap_err().kind(), ErrorKind::Network);

    stage.server.faults().go_online();
    until(async || stage.alice.outbox().is_empty()).await;
    let history = stage.room.get_history().await?;
    assert_eq!(
        (texts(history.items()), history.items()[0].meta()),
        (vec!["one"], Some(&json!({"a": 1})))
    );
    Ok(())
}

async fn a_refused_text_is_kept_and_lets_the_others_go(stage: Stage) -> Outcome {
    let mut timeline = stage.room.live_timeline().await?;
    stage.server.faults().fail_requests(Route::Publish, 403, stage.tries_when_refused());
    let [first, _, last] = futures::future::try_join_all(
        ["a", "b", "c"].map(|text| stage.room.queue_text(text).into_future()),
    )
    .await?
    .try_into()
    .unwrap();
    soon(last.sent()).await?;
    assert_eq!(first.sent().await.unwrap_err().status(), Some(403));
    assert_eq!(
        (first.state(), first.text(), first.error().unwrap().kind()),
        (SendState::Failed, "a", ErrorKind::AccessDenied)
    );
    timeline.try_recv();
    assert_eq!(rows(&timeline), [("b", true), ("c", true), ("a", false)]);
    assert_eq!(stage.alice.outbox(), std::slice::from_ref(&first));

    first.retry().await?;
    soon(first.sent()).await?;
    first.retry().await?;
    assert_eq!(first.cancel().await.unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(texts(stage.room.get_history().await?.items()), ["b", "c", "a"]);
    Ok(())
}

async fn a_cancelled_text_leaves_the_timeline_and_is_not_sent(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mut timeline = room.live_timeline().await?;
    tap.script(
        |request| if request.is_publish() { Reply::json(429, &json!({})) } else { Reply::Forward },
    );
    let (cancelled, kept) = (room.queue_text("cancelled").await?, room.queue_text("kept").await?);
    until(async || cancelled.error().is_some()).await;
    cancelled.cancel().await?;
    timeline.try_recv();
    assert_eq!(rows(&timeline), [("kept", false)]);
    assert_eq!(cancelled.retry().await.unwrap_err().kind(), ErrorKind::Cancelled);

    until(async || kept.error().is_some()).await;
    tap.script(|_| Reply::Forward);
    soon(kept.sent()).await?;
    assert_eq!(cancelled.sent().await.unwrap_err().kind(), ErrorKind::Cancelled);
    assert_eq!(texts(room.get_history().await?.items()), ["kept"]);
    Ok(())
}

async fn a_lost_answer_leaves_a_text_unconfirmed_until_history_can_be_read(
    stage: Stage,
) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    tap.lose_answers_to_publishes_and_fail_the_rest();
    let queued = room.queue_text("once").await?;
    until(async || queued.state() == SendState::Unconfirmed).await;
    tap.script(|_| Reply::Forward);
    soon(queued.sent()).await?;
    assert_eq!(tap.count(Seen::is_publish), 1);
    Ok(())
}

async fn the_limits_are_met_when_queueing_and_close_says_what_is_left(stage: Stage) -> Outcome {
    assert_eq!(
        stage.room.queue_text("x".repeat(32 * 1024)).await.unwrap_err().field(),
        Some("message")
    );
    stage.server.faults().go_offline();
    let all = ids("text ", 1000);
    for text in &all {
        stage.room.queue_text(text).await?;
    }
    let full = stage.room.queue_text("one more").await.unwrap_err();
    assert_eq!(
        (full.kind(), full.message()),
        (ErrorKind::OutboxFull, "the outbox holds 1000 messages, which is its limit")
    );

    let unsent = stage.alice.close().unsent().await?;
    assert!(unsent.iter().map(Outgoing::text).eq(&all));
    assert_eq!(soon(unsent[0].sent()).await.unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(stage.room.queue_text("late").await.unwrap_err().kind(), ErrorKind::Closed);
    Ok(())
}

async fn closing_lets_texts_that_are_going_well_go_out(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    let _clock = crate::support::StoppedClock::new();
    for text in ["one", "two"] {
        room.queue_text(text).await?;
    }
    assert_eq!(bob.close().unsent().await?, []);
    assert_eq!(texts(stage.room.get_history().await?.items()), ["one", "two"]);
    Ok(())
}

async fn reading_offline_clears_the_badge_and_is_written_later_but_never_backwards(
    stage: Stage,
) -> Outcome {
    let (phone, room) = stage.enter("bob").await?;
    let mine = room.join().await?;
    let sent = crate::support::send_all(&stage.room, &ids("text ", 3)).await?;
    let mut list = phone.live_conversations().await?;
    stage.cut_off(&phone).await;
    assert_eq!(
        mine.set_last_read_message(&sent[0]).await?.last_read_message_timetoken(),
        Some(sent[0].timetoken())
    );
    list.try_recv();
    assert_eq!(list.total_unread(), 2);
    stage.restore(&phone).await;
    let stored = async || stage.owners_room.get_member("bob").await.unwrap().unwrap();
    until(async || stored().await.last_read_message_timetoken() == Some(sent[0].timetoken())).await;

    stage.cut_off(&phone).await;
    mine.set_last_read_message(&sent[1]).await?;
    stored().await.set_last_read_message(&sent[2]).await?;
    stage.restore(&phone).await;
    until_list(&mut list, |rows| rows[0].unread_count() == 0).await;
    assert_eq!(
        mine.set_last_read_message(&sent[1]).await?.last_read_message_timetoken(),
        Some(sent[2].timetoken())
    );
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    a_queued_row_turns_into_its_message_and_is_never_missing_or_doubled,
);

in_set_ups!([long_poll, production]:
    queued_texts_go_out_with_no_view_open,
    a_refused_text_is_kept_and_lets_the_others_go,
    a_cancelled_text_leaves_the_timeline_and_is_not_sent,
    a_lost_answer_leaves_a_text_unconfirmed_until_history_can_be_read,
    the_limits_are_met_when_queueing_and_close_says_what_is_left,
    closing_lets_texts_that_are_going_well_go_out,
    reading_offline_clears_the_badge_and_is_written_later_but_never_backwards,
);
