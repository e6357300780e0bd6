//! Streams in other people's loops: slow, on plain threads, cancelled or panicking.

use std::{sync::mpsc, thread};

use futures::{FutureExt, executor::block_on};
use pubnub_chat::{ErrorKind, Route};
use tokio::task::spawn_blocking;

use crate::support::{
    DEADLINE, Outcome, Seen, Stage, Tap, enter, in_set_ups, next, next_where, over_both_links,
    settled, soon,
};

async fn an_unread_stream_skips_ahead_and_delays_nobody(stage: Stage) -> Outcome {
    let (mut slow, mut eager) = (stage.room.stream_updates(), stage.room.on_updated());
    settled(&stage.alice).await;
    for n in 0..5000 {
        let written = stage.admin.set_channel("room").name(n.to_string()).await?;
        assert_eq!(next(&mut eager).await.data(), &written);
    }
    stage.admin.remove_channel("room").await?;
    stage.admin.set_channel("room").name("Back").await?;
    assert_eq!(next(&mut eager).await.name(), Some("Back"));

    let backlog: Vec<_> = std::iter::from_fn(|| slow.try_recv()).collect();
    assert!(backlog.len() < 600, "{}", backlog.len());
    assert!(matches!(&backlog[..], [.., None, Some(last)] if last.name() == Some("Back")));
    Ok(())
}

async fn calls_and_streams_work_on_a_plain_thread(stage: Stage) -> Outcome {
    let (room, admin) = (stage.room.clone(), stage.admin.clone());
    let plain = thread::spawn(move || {
        block_on(async {
            let (mut updates, mut members) = (room.on_updated(), room.live_members().await?);
            admin.set_channel("room").name("Hall").await?;
            room.join().await?;
            members.next().await;
            Outcome::Ok((updates.next().await.unwrap(), members.items().len()))
        })
    });
    let (room, members) = soon(spawn_blocking(move || plain.join().unwrap())).await??;
    assert_eq!((room.name(), members), (Some("Hall"), 1));
    Ok(())
}

async fn a_stream_outlives_its_entity_and_client_handle(stage: Stage) -> Outcome {
    let mut updates = stage.enter("bob").await?.0.current_user().on_updated();
    let reader = tokio::spawn(async move { updates.next().await });
    stage.admin.set_user("bob").name("Robert").await?;
    assert_eq!(soon(reader).await?.unwrap().name(), Some("Robert"));
    Ok(())
}

async fn a_frame_loop_is_woken_once_for_a_change_and_not_while_idle(stage: Stage) -> Outcome {
    let (wake, woken) = mpsc::channel();
    let (mut updates, mut sentinel) =
        (stage.room.on_updated(), stage.alice.current_user().on_updated());
    updates.wake_with(move || wake.send(()).unwrap());
    settled(&stage.alice).await;
    stage.room.send_text("nothing to do with it").await?;
    stage.admin.set_user("alice").name("Alice").await?;
    next(&mut sentinel).await;
    assert!(woken.try_recv().is_err() && updates.try_recv().is_none());

    stage.admin.set_channel("room").name("Hall").await?;
    let woken = spawn_blocking(move || woken.recv_timeout(DEADLINE).map(|()| woken)).await??;
    assert_eq!(updates.try_recv().unwrap().name(), Some("Hall"));
    assert!(woken.try_recv().is_err());
    Ok(())
}

async fn a_panicking_reader_or_callback_costs_others_nothing(stage: Stage) -> Outcome {
    let (mut doomed, mut hooked, mut steady) =
        (stage.room.on_updated(), stage.room.on_updated(), stage.room.on_updated());
    hooked.wake_with(|| panic!("in a callback, on purpose"));
    let reader = tokio::spawn(async move { panic!("on purpose, after {:?}", doomed.next().await) });
    settled(&stage.alice).await;
    for name in ["one", "two", "three"] {
        stage.admin.set_channel("room").name(name).await?;
        assert_eq!(next(&mut steady).await.name(), Some(name));
    }
    assert!(soon(reader).await.unwrap_err().is_panic());
    Ok(())
}

async fn a_cancelled_read_loses_nothing(stage: Stage) -> Outcome {
    let (mut updates, mut members) = (stage.room.on_updated(), stage.room.live_members().await?);
    assert!(updates.next().now_or_never().is_none() && members.next().now_or_never().is_none());
    let snapshot = members.items();
    stage.room.invite("bob").await?;
    assert!(snapshot.is_empty(), "a snapshot holds no lock and does not change");
    stage.admin.set_channel("room").name("Hall").await?;
    next_where(&mut updates, |room| room.name() == Some("Hall")).await;
    assert_eq!(members.try_recv().unwrap().len(), 1);
    Ok(())
}

#[test]
fn streams_end_and_calls_fail_once_the_runtime_is_gone() -> Outcome {
    let runtime = tokio::runtime::Runtime::new()?;
    let stage = runtime.block_on(Stage::new())?;
    let mut updates = stage.room.on_updated();
    drop(runtime);
    assert_eq!(block_on(updates.next()), None);
    assert_eq!(
        block_on(stage.room.join().into_future()).unwrap_err().kind(),
        pubnub_chat::ErrorKind::Closed
    );
    let outside =
        block_on(pubnub_chat::Chat::connect(stage.config("bob")).into_future()).unwrap_err();
    assert_eq!(outside.field(), Some("runtime"));
    Ok(())
}

async fn a_spawned_call_gives_its_outcome_once_and_dropping_it_cancels_it(stage: Stage) -> Outcome {
    let (chat, room) = (stage.alice.clone(), stage.room.clone());
    let plain = spawn_blocking(move || {
        let (wake, woken) = mpsc::channel();
        let mut joining = chat.spawn(room.join());
        joining.wake_with(move || _ = wake.send(()));
        woken.recv_timeout(DEADLINE).unwrap();
        (joining.try_recv(), block_on(joining.next()).is_none())
    });
    let (joined, has_ended) = soon(plain).await?;
    assert_eq!((joined.unwrap()?.user().id().as_str(), has_ended), ("alice", true));

    let (mut held, waiting) = tokio::sync::oneshot::channel::<()>();
    drop(stage.alice.spawn(waiting));
    soon(held.closed()).await;
    Ok(())
}

async fn keep_trying_outlasts_faults_and_stops_at_a_refusal_or_a_close(stage: Stage) -> Outcome {
    let tap = Tap::before(&stage.server).await?;
    let (chat, room) = enter(stage.config("bob").origin(tap.url()).retries(0)).await?;
    let faults = stage.server.faults_for("bob");
    let read = || {
        let room = room.clone();
        soon(chat.keep_trying(move || room.get_history()))
    };
    tap.take();
    faults.fail_requests(Route::History, 503, 5);
    read().await?;
    assert_eq!(tap.count(Seen::is_history), 6);
    faults.fail_requests(Route::History, 403, 5);
    assert_eq!(read().await.unwrap_err().kind(), ErrorKind::AccessDenied);
    assert_eq!(tap.count(Seen::is_history), 6 + stage.tries_when_refused());

    faults.go_offline();
    let (outcome, _) = tokio::join!(read(), chat.close());
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Closed);
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    calls_and_streams_work_on_a_plain_thread,
    a_stream_outlives_its_entity_and_client_handle,
    a_frame_loop_is_woken_once_for_a_change_and_not_while_idle,
    a_panicking_reader_or_callback_costs_others_nothing,
    a_cancelled_read_loses_nothing,
);

in_set_ups!([long_poll, production]:
    a_spawned_call_gives_its_outcome_once_and_dropping_it_cancels_it,
    keep_trying_outlasts_faults_and_stops_at_a_refusal_or_a_close,
);

over_both_links!(an_unread_stream_skips_ahead_and_delays_nobody,);
