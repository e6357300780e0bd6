//! Presence and typing.

use std::time::Duration;

use pubnub_chat::ErrorKind;

use crate::support::{Outcome, Stage, enter, in_set_ups, next, next_where, settled, until};

async fn presence_follows_streams_and_catches_up_after_an_outage(stage: Stage) -> Outcome {
    let mut present = stage.room.on_presence_changed().await?;
    assert!(next(&mut present).await.is_empty());
    let (bob, bobs_room) = stage.enter("bob").await?;
    let listening = bobs_room.on_message_received().await?;
    assert_eq!(next(&mut present).await, ["bob"]);
    assert_eq!(stage.room.who_is_present().await?, ["bob"]);
    assert_eq!(bob.current_user().where_present().await?, ["room"]);
    assert!(stage.room.is_present("bob").await? && !stage.room.is_present("alice").await?);

    stage.cut_off(&stage.alice).await;
    stage.server.faults_for("alice").lose_events(true);
    drop(listening);
    let (_carol, carols_room) = stage.enter("carol").await?;
    let _listening = carols_room.on_message_received().await?;
    until(async || !bobs_room.is_present("bob").await.unwrap()).await;
    stage.restore(&stage.alice).await;
    next_where(&mut present, |users| users == &["carol"]).await;
    Ok(())
}

async fn a_typist_stops_or_times_out(stage: Stage) -> Outcome {
    let (_carol, room) =
        enter(stage.config("carol").typing_timeout(Duration::from_secs(1))).await?;
    let (mut patient, mut hasty) =
        (stage.room.on_typing_changed().await?, room.on_typing_changed().await?);
    let (_bob, bobs_room) = stage.enter("bob").await?;
    stage.room.start_typing().await?;
    assert_eq!(next(&mut hasty).await, ["alice"]);
    assert!(next(&mut hasty).await.is_empty());

    bobs_room.start_typing().await?;
    assert_eq!(next(&mut patient).await, ["bob"], "one's own typing is left out");
    bobs_room.stop_typing().await?;
    assert!(next(&mut patient).await.is_empty());
    Ok(())
}

async fn keystrokes_share_one_signal_and_public_channels_get_none(stage: Stage) -> Outcome {
    let tap = crate::support::Tap::before(&stage.server).await?;
    let (_bob, room) =
        enter(stage.config("bob").origin(tap.url()).typing_timeout(Duration::from_hours(1)))
            .await?;
    tap.take();
    room.stop_typing().await?;
    for _ in 0..10 {
        room.start_typing().await?;
    }
    assert_eq!(tap.take().len(), 1);
    stage.owners_room.update().kind("public").await?;
    let public = room.refresh().await?.unwrap();
    assert_eq!(public.start_typing().await.unwrap_err().kind(), ErrorKind::InvalidInput);
    assert_eq!(public.on_typing_changed().await.unwrap_err().kind(), ErrorKind::InvalidInput);
    Ok(())
}

async fn an_idle_client_sends_heartbeats(stage: Stage) -> Outcome {
    let tap = crate::support::Tap::before(&stage.server).await?;
    let (bob, room) =
        enter(stage.config("bob").origin(tap.url()).presence_timeout(Duration::from_secs(20)))
            .await?;
    let _updates = room.on_updated();
    settled(&bob).await;
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(9)).await;
    tokio::time::resume();
    until(async || {
        tap.count(|request| {
            request.path.ends_with("/room/heartbeat") && request.query["heartbeat"] == "20"
        }) > 0
    })
    .await;
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    presence_follows_streams_and_catches_up_after_an_outage,
    a_typist_stops_or_times_out,
);

in_set_ups!([long_poll, production]:
    keystrokes_share_one_signal_and_public_channels_get_none,
    an_idle_client_sends_heartbeats,
);
