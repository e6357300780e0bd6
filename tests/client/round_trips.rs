//! What hundreds of conversations cost in requests. The benchmark has the times.

use futures::future::try_join_all;
use pubnub_chat::{Channel, GapCause, Membership};
use serde_json::json;

use crate::support::{
    Outcome, Reply, Seen, Stage, StoppedClock, ids, in_set_ups, next, send_all, settled, until,
    user_ids,
};

#[tokio::test]
async fn a_list_of_300_takes_four_pages_and_one_of_5000_takes_51() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    stage.join_many("bob", 300).await?;
    stage.fill_room(5000).await?;
    assert_eq!(bob.current_user().live_memberships().await?.items().len(), 300);
    assert_eq!(tap.count(Seen::is_object_read), 4);
    tap.take();
    assert_eq!(user_ids(room.live_members().await?.items()), ids("m", 5000));
    assert_eq!(tap.count(Seen::is_object_read), 51);
    Ok(())
}

#[tokio::test]
async fn later_pages_do_not_wait_for_each_other() -> Outcome {
    let stage = Stage::new().await?;
    stage.fill_room(2000).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    tap.script(
        |request| if request.query.contains_key("start") { Reply::Never } else { Reply::Forward },
    );
    let _loading = tokio::spawn(room.live_members().into_future());
    until(async || tap.count(Seen::is_object_read) == 9).await;
    Ok(())
}

#[tokio::test]
async fn cursors_that_are_not_offsets_are_followed_one_by_one() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    tap.script(|request| {
        if !request.is_object_read() {
            return Reply::Forward;
        }
        let from: usize = request
            .query
            .get("start")
            .map_or(0, |start| start.strip_prefix("after-").unwrap().parse().unwrap());
        let row = |id| json!({"uuid": {"id": id}, "updated": "2026-01-01T00:00:00Z"});
        let rows: Vec<_> = ids("m", 250).into_iter().skip(from).take(100).map(row).collect();
        Reply::json(
            200,
            &json!({"data": rows, "totalCount": 250, "next": format!("after-{}", from + 100)}),
        )
    });
    assert_eq!(user_ids(room.live_members().await?.items()), ids("m", 250));
    assert_eq!(tap.count(Seen::is_object_read), 3);
    Ok(())
}

async fn opening_a_conversation_and_reacting_take_few_requests(stage: Stage) -> Outcome {
    send_all(&stage.room, &ids("text ", 30)).await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let clock = StoppedClock::new();
    let live = clock.open(&bob, room.live_messages()).await?;
    assert_eq!(tap.count(|request| !request.is_subscribe()), 2);
    tap.take();
    live.items()[0].toggle_reaction("x").await?;
    assert_eq!(tap.count(|request| !request.is_subscribe()), 2);
    Ok(())
}

#[tokio::test]
async fn three_hundred_message_streams_open_and_catch_up_in_batches() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let channels = stage.join_many("bob", 300).await?;
    let mine = bob.current_user().get_memberships().stream().into_vec().await?;
    tap.take();
    let open = |channel: &Channel| channel.on_message_received().into_future();
    let mut streams = try_join_all(mine.iter().map(Membership::channel).map(open)).await?;
    let opening = tap.take().len();
    assert!(opening <= 16, "{opening}");

    stage.server.faults_for("bob").lose_events(true);
    let long = send_all(&channels[7], &ids("text ", 60)).await?;
    let sent = try_join_all(channels.iter().map(|channel| channel.send_text("lost").into_future()))
        .await?;
    stage.server.faults().clear();
    bob.reconnect();
    for message in &long {
        assert_eq!(&next(&mut streams[7]).await?, message);
    }
    for (stream, message) in streams.iter_mut().zip(&sent) {
        assert_eq!(&next(stream).await?, message);
    }
    settled(&bob).await;
    let catching_up = tap.take().len();
    assert!(catching_up <= 20, "{catching_up}");
    Ok(())
}

async fn one_refused_channel_costs_the_others_of_its_batch_nothing(stage: Stage) -> Outcome {
    let channels = stage.join_many("bob", 20).await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let mine = bob.current_user().get_memberships().await?;
    let open = |row: &Membership| row.channel().on_message_received().into_future();
    let mut streams = try_join_all(mine.items().iter().map(open)).await?;
    for named in [json!(["c00003"]), json!(null)] {
        stage.server.faults_for("bob").lose_events(true);
        let sent =
            try_join_all(channels.iter().map(|channel| channel.send_text("lost").into_future()))
                .await?;
        stage.server.faults().clear();
        tap.script(move |request| {
            let is_refused = request.is_history() && request.path.contains("c00003");
            if is_refused {
                Reply::json(403, &json!({"payload": {"channels": named}}))
            } else {
                Reply::Forward
            }
        });
        bob.reconnect();
        for (stream, message) in streams.iter_mut().zip(sent) {
            let expected = if message.channel_id() == "c00003" {
                Err(GapCause::HistoryUnavailable)
            } else {
                Ok(message)
            };
            assert_eq!(next(stream).await.map_err(|gap| gap.cause()), expected);
        }
    }
    Ok(())
}

in_set_ups!([long_poll, production]:
    opening_a_conversation_and_reacting_take_few_requests,
    one_refused_channel_costs_the_others_of_its_batch_nothing,
);
