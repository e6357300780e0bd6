//! Update streams while nothing fails.

use std::time::Duration;

use pubnub_chat::{Route, User};

use crate::support::{FOR_EVER, Outcome, Stage, enter, in_set_ups, next, over_both_links, settled};

async fn own_writes_show_without_their_events(stage: Stage) -> Outcome {
    let mine = stage.room.join().await?;
    stage.server.faults().delay_requests(Route::Subscribe, FOR_EVER);
    let mut changes = mine.stream_updates();
    let away = mine.update().status("away").await?;
    stage.room.leave().await?;
    assert_eq!(
        [changes.try_recv(), changes.try_recv(), changes.try_recv()],
        [Some(Some(away)), Some(None), None]
    );
    Ok(())
}

async fn events_are_patches_and_each_change_comes_once(stage: Stage) -> Outcome {
    stage.admin.set_user("bob").name("Bob").email("bob@example.com").await?;
    stage.room.add_members(["bob"]).await?;
    let bob = stage.alice.get_user("bob").await?.unwrap();
    // Listening on the room as well brings a second copy of each event.
    let (mut updates, _room) = (bob.on_updated(), stage.room.on_updated());
    settled(&stage.alice).await;

    stage.admin.set_user("bob").name("Robert").await?;
    stage.admin.set_user("bob").name("Robert").await?;
    bob.update().clear_email().await?;
    let last = stage.admin.set_user("bob").status("away").await?;
    let renamed = next(&mut updates).await;
    assert_eq!((renamed.name(), renamed.email()), (Some("Robert"), Some("bob@example.com")));
    let cleared = next(&mut updates).await;
    assert_eq!((cleared.name(), cleared.email(), cleared.status()), (Some("Robert"), None, None));
    assert_eq!(next(&mut updates).await.data(), &last);
    Ok(())
}

async fn a_change_between_fetching_and_watching_shows(stage: Stage) -> Outcome {
    let mine = stage.room.join().await?;
    stage.admin.set_channel("room").name("Hall").await?;
    stage.admin.remove_members("room", ["alice"]).await?;
    assert_eq!(next(&mut stage.room.on_updated()).await.name(), Some("Hall"));
    next(&mut mine.on_deleted()).await;
    Ok(())
}

async fn a_re_created_membership_starts_clean(stage: Stage) -> Outcome {
    let mut changes =
        stage.room.join().status("away").set_custom("role", "host").await?.stream_updates();
    settled(&stage.alice).await;
    stage.admin.remove_members("room", ["alice"]).await?;
    stage.admin.set_members("room", ["alice"]).await?;
    assert_eq!(next(&mut changes).await, None);
    let reborn = next(&mut changes).await.unwrap();
    assert_eq!((reborn.status(), reborn.custom().len()), (None, 0));
    Ok(())
}

async fn odd_ids_are_encoded_exactly_once(stage: Stage) -> Outcome {
    for id in ["room #1?é", "100%25", "a+b&c=d", "{x};'y'", "😀"] {
        let created = stage.create_channel(id).await?;
        assert_eq!(stage.alice.get_channel(id).await?.unwrap().id(), id);
        let mut updates = created.on_updated();
        settled(&stage.alice).await;
        stage.admin.set_channel(id).name(id).await?;
        assert_eq!(next(&mut updates).await.name(), Some(id));
    }
    Ok(())
}

async fn a_list_of_users_keeps_its_order_through_a_deletion(stage: Stage) -> Outcome {
    let users = [stage.alice.create_user("z").await?, stage.alice.create_user("a").await?];
    let mut lists = User::stream_updates_on(&users)?;
    settled(&stage.alice).await;
    stage.admin.remove_user("z").await?;
    assert_eq!(next(&mut lists).await, users[1..]);
    stage.admin.set_user("z").name("Back").await?;
    assert_eq!(
        next(&mut lists).await.iter().map(User::name).collect::<Vec<_>>(),
        [Some("Back"), None]
    );
    Ok(())
}

async fn with_events_switched_off_the_periodic_re_read_finds_changes(stage: Stage) -> Outcome {
    let (bob, room) =
        enter(stage.config("bob").reread_interval(Duration::from_millis(100))).await?;
    let (mut rereading, mut deaf) = (room.on_updated(), stage.room.on_updated());
    tokio::join!(settled(&bob), settled(&stage.alice));
    stage.admin.set_channel("room").name("Hall").await?;
    assert_eq!(next(&mut rereading).await.name(), Some("Hall"));
    assert_eq!(deaf.try_recv(), None);
    Ok(())
}

async fn a_membership_that_goes_with_its_user_is_reported(stage: Stage) -> Outcome {
    let mut deleted = stage.room.join().await?.on_deleted();
    let mut members = stage.room.live_members().await?;
    settled(&stage.alice).await;
    stage.admin.remove_user("alice").await?;
    next(&mut deleted).await;
    crate::support::until_list(&mut members, <[_]>::is_empty).await;
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    own_writes_show_without_their_events,
    a_change_between_fetching_and_watching_shows,
    a_re_created_membership_starts_clean,
    odd_ids_are_encoded_exactly_once,
);

in_set_ups!([long_poll, production]:
    with_events_switched_off_the_periodic_re_read_finds_changes.object_events(false),
    a_membership_that_goes_with_its_user_is_reported.referential_integrity(true),
);

over_both_links!(
    events_are_patches_and_each_change_comes_once,
    a_list_of_users_keeps_its_order_through_a_deletion,
);
