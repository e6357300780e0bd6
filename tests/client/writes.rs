//! What writes send, keep and refuse.

use futures::future::try_join_all;
use pubnub_chat::{
    ChannelData, ErrorKind, LocalServer, MembershipData, Route, Timetoken, UserData,
};
use serde_json::json;

use crate::support::{FOR_EVER, Outcome, Reply, Seen, Stage, ids, in_set_ups, until, user_ids};

#[tokio::test]
async fn an_update_sends_only_what_was_set() -> Outcome {
    let stage = Stage::new().await?;
    stage.room.update().kind("group").description("Talk").set_custom("floor", 3).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;

    let renamed = room.update().name("Hall").await?;
    assert_eq!(tap.take().pop().unwrap().body, json!({"name": "Hall"}));
    assert_eq!((renamed.kind(), renamed.custom()), (Some("group"), room.custom()));

    assert_eq!(room.update().clear_description().await?.description(), None);
    assert_eq!(tap.take().pop().unwrap().body, json!({"description": null}));
    Ok(())
}

#[tokio::test]
async fn creating_what_exists_and_updating_what_does_not_fail() -> Outcome {
    let stage = Stage::new().await?;
    let chat = &stage.alice;
    assert_eq!(chat.current_user().name(), Some("alice"));
    assert_eq!(
        chat.create_user("alice").name("Other").await.unwrap_err().kind(),
        ErrorKind::AlreadyExists
    );
    assert_eq!(chat.create_channel("room").await.unwrap_err().kind(), ErrorKind::AlreadyExists);
    assert_eq!(chat.update_user("nobody").name("N").await.unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(
        chat.update_channel("nowhere").name("N").await.unwrap_err().kind(),
        ErrorKind::NotFound
    );
    assert_eq!((chat.get_user("nobody").await?, chat.get_channel("nowhere").await?), (None, None));

    chat.current_user().update().name("Alice").await?;
    assert_eq!(chat.current_user().name(), Some("Alice"));
    assert_eq!(
        stage.enter("alice").await?.0.current_user().name(),
        Some("Alice"),
        "connecting must not rename"
    );
    chat.delete_user("alice").await?;
    chat.delete_channel("room").await?;
    assert_eq!(
        (chat.get_users().await?.total(), chat.get_channels().await?.total()),
        (Some(0), Some(0))
    );
    Ok(())
}

#[tokio::test]
async fn rival_writers_of_custom_keys_all_keep_theirs() -> Outcome {
    let stage = Stage::new().await?;
    let rooms = try_join_all(["a", "b", "c", "d"].map(|user| stage.enter(user))).await?;
    let set_own_key = |(chat, room): &(pubnub_chat::Chat, pubnub_chat::Channel)| {
        room.update().set_custom(chat.current_user().id().as_str(), true).into_future()
    };
    try_join_all(rooms.iter().map(set_own_key)).await?;
    let room = stage.room.update().remove_custom("d").await?;
    assert_eq!(json!(room.custom()), json!({"a": true, "b": true, "c": true}));
    Ok(())
}

#[tokio::test]
async fn conflicts_are_retried_a_bounded_number_of_times_and_never_under_the_callers_tag() -> Outcome
{
    let stage = Stage::new().await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    room.update().name("Hall").await?;
    let outdated = room.update().name("Lost").if_match(room.etag().unwrap()).await.unwrap_err();
    assert_eq!((outdated.kind(), outdated.status()), (ErrorKind::Conflict, Some(412)));

    tap.take();
    tap.script(|request| {
        if request.is_object_read() { Reply::Forward } else { Reply::json(412, &json!({})) }
    });
    assert_eq!(room.update().set_custom("a", 1).await.unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(tap.count(|request| request.headers.contains_key("if-match")), 10);
    Ok(())
}

#[tokio::test]
async fn replacing_custom_data_carries_the_reserved_keys() -> Outcome {
    let stage = Stage::new().await?;
    stage
        .admin
        .set_channel("room")
        .custom(json!({"pinnedMessageTimetoken": "17", "old": 1}))
        .await?;
    let room = stage.room.update().custom(json!({"new": 2})).await?;
    assert_eq!(json!(room.custom()), json!({"pinnedMessageTimetoken": "17", "new": 2}));

    let outdated = room.join().await?;
    outdated.set_last_read_message(Timetoken::from(500)).await?;
    outdated.update().custom(json!({"role": "host", "lastReadMessageTimetoken": "100"})).await?;
    assert_eq!(
        outdated.set_last_read_message(Timetoken::from(400)).await?.last_read_message_timetoken(),
        Some(500.into())
    );
    let moved = outdated.set_last_read_message(Timetoken::from(600)).await?;
    assert_eq!(json!(moved.custom()), json!({"role": "host", "lastReadMessageTimetoken": "600"}));
    Ok(())
}

async fn a_bare_join_changes_nothing_but_pending(stage: Stage) -> Outcome {
    let first = stage.room.join().status("away").kind("guest").set_custom("role", "host").await?;
    assert_eq!(stage.room.join().await?, first);

    let invited = stage.room.invite("bob").await?;
    let joined = stage.enter("bob").await?.1.join().await?;
    assert_eq!((joined.status(), joined.custom()), (None, invited.custom()));
    Ok(())
}

#[tokio::test]
async fn a_member_with_no_record_needs_referential_integrity_off() -> Outcome {
    let lax = Stage::new().await?;
    lax.room.add_members(["ghost"]).await?;
    let ghost = lax.room.get_members().await?.into_items().remove(0);
    assert_eq!(json!(ghost.user().data()), json!({"id": "ghost"}));

    let strict = Stage::with(LocalServer::builder().referential_integrity(true)).await?;
    let error = strict.room.add_members(["ghost"]).await.unwrap_err();
    assert!(error.status().is_some() && error.to_string().contains("ghost"), "{error}");
    Ok(())
}

#[tokio::test]
async fn a_bulk_call_that_fails_says_who_was_written() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let users = ids("u", 250);
    let is_write = |request: &Seen| request.method == "PATCH";

    tap.once(2, is_write, Reply::json(403, &json!({})));
    assert_eq!(
        room.add_members(&users).await.unwrap_err().written(),
        users[..200].iter().map(String::as_str).collect::<Vec<_>>()
    );
    assert_eq!(user_ids(&room.add_members(&users).await?), users);

    tap.once(1, is_write, Reply::json(403, &json!({})));
    assert_eq!(room.remove_members(&users).await.unwrap_err().written().len(), 100);
    assert_eq!(room.get_members().await?.total(), Some(150));
    room.remove_members(&users).await?;
    assert_eq!(room.get_members().await?.total(), Some(0));
    Ok(())
}

#[tokio::test]
async fn a_hundred_long_ids_still_fit_their_urls() -> Outcome {
    let stage = Stage::new().await?;
    let users = ids(&"'é".repeat(29), 100);
    assert_eq!(user_ids(&stage.room.add_members(&users).set_custom("a", 1).await?), users);
    Ok(())
}

#[tokio::test]
async fn plain_records_survive_serde() -> Outcome {
    let stage = Stage::new().await?;
    let mine = stage.room.join().status("away").set_custom("score", 0.1).await?;
    assert_eq!(&serde_json::from_value::<MembershipData>(json!(mine.data()))?, mine.data());
    assert_eq!(&serde_json::from_value::<UserData>(json!(mine.user().data()))?, mine.user().data());
    assert_eq!(
        &serde_json::from_value::<ChannelData>(json!(stage.room.data()))?,
        stage.room.data()
    );
    Ok(())
}

async fn an_update_in_flight_does_not_undo_a_leave(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mine = room.join().await?;
    stage.server.faults().delay_requests(Route::ReadObjects, FOR_EVER);
    let updating = tokio::spawn(mine.update().status("away").into_future());
    until(async || tap.count(Seen::is_object_read) == 1).await;
    let leaving = tokio::spawn(room.leave().into_future());
    // Long enough for a leave that did not wait its turn to go through.
    for _ in 0..5 {
        stage.admin.set_user("other").await?;
    }
    stage.server.faults().clear();
    updating.await??;
    leaving.await??;
    assert!(!room.has_member("bob").await?);
    Ok(())
}

in_set_ups!([long_poll, production]:
    a_bare_join_changes_nothing_but_pending,
    an_update_in_flight_does_not_undo_a_leave,
);
