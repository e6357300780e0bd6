//! Catching up after events were lost, and what that costs.

use pubnub_chat::{Channel, ErrorKind, GapCause, ListDiff, Membership, MembershipEntry, Route};

use crate::support::{
    FOR_EVER, Outcome, Seen, Stage, ids, in_set_ups, next, next_where, over_both_links, settled,
    soon, until, user_ids,
};

/// More events on the room than the service's buffer holds.
async fn overflow(stage: &Stage) -> Outcome {
    for n in 0..150 {
        stage.admin.set_channel("room").description(n.to_string()).await?;
    }
    Ok(())
}

async fn what_an_outage_hid_is_found_and_reported_once(stage: Stage) -> Outcome {
    stage.owners_room.add_members(["u1", "u2", "u3"]).await?;
    let doomed = stage.create_channel("doomed").await?;
    let (mut members, mut changes) = (stage.room.live_members().await?, doomed.stream_updates());
    let mut raw = stage.alice.on_object_events(["room"]).await?;
    settled(&stage.alice).await;

    stage.cut_off(&stage.alice).await;
    stage.admin.remove_members("room", ["u2"]).await?;
    stage.admin.remove_channel("doomed").await?;
    overflow(&stage).await?;
    stage.restore(&stage.alice).await;

    assert_eq!(next(&mut raw).await.unwrap_err().cause(), GapCause::NotStored);
    assert_eq!(
        soon(members.next()).await.unwrap(),
        [ListDiff::Remove { index: 1 }],
        "only the row that differs"
    );
    assert_eq!(user_ids(members.items()), ["u1", "u3"]);
    assert_eq!(next(&mut changes).await, None);
    stage.admin.set_channel("doomed").name("Back").await?;
    assert_eq!(next(&mut changes).await.unwrap().name(), Some("Back"));
    Ok(())
}

async fn a_loss_that_left_no_trace_is_mended_by_reconnect(stage: Stage) -> Outcome {
    let mut updates = stage.room.on_updated();
    settled(&stage.alice).await;
    stage.server.faults().lose_events(true);
    stage.admin.set_channel("room").name("Hall").await?;
    stage.server.faults().lose_events(false);
    stage.alice.reconnect();
    assert_eq!(next(&mut updates).await.name(), Some("Hall"));
    Ok(())
}

async fn a_full_answer_is_taken_for_a_loss(stage: Stage) -> Outcome {
    let mut updates = stage.room.join().await?.on_updated();
    settled(&stage.alice).await;
    stage.server.faults().delay_requests(Route::Subscribe, FOR_EVER);
    overflow(&stage).await?;
    stage.admin.set_members("room", [MembershipEntry::new("alice").status("away")]).await?;
    overflow(&stage).await?;
    stage.server.faults().clear();
    assert_eq!(next(&mut updates).await.status(), Some("away"));
    Ok(())
}

async fn failing_reads_show_in_the_status_until_they_succeed(stage: Stage) -> Outcome {
    stage.admin.set_channel("room").name("Hall").await?;
    stage.server.faults_for("alice").fail_requests(Route::ReadObjects, 403, usize::MAX);
    let mut updates = stage.room.on_updated();
    let status = next_where(&mut stage.alice.on_status(), |status| status.error().is_some()).await;
    assert!(status.is_catching_up() && status.error().unwrap().kind() == ErrorKind::AccessDenied);
    stage.restore(&stage.alice).await;
    assert_eq!(next(&mut updates).await.name(), Some("Hall"));
    assert!(stage.alice.status().error().is_none());
    Ok(())
}

async fn a_thousand_watchers_need_few_reads_to_start_or_recover(stage: Stage) -> Outcome {
    stage.fill_room(1000).await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let members = room.get_members().stream().into_vec().await?;
    tap.take();
    let mut streams: Vec<_> = members.iter().map(Membership::on_deleted).collect();
    settled(&bob).await;
    assert!(
        (10..=25).contains(&tap.count(Seen::is_object_read)),
        "{}",
        tap.count(Seen::is_object_read)
    );

    stage.cut_off(&bob).await;
    stage.admin.remove_members("room", ["m00777"]).await?;
    overflow(&stage).await?;
    tap.take();
    stage.restore(&bob).await;
    next(&mut streams[777]).await;
    assert!(
        (10..=25).contains(&tap.count(Seen::is_object_read)),
        "{}",
        tap.count(Seen::is_object_read)
    );
    assert!(streams.iter_mut().all(|stream| stream.try_recv().is_none()));
    Ok(())
}

async fn re_reads_work_where_listing_is_forbidden(stage: Stage) -> Outcome {
    let mut channels = Vec::new();
    for id in ids("c", 5) {
        channels.push(stage.create_channel(&id).await?);
        stage.admin.set_channel(id).name("Changed").await?;
    }
    let mut lists = Channel::stream_updates_on(&channels)?;
    next_where(&mut lists, |list| list.iter().all(|channel| channel.name() == Some("Changed")))
        .await;
    Ok(())
}

#[tokio::test]
async fn a_thousand_channels_cost_few_requests_and_lose_no_event() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    for id in ids(&"é".repeat(20), 1000) {
        stage.admin.set_channel(id).kind("many").await?;
    }
    let channels = bob.get_channels().filter("type == 'many'").stream().into_vec().await?;
    tap.take();
    let mut streams: Vec<_> = channels.iter().map(Channel::on_updated).collect();
    settled(&bob).await;
    let requests = tap.take();
    let polls: Vec<_> = requests.iter().filter(|request| request.is_subscribe()).collect();
    assert!(polls.len() <= 30 && requests.len() <= 45, "{} of {}", polls.len(), requests.len());
    assert!(
        polls.iter().all(|poll| poll.path.split(',').count() <= 100 && poll.url_length < 32 * 1024)
    );

    for (channel, stream) in channels.iter().zip(&mut streams).step_by(97) {
        stage.admin.set_channel(channel).name("Changed").await?;
        assert_eq!(next(stream).await.name(), Some("Changed"));
    }
    drop(streams);
    until(async || bob.current_user().where_present().await.unwrap().is_empty()).await;
    assert!(tap.count(|request| request.path.ends_with("/leave")) <= 20);
    Ok(())
}

async fn changing_the_channel_set_loses_no_event(stage: Stage) -> Outcome {
    stage.admit_to(ids("c", 20)).await?;
    let mut events = stage.alice.on_object_events(["room"]).await?;
    for id in ids("c", 20) {
        let (_passing, written) = tokio::join!(
            stage.alice.on_object_events([&id]),
            stage.admin.set_channel("room").name(&id)
        );
        let pubnub_chat::ObjectChange::ChannelSet(heard) =
            next(&mut events).await?.change().clone()
        else {
            panic!("not a set")
        };
        assert_eq!(heard.updated(), written?.updated());
    }
    Ok(())
}

async fn refused_filters_shrink_batches_but_not_for_ever(stage: Stage) -> Outcome {
    stage.fill_room(100).await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let members = room.get_members().await?;
    stage.server.faults().fail_requests(Route::ReadObjects, 400, 6);
    let _lists = Membership::stream_updates_on(members)?;
    settled(&bob).await;
    tap.take();
    bob.reconnect();
    settled(&bob).await;
    assert_eq!(tap.count(Seen::is_object_read), 1);
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    what_an_outage_hid_is_found_and_reported_once,
    a_loss_that_left_no_trace_is_mended_by_reconnect,
    a_full_answer_is_taken_for_a_loss,
    failing_reads_show_in_the_status_until_they_succeed,
);

in_set_ups!([long_poll, production]:
    re_reads_work_where_listing_is_forbidden.listing(false),
    changing_the_channel_set_loses_no_event,
    refused_filters_shrink_batches_but_not_for_ever,
);

over_both_links!(a_thousand_watchers_need_few_reads_to_start_or_recover,);
