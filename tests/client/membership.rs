//! What PubNub's Chat SDK documents for memberships.

use pubnub_chat::{ErrorKind, Filter, Membership, Permissions, SortBy};
use serde_json::json;

use crate::support::{Outcome, Stage, ids, in_set_ups, next, settled, until, user_ids};

async fn members_are_filtered_sorted_and_paged_both_ways(stage: Stage) -> Outcome {
    let room = &stage.room;
    stage.owners_room.add_members(["u1", "u2", "u3"]).set_custom("support_plan", "premium").await?;
    stage.owners_room.add_members(["u4"]).set_custom("support_plan", "basic").await?;

    let premium = || {
        room.get_members()
            .filter("custom.support_plan == 'premium'")
            .sort(SortBy::Id.desc())
            .limit(2)
    };
    let first = premium().await?;
    assert_eq!(
        (user_ids(first.items()), first.total(), first.prev()),
        (vec!["u3", "u2"], Some(3), None)
    );
    let second = premium().page(first.next().unwrap()).await?;
    assert_eq!(user_ids(second.items()), ["u1"]);
    assert_eq!(premium().page(second.prev().unwrap()).await?.items(), first.items());
    assert_eq!(first.items()[0].channel().name(), Some("Room"));
    Ok(())
}

async fn memberships_embed_their_channels_and_hide_moderation_ones(stage: Stage) -> Outcome {
    let hidden = "PUBNUB_INTERNAL_MODERATION_room";
    stage.admin.set_memberships("alice", ["room", "other", hidden]).await?;
    let alice = stage.alice.current_user();

    let page = alice.get_memberships().await?;
    let names: Vec<_> = page
        .items()
        .iter()
        .map(|row| (row.channel().id().as_str(), row.channel().name()))
        .collect();
    assert_eq!((names, page.total()), (vec![("other", None), ("room", Some("Room"))], Some(2)));

    let either = alice
        .get_memberships()
        .filter(format!("channel.id == 'room' || channel.id == '{hidden}'"))
        .await?;
    assert_eq!(either.total(), Some(1), "the caller's OR must not undo the hiding");
    assert!(!alice.is_member_of(hidden).await?);
    assert_eq!(alice.live_memberships().await?.items().len(), 2);
    Ok(())
}

#[tokio::test]
async fn membership_is_checked_from_either_side() -> Outcome {
    let stage = Stage::new().await?;
    let agent = stage.alice.create_user("agent").name("Agent").await?;
    assert!(!stage.room.has_member("agent").await? && !agent.is_member_of("room").await?);
    assert_eq!(
        (stage.room.get_member("agent").await?, agent.get_membership("room").await?),
        (None, None)
    );

    let added = stage.room.add_members([&agent]).status("active").await?.pop();
    assert!(stage.room.has_member("agent").await? && agent.is_member_of("room").await?);
    assert_eq!(stage.room.get_member("agent").await?, added);
    assert_eq!(agent.get_membership("room").await?, added);
    assert_eq!(added.unwrap().user().name(), Some("Agent"));
    Ok(())
}

async fn an_id_is_never_read_as_filter_text(stage: Stage) -> Outcome {
    stage.owners_room.add_members(["o'x", "ox"]).await?;
    let injection = "nobody' || uuid.id != 'x";
    assert!(!stage.room.has_member(injection).await?);
    assert_eq!(stage.room.get_member(injection).await?, None);
    assert_eq!(stage.room.get_member("o'x").await?.unwrap().user().id(), "o'x");
    assert!(!stage.room.has_member("O'X").await?);

    for (id, name) in [("a", "it's"), ("b", "its"), ("c", r"it\'s"), ("d", "a&b+c")] {
        stage.admin.set_user(id).name(name).await?;
    }
    for (filter, id) in [
        (Filter::name().contains("it's"), "a"),
        (Filter::name().eq(r"it\'s"), "c"),
        ("name == 'a&b+c'".into(), "d"),
    ] {
        let found = stage.alice.get_users().filter(filter).await?;
        assert_eq!(found.items().iter().map(|user| user.id().as_str()).collect::<Vec<_>>(), [id]);
    }
    Ok(())
}

async fn update_and_delete_then_the_membership_is_gone(stage: Stage) -> Outcome {
    stage.room.join().await?;
    let page = stage.alice.current_user().get_memberships().filter("channel.id == 'room'").await?;
    let mine = page.items()[0]
        .update()
        .status("active")
        .kind("agent")
        .custom(json!({"role": "premium-support"}))
        .await?;
    assert_eq!(
        (mine.status(), mine.kind(), mine.custom().get_str("role")),
        (Some("active"), Some("agent"), Some("premium-support"))
    );
    assert_eq!(mine.refresh().await?.as_ref(), Some(&mine));

    mine.delete().await?;
    mine.delete().await?;
    let error = mine.update().status("away").await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NotFound);
    assert!(error.message().starts_with("No such membership exists"), "{error}");
    assert_eq!(mine.refresh().await?, None);
    Ok(())
}

#[test]
fn an_empty_list_cannot_be_streamed() {
    let error = Membership::stream_updates_on(Vec::<Membership>::new()).unwrap_err();
    assert_eq!(error.message(), "Cannot stream membership updates on an empty list");
}

#[tokio::test]
async fn calls_take_few_requests() -> Outcome {
    let stage = Stage::new().await?;
    stage.fill_room(150).await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;

    let mine = room.join().await?;
    assert_eq!(tap.take().len(), 1);
    mine.update().status("away").set_custom("role", "host").await?;
    assert_eq!(tap.take().len(), 2);
    assert!(room.has_member("m00149").await?);
    assert_eq!(tap.take().len(), 1);
    room.leave().await?;
    assert_eq!(tap.take().len(), 1);
    room.invite("carol").await?;
    assert_eq!(tap.take().len(), 5);
    bob.create_group_conversation(ids("g", 200)).await?;
    assert_eq!(tap.take().len(), 208);
    Ok(())
}

async fn every_stream_reports_another_clients_edit_and_removal(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::MANAGE).await?;
    let other = stage.create_channel("other").await?.join().await?;
    let mine = stage.room.join().set_custom("role", "host").await?;
    let (mut updated, mut deleted, mut both) =
        (mine.on_updated(), mine.on_deleted(), mine.stream_updates());
    let mut list = Membership::stream_updates_on([&mine, &other])?;
    settled(&stage.alice).await;

    let (_, bobs_room) = stage.enter("bob").await?;
    let edited = bobs_room.get_member("alice").await?.unwrap().update().status("away").await?;
    assert_eq!((edited.status(), edited.custom().get_str("role")), (Some("away"), Some("host")));
    assert_eq!(next(&mut updated).await, edited);
    assert_eq!(next(&mut both).await.as_ref(), Some(&edited));
    assert_eq!(next(&mut list).await, [edited.clone(), other.clone()]);

    edited.delete().await?;
    next(&mut deleted).await;
    assert_eq!((next(&mut both).await, next(&mut list).await), (None, vec![other]));
    assert_eq!(updated.try_recv(), None);

    assert!(bobs_room.is_present("alice").await?);
    drop((updated, deleted, both, list));
    until(async || !bobs_room.is_present("alice").await.unwrap()).await;
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    every_stream_reports_another_clients_edit_and_removal,
);

in_set_ups!([long_poll, production]:
    members_are_filtered_sorted_and_paged_both_ways,
    memberships_embed_their_channels_and_hide_moderation_ones,
    an_id_is_never_read_as_filter_text,
    update_and_delete_then_the_membership_is_gone,
);
