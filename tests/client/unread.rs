//! What counts as unread.

use pubnub_chat::{Chat, Membership, Permissions};
use serde_json::json;

use crate::support::{Outcome, Stage, ids, in_set_ups, send_all};

/// The count of the user's only channel, by both calls, which must agree.
async fn unread(chat: &Chat) -> Outcome<usize> {
    let [all] = &chat.get_unread_messages_counts().check_all().await?[..] else {
        panic!("not one channel")
    };
    assert!(all.is_exact());
    assert_eq!(all.membership().get_unread_messages_count().await?, all.count());
    Ok(all.count())
}

async fn own_and_deleted_messages_and_other_payloads_do_not_count(stage: Stage) -> Outcome {
    let (_bob, bobs_room) = stage.enter("bob").await?;
    stage.room.join().await?;
    stage.room.send_text("mine").await?;
    stage.publish("bot", "room", &json!({"type": "custom", "n": 1})).await?;
    assert_eq!(unread(&stage.alice).await?, 0);

    bobs_room.send_text("kept").await?;
    bobs_room.send_text("oops").await?.delete().await?;
    assert_eq!(unread(&stage.alice).await?, 1);
    let unasked = stage.alice.get_unread_messages_counts().await?;
    assert_eq!((unasked[0].count(), unasked[0].is_exact()), (1, true));
    Ok(())
}

async fn no_later_write_to_a_membership_loses_an_unread_message(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::MANAGE).await?;
    let (_bob, bobs_room) = stage.enter("bob").await?;
    send_all(&bobs_room, &ids("old ", 40)).await?;
    for way in 0..7 {
        stage.room.leave().await?;
        let joined = match way {
            0..5 => stage.room.join().await?,
            _ => bobs_room.add_members(["alice"]).status("pending").await?.remove(0),
        };
        bobs_room.send_text("new").await?;
        let written: Membership = match way {
            0 => joined.update().status("away").await?,
            1 => joined.update().custom(json!({})).kind("guest").await?,
            2 => stage.room.join().await?,
            3 | 5 => stage.room.join().kind("guest").await?,
            4 => bobs_room.add_members(["alice"]).status("muted").await?.remove(0),
            _ => joined.accept().await?,
        };
        assert_eq!(unread(&stage.alice).await?, 1, "way {way}");
        assert!(written.custom().is_empty() && written.last_read_message_timetoken().is_none());
        written.update().custom(json!({"again": true})).await?;
        assert_eq!(unread(&stage.alice).await?, 1, "way {way}, twice");
    }
    Ok(())
}

async fn a_count_is_exact_up_to_its_bound_and_says_so_beyond(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let mine = room.join().await?;
    let sent = send_all(&stage.room, &ids("text ", 124)).await?;
    for message in [&sent[0], &sent[60], &sent[123]] {
        message.delete().await?;
    }
    room.send_text("mine").await?;
    tap.take();
    assert_eq!(mine.get_unread_messages_count().await?, 121);
    assert_eq!(tap.take().len(), 7);
    assert_eq!(unread(&bob).await?, 121);

    send_all(&stage.room, &ids("more ", 10)).await?;
    let beyond = bob.get_unread_messages_counts().check_all().await?.remove(0);
    assert_eq!((beyond.count(), beyond.is_exact()), (132, false));
    let rough = bob.get_unread_messages_counts().await?.remove(0);
    assert_eq!((rough.count(), rough.is_exact()), (134, false));
    Ok(())
}

#[tokio::test]
async fn three_hundred_channels_take_eight_requests_and_mark_what_is_unchecked() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let channels = stage.join_many("bob", 300).await?;
    tap.publish("bob", "c00001", &json!("mine")).await?;
    tap.publish("bot", "c00001", &json!({"n": 1})).await?;
    channels[2].send_text("oops").await?.delete().await?;

    let counts = bob.get_unread_messages_counts().await?;
    assert_eq!((counts.len(), tap.take().len()), (300, 8));
    let shown: Vec<_> =
        counts[..3].iter().map(|unread| (unread.count(), unread.is_exact())).collect();
    assert_eq!(shown, [(0, true), (0, true), (1, false)]);
    let checked = bob.get_unread_messages_counts().check_all().await?;
    assert!(checked.iter().all(|unread| unread.is_exact() && unread.count() == 0));
    Ok(())
}

async fn an_id_of_forty_cjk_characters_is_read_joined_and_counted(stage: Stage) -> Outcome {
    let id = "語".repeat(40);
    let channel = stage.create_channel(&id).await?;
    let (bob, _) = stage.enter("bob").await?;
    bob.get_channel(&id).await?.unwrap().join().await?;
    channel.send_text("hi").await?;
    assert_eq!(unread(&bob).await?, 1);
    Ok(())
}

in_set_ups!([long_poll, production]:
    own_and_deleted_messages_and_other_payloads_do_not_count,
    no_later_write_to_a_membership_loses_an_unread_message,
    a_count_is_exact_up_to_its_bound_and_says_so_beyond,
    an_id_of_forty_cjk_characters_is_read_joined_and_counted,
);
