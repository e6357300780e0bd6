//! Calls that one client makes at once end as if made one after another.

use futures::future::{join_all, try_join_all};
use pubnub_chat::{ErrorKind, Permissions};

use crate::support::{Outcome, Seen, Stage, ids, in_set_ups};

async fn hasty_taps_on_a_message_all_count(stage: Stage) -> Outcome {
    stage.beyond_member(&["alice"], "room", Permissions::DELETE).await?;
    let sent = stage.room.send_text("zero").await?;
    for (taps, reactions) in [(2, 0), (3, 1), (1, 0)] {
        try_join_all((0..taps).map(|_| sent.toggle_reaction("x").into_future())).await?;
        assert_eq!(sent.refresh().await?.unwrap().reactions().len(), reactions);
    }
    try_join_all(["a", "b", "a", "a", "b", "a"].map(|text| sent.edit_text(text).into_future()))
        .await?;
    tokio::try_join!(biased; sent.delete(), sent.delete(), sent.restore(), sent.restore())?;
    let stored = sent.refresh().await?.unwrap();
    assert_eq!((stored.text(), stored.is_deleted()), ("a", false));
    Ok(())
}

#[tokio::test]
async fn writes_to_one_object_take_turns() -> Outcome {
    let stage = Stage::new().await?;
    let keys = ids("k", 25);
    try_join_all(
        keys.iter().map(|key| stage.room.update().name(key).set_custom(key, 1).into_future()),
    )
    .await?;
    let room = stage.room.refresh().await?.unwrap();
    assert_eq!((room.custom().len(), room.name()), (25, Some("k00024")));

    let created = join_all(
        ["One", "Two"].map(|name| stage.alice.create_channel("new").name(name).into_future()),
    )
    .await;
    assert_eq!(created[1].as_ref().unwrap_err().kind(), ErrorKind::AlreadyExists);
    let new = created[0].clone()?;
    tokio::try_join!(biased; new.update().name("Three"), new.delete())?;
    assert_eq!(new.refresh().await?, None);

    let lobbies = try_join_all(
        ["One", "Two"]
            .map(|name| stage.alice.get_or_create_channel("lobby").name(name).into_future()),
    )
    .await?;
    assert_eq!((lobbies[0].name(), &lobbies[0]), (Some("One"), &lobbies[1]));
    Ok(())
}

async fn joining_inviting_and_typing_twice_have_the_effect_of_the_last(stage: Stage) -> Outcome {
    stage.beyond_member_direct("bob", "alice").await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    tokio::try_join!(biased; room.join().status("away"), room.leave(), room.join())?;
    assert_eq!(room.get_member("bob").await?.unwrap().status(), None);

    let direct = || bob.create_direct_conversation("alice");
    let (one, other) = tokio::try_join!(direct(), direct())?;
    assert_eq!((one.channel(), tap.count(Seen::is_publish)), (other.channel(), 1));

    tap.take();
    tokio::try_join!(biased; room.start_typing(), room.stop_typing())?;
    let said: Vec<_> = tap.take().iter().map(|signal| signal.path.contains("true")).collect();
    assert_eq!(said, [true, false]);
    Ok(())
}

in_set_ups!([long_poll, production]:
    hasty_taps_on_a_message_all_count,
    joining_inviting_and_typing_twice_have_the_effect_of_the_last,
);
