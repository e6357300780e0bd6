//! Status, reconnection, tokens and closing.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use futures::future::try_join_all;
use pubnub_chat::{Chat, ConnectionState, ErrorKind, LocalServer, Permissions, Route};

use crate::support::{
    FOR_EVER, Outcome, Reply, Seen, Stage, StoppedClock, Tap, enter, in_set_ups, next, next_where,
    over_both_links, reaches, settled, soon, until,
};

async fn a_silent_server_hits_a_deadline(stage: Stage) -> Outcome {
    let (bob, room) = enter(stage.config("bob").poll_timeout(Duration::from_millis(500))).await?;
    let mut updates = room.on_updated();
    let mut statuses = bob.on_status();
    settled(&bob).await;
    stage.server.faults().delay_requests(Route::Subscribe, FOR_EVER);
    let status =
        next_where(&mut statuses, |status| status.state() == ConnectionState::Reconnecting).await;
    assert_eq!(status.error().unwrap().kind(), ErrorKind::Timeout);
    stage.admin.set_channel("room").name("Hall").await?;
    stage.server.faults().clear();
    assert_eq!(next(&mut updates).await.name(), Some("Hall"));
    Ok(())
}

async fn a_new_token_resumes_the_same_streams(stage: Stage) -> Outcome {
    let (bob, room) = enter(stage.config("bob").max_reconnect_delay(FOR_EVER)).await?;
    let mut updates = room.on_updated();
    settled(&bob).await;
    stage.server.faults_for("bob").require_token("second");
    assert_eq!(reaches(&bob, ConnectionState::Denied).await.error().unwrap().status(), Some(403));
    stage.admin.set_channel("room").name("Hall").await?;
    bob.set_auth_token("second");
    assert_eq!(next(&mut updates).await.name(), Some("Hall"));
    Ok(())
}

async fn the_provider_is_asked_once_for_each_expiry(stage: Stage) -> Outcome {
    let asked = Arc::new(AtomicUsize::new(0));
    let counter = asked.clone();
    let provider = move || {
        let number = counter.fetch_add(1, Ordering::SeqCst) + 1;
        async move { Ok::<_, std::io::Error>(format!("token-{number}")) }
    };
    stage.server.faults_for("bob").require_token("token-1");
    let (bob, room) = enter(stage.config("bob").token_provider(provider)).await?;
    let mut updates = room.on_updated();
    for number in 2..5 {
        settled(&bob).await;
        stage.server.faults_for("bob").require_token(format!("token-{number}"));
        try_join_all((0..20).map(|_| room.refresh().into_future())).await?;
        let written = stage.admin.set_channel("room").name(number.to_string()).await?;
        assert_eq!(next(&mut updates).await.data(), &written);
        assert_eq!(asked.load(Ordering::SeqCst), number);
    }
    Ok(())
}

async fn a_refused_channel_is_set_aside_while_the_others_run(stage: Stage) -> Outcome {
    let vault = stage.create_channel("vault").await?;
    let (mut room_updates, mut vault_updates) = (stage.room.on_updated(), vault.on_updated());
    settled(&stage.alice).await;
    stage.server.faults().refuse_channel("vault");
    let status =
        next_where(&mut stage.alice.on_status(), |status| !status.refused_channels().is_empty())
            .await;
    assert_eq!(
        (status.state(), status.refused_channels()),
        (ConnectionState::Connected, &[vault.id().clone()][..])
    );
    assert_eq!(vault.live_members().await.unwrap_err().kind(), ErrorKind::AccessDenied);

    stage.admin.set_channel("vault").name("Open").await?;
    stage.admin.set_channel("room").name("Hall").await?;
    assert_eq!(next(&mut room_updates).await.name(), Some("Hall"));
    stage.server.faults().allow_channel("vault");
    assert_eq!(next(&mut vault_updates).await.name(), Some("Open"));
    assert!(stage.alice.status().refused_channels().is_empty());
    Ok(())
}

async fn closing_ends_streams_after_their_last_items(stage: Stage) -> Outcome {
    stage.beyond_member(&["alice"], "room", Permissions::UPDATE).await?;
    let (mut updates, mut members) = (stage.room.on_updated(), stage.room.live_members().await?);
    let mut statuses = stage.alice.on_status();
    let renamed = stage.room.update().name("Hall").await?;
    stage.alice.close().await?;

    assert_eq!(
        (updates.next().await, updates.next().await, members.next().await),
        (Some(renamed), None, None)
    );
    next_where(&mut statuses, |status| status.state() == ConnectionState::Closed).await;
    assert!(statuses.has_ended() && stage.room.on_deleted().next().await.is_none());
    assert_eq!(stage.room.join().await.unwrap_err().kind(), ErrorKind::Closed);
    assert!(stage.enter("bob").await?.1.who_is_present().await?.is_empty());
    Ok(())
}

async fn dropping_the_last_handle_stops_every_task(stage: Stage) -> Outcome {
    let tasks = || tokio::runtime::Handle::current().metrics().num_alive_tasks();
    let Stage { server, room, alice, admin, owner, owners_room, .. } = stage;
    let members = room.live_members().await?;
    assert!(tasks() > 0);
    drop((alice, room, admin, owner, owners_room, members));
    until(async || tasks() == 0).await;
    assert!(enter(server.config("bob")).await?.1.who_is_present().await?.is_empty());
    Ok(())
}

async fn reconnect_retries_at_once_from_the_saved_cursor(stage: Stage) -> Outcome {
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    tap.once(1, Seen::is_subscribe, Reply::Never);
    let mut events = bob.on_object_events(["room"]).await?;
    until(async || tap.count(Seen::is_subscribe) == 2).await;
    stage.admin.set_channel("room").name("Hall").await?;
    bob.reconnect();
    assert!(next_where(&mut events, Result::is_ok).await?.changes(pubnub_chat::Field::Name));
    let cursors: Vec<_> = tap
        .take()
        .into_iter()
        .filter(Seen::is_subscribe)
        .map(|poll| poll.query["tt"].clone())
        .collect();
    assert_eq!(cursors[1], cursors[3]);
    Ok(())
}

/// Moves the runtime's clock on by `seconds`, giving sockets time to act after each.
async fn fast_forward(seconds: u32, mut each_second: impl AsyncFnMut()) {
    for _ in 0..seconds {
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(1)).await;
        tokio::time::resume();
        each_second().await;
    }
}

#[tokio::test]
async fn ten_minutes_of_refusals_or_outage_cause_no_busy_loop_and_no_giving_up() -> Outcome {
    for (status, state, attempts, longest_pause) in [
        (503, ConnectionState::Reconnecting, 10..60, 30),
        (403, ConnectionState::Denied, 5..11, 300),
    ] {
        let stage = Stage::new().await?;
        let tap = Tap::before(&stage.server).await?;
        let (bob, room) = enter(tap.config("bob")).await?;
        let mut updates = room.on_updated();
        settled(&bob).await;
        tap.script(move |_| Reply::With(Reply::response(status, "")));
        bob.reconnect();
        reaches(&bob, state).await;
        tap.take();

        fast_forward(600, async || {
            stage.admin.get_channel("room").await.unwrap();
            assert_eq!(bob.status().state(), state);
        })
        .await;
        assert!(
            attempts.contains(&tap.count(Seen::is_subscribe)),
            "{}",
            tap.count(Seen::is_subscribe)
        );

        stage.admin.set_channel("room").name("Hall").await?;
        tap.script(|_| Reply::Forward);
        fast_forward(longest_pause + 1, async || drop(stage.admin.get_channel("room").await)).await;
        assert_eq!(next(&mut updates).await.name(), Some("Hall"));
    }
    Ok(())
}

async fn waking_from_a_suspend_reads_again(stage: Stage) -> Outcome {
    let (bob, room) = enter(stage.config("bob").poll_timeout(FOR_EVER)).await?;
    let mut updates = room.on_updated();
    settled(&bob).await;
    stage.server.faults().lose_events(true);
    stage.admin.set_channel("room").name("Hall").await?;
    tokio::time::pause();
    tokio::time::advance(Duration::from_mins(10)).await;
    tokio::time::resume();
    assert_eq!(next(&mut updates).await.name(), Some("Hall"));
    Ok(())
}

#[tokio::test]
async fn a_provider_that_fails_is_a_clear_error() -> Outcome {
    let server = LocalServer::start().await?;
    let config = server.config("alice").token_provider(|| async { Err("signed out") });
    let error = soon(Chat::connect(config)).await.unwrap_err();
    assert_eq!(
        (error.kind(), error.message()),
        (ErrorKind::AccessDenied, "the token provider failed")
    );
    assert_eq!(std::error::Error::source(&error).unwrap().to_string(), "signed out");

    let ended = async || Err::<String, _>(pubnub_chat::Error::signed_out());
    let error =
        soon(Chat::connect(server.config("alice").token_provider(ended))).await.unwrap_err();
    assert_eq!(error.message(), "the token provider says that the user is signed out");
    Ok(())
}

#[tokio::test]
async fn clients_converge_after_the_server_restarts() -> Outcome {
    let folder = tempfile::tempdir()?;
    let builder = LocalServer::builder().data_file(folder.path().join("data"));
    let Stage { server, alice, room, admin, .. } = Stage::with(builder.clone()).await?;
    let (mut updates, mut messages) = (room.on_updated(), room.on_message_received().await?);
    let address = server.url().replace("http://", "").parse()?;
    server.shutdown().await;
    reaches(&alice, ConnectionState::Reconnecting).await;

    // Changed under another port, so that no event about it can reach the client.
    let elsewhere = builder.clone().start().await?;
    let sent = enter(elsewhere.config("bob"))
        .await?
        .1
        .update()
        .name("Hall")
        .await?
        .send_text("meanwhile")
        .await?;
    elsewhere.shutdown().await;
    let _server = builder.listen(address).start().await?;
    assert_eq!(next(&mut updates).await.data(), &admin.get_channel("room").await?);
    assert_eq!(next(&mut messages).await?, sent);
    Ok(())
}

#[tokio::test]
async fn a_name_that_fails_its_poll_does_not_stop_ordinary_channels() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let odd = bob.create_channel("my room").await?;
    tap.script(|request| {
        if request.path.contains("%20") {
            Reply::With(Reply::response(400, ""))
        } else {
            Reply::Forward
        }
    });
    let (mut updates, _odd) = (room.on_updated(), odd.on_updated());
    reaches(&bob, ConnectionState::Reconnecting).await;
    stage.admin.set_channel("room").name("Hall").await?;
    assert_eq!(next(&mut updates).await.name(), Some("Hall"));
    Ok(())
}

#[tokio::test]
async fn opening_a_stream_does_not_sit_out_a_long_retry_after() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mut response = Reply::response(429, "");
    response.headers_mut().insert("retry-after", 300.into());
    tap.once(0, Seen::is_subscribe, Reply::With(response));
    assert_eq!(soon(room.live_members()).await.unwrap_err().kind(), ErrorKind::RateLimited);
    Ok(())
}

#[tokio::test]
async fn one_forbidden_join_does_not_block_renewal_for_another() -> Outcome {
    let stage = Stage::new().await?;
    let tap = Tap::before(&stage.server).await?;
    let asked = Arc::new(AtomicUsize::new(0));
    let counter = asked.clone();
    let provider = move || {
        std::future::ready(Ok::<_, std::io::Error>(
            counter.fetch_add(1, Ordering::SeqCst).to_string(),
        ))
    };
    let (bob, room) = enter(tap.config("bob").token_provider(provider)).await?;
    let vault = bob.create_channel("vault").await?;
    tap.script(|request| {
        if request.body.to_string().contains("vault") {
            Reply::With(Reply::response(403, ""))
        } else {
            Reply::Forward
        }
    });
    let _clock = StoppedClock::new();
    for _ in 0..10 {
        assert!(vault.join().await.is_err());
    }
    assert_eq!(asked.load(Ordering::SeqCst), 4, "a missing grant is no reason to keep asking");

    stage.server.faults().require_token("4");
    room.join().await?;
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    a_silent_server_hits_a_deadline,
    a_refused_channel_is_set_aside_while_the_others_run,
    closing_ends_streams_after_their_last_items,
);

in_set_ups!([long_poll, production]:
    reconnect_retries_at_once_from_the_saved_cursor,
    waking_from_a_suspend_reads_again,
);

over_both_links!(
    a_new_token_resumes_the_same_streams,
    the_provider_is_asked_once_for_each_expiry,
    dropping_the_last_handle_stops_every_task,
);
