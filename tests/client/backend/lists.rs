//! The lists of conversations and threads, and a member's settings.

use pubnub_chat::{Chat, ConversationSummary, Link, LocalServer, MembershipEntry, PushDevice};
use serde_json::json;

use super::{Scene, is_denied};
use crate::{
    conversation_settings::{self, marks, pushed_channels},
    support::{Outcome, until_list},
    thread_list::{becomes, flagged, mention_bob, replies, thread_of},
};

#[tokio::test]
async fn threads_are_followed_across_a_restart_and_end_with_a_removal() -> Outcome {
    let scene = Scene::with(LocalServer::builder().referential_integrity(true)).await?;
    let (alice, room) = scene.enter("alice").await?;
    let config = scene.config("bob");
    let bob = Chat::connect(config.clone()).await?;
    let own = bob.channel("room").send_text("Lunch?").await?;
    bob.close().await?;
    let thread = thread_of(&alice, &own).await?;
    scene.take_asked();
    thread.send_text("noon").await?;
    thread.send_text("or one").await?;
    assert_eq!(scene.take_asked(), ["announce_thread"]);
    mention_bob(&room.send_text("Dinner?").await?.thread()?, "you too").await?;

    let bob = Chat::connect(config).await?;
    let mut list = bob.live_conversations().await?;
    flagged(&mut list, true).await;
    let mut threads = bob.live_threads().await?;
    becomes(&mut threads, &[("you too", 1, true), ("or one", 2, false)]).await;
    assert_eq!(replies(alice.live_threads().await?.items()).len(), 2);

    scene.backend.remove_members("room", ["bob"]).await?;
    becomes(&mut threads, &[]).await;
    assert_eq!(scene.admin.objects().get_memberships("bob").await?.items(), []);
    scene.backend.delete_conversation("room").await?;
    assert_eq!(scene.admin.objects().get_memberships("alice").await?.items(), []);
    Ok(())
}

#[tokio::test]
async fn a_thread_begins_while_the_back_end_is_down_and_is_announced_later() -> Outcome {
    let scene = Scene::new().await?;
    let ((alice, _), (bob, room)) = (scene.enter("alice").await?, scene.enter("bob").await?);
    let thread = thread_of(&alice, &room.send_text("Lunch?").await?).await?;
    let mut threads = bob.live_threads().await?;
    let front = scene.front.lock().take();
    thread.send_text("noon").await?;
    *scene.front.lock() = front;
    becomes(&mut threads, &[("noon", 1, false)]).await;
    Ok(())
}

#[tokio::test]
async fn a_thread_that_is_removed_and_begun_again_is_followed_again() -> Outcome {
    let scene = Scene::with(LocalServer::builder().referential_integrity(true)).await?;
    let (alice, room) = scene.enter("alice").await?;
    let parent = room.send_text("Lunch?").await?;
    parent.reply_in_thread("noon").await?;
    let reply = parent.remove_thread().await?.reply_in_thread("or one").await?;
    assert!(alice.current_user().is_member_of(reply.channel_id()).await?);
    Ok(())
}

#[tokio::test]
async fn a_mention_that_a_moderator_edits_into_a_reply_follows_the_thread() -> Outcome {
    let scene = Scene::new().await?;
    let ((_alice, room), (moderator, _)) = (scene.enter("alice").await?, scene.enter("mod").await?);
    let reply = room.send_text("Lunch?").await?.reply_in_thread("ask").await?;
    let reply = moderator.channel(reply.channel_id()).get_message(&reply).await?.unwrap();
    let mut draft = reply.to_draft();
    draft.update("ask @Bob");
    draft.add_mention(4..8, Link::user("bob"))?;
    reply.edit(&draft).await?;
    let (bob, _) = scene.enter("bob").await?;
    assert_eq!(replies(bob.live_threads().await?.items()), [("ask", 1, true)]);
    Ok(())
}

#[tokio::test]
async fn an_outsider_neither_announces_a_thread_nor_hears_of_one() -> Outcome {
    let scene = Scene::new().await?;
    let thread = "PUBNUB_INTERNAL_THREAD_room_1";
    let announce =
        |channel, user| json!({"op": "announce_thread", "channel": channel, "user": user});
    assert_eq!(scene.ask("eve", announce(thread, "bob")).await["error"]["kind"], "denied");
    assert_eq!(scene.ask("bob", announce("room", "alice")).await["error"]["kind"], "invalid");
    for (user, notices) in [("eve", 0), ("alice", 1)] {
        assert_eq!(scene.ask("bob", announce(thread, user)).await["ok"], json!({}));
        let inbox = scene.admin.channel(user).get_events_history::<serde_json::Value>().await?;
        assert_eq!(inbox.items().len(), notices);
    }
    Ok(())
}

#[tokio::test]
async fn a_banned_users_rows_say_so_and_add_nothing_to_the_badge() -> Outcome {
    let scene = Scene::new().await?;
    let ((_alice, room), (bob, _)) = (scene.enter("alice").await?, scene.enter("bob").await?);
    let (mut list, mut threads) = (bob.live_conversations().await?, bob.live_threads().await?);
    mention_bob(&room.send_text("Lunch?").await?.thread()?, "you").await?;
    becomes(&mut list, &[("Lunch?", 1, true)]).await;
    becomes(&mut threads, &[("you", 1, true)]).await;

    scene.admin.channel("room").set_restrictions("bob").ban(true).await?;
    bob.refresh_token().await?;
    bob.reconnect();
    for list in [&mut list, &mut threads] {
        until_list(list, |rows| rows.iter().all(ConversationSummary::is_refused)).await;
        assert_eq!((replies(list.items()), list.total_unread()), (vec![("", 0, false)], 0));
    }
    scene.admin.channel("room").set_restrictions("bob").ban(false).await?;
    bob.refresh_token().await?;
    becomes(&mut list, &[("Lunch?", 1, true)]).await;
    Ok(())
}

#[tokio::test]
async fn settings_need_no_back_end_and_other_members_neither_see_nor_forge_them() -> Outcome {
    let scene = Scene::new().await?;
    let ((bob, room), (alice, alices_room)) =
        (scene.enter("bob").await?, scene.enter("alice").await?);
    let mut list = scene.enter("bob").await?.0.live_conversations().await?;
    let visible = async || -> Outcome<String> {
        let (users, channels) = (alice.get_users().await?, alice.get_channels().await?);
        Ok(format!("{users:?} {channels:?} {:?}", alices_room.get_members().await?))
    };
    let before = visible().await?;
    scene.take_asked();
    room.set_starred(true).await?;
    room.mark_unread().await?;
    assert!(scene.take_asked().is_empty());
    conversation_settings::becomes(&mut list, &["room S U"]).await;
    assert_eq!(visible().await?, before);

    let owner = "PN_PRV.bob.mute1";
    assert!(is_denied(alice.objects().get_memberships(owner).await));
    let bobs =
        scene.admin.objects().get_memberships(owner).await?.items()[0].channel().id().clone();
    assert!(is_denied(alice.objects().get_members(&bobs).await));
    assert!(is_denied(alice.objects().remove_memberships(owner, [&bobs]).await));
    alices_room.set_archived(true).await?;
    let hers = scene.admin.objects().get_memberships("PN_PRV.alice.mute1").await?;
    for id in [hers.items()[0].channel().id().as_str(), "room"] {
        let forged =
            MembershipEntry::new(id).custom(json!({"channel": "room", "switch": "archived"}));
        alice.objects().set_memberships(owner, [forged]).await?;
    }
    assert_eq!(marks(bob.live_conversations().await?.items()), ["room S U"]);
    Ok(())
}

#[tokio::test]
async fn a_muted_conversation_pushes_nothing_and_unmuting_undoes_no_removal() -> Outcome {
    let scene = Scene::new().await?;
    scene.backend.add_members("other", ["alice", "bob"]).await?;
    let ((alice, room), (phone, _)) = (scene.enter("alice").await?, scene.enter("bob").await?);
    let (device, wanted) = (PushDevice::fcm("phone"), ["bob", "other", "room"]);
    phone.register_push_channels(&device, wanted).await?;
    let (_laptop, bobs_room) = scene.enter("bob").await?;
    let pushes = async || -> Outcome<Vec<String>> {
        mention_bob(&room, "hi").await?;
        alice.channel("other").send_text("hi").await?;
        Ok(pushed_channels(&scene.server, "other").await)
    };

    scene.take_asked();
    bobs_room.set_muted(true).await?;
    assert_eq!(scene.take_asked(), ["align_pushes"]);
    assert_eq!(pushes().await?, ["other"]);
    phone.register_push_channels(&device, wanted).await?;
    assert_eq!(pushes().await?, ["other"]);
    assert_eq!(phone.get_push_channels(&device).await?, wanted);

    let front = scene.front.lock().take();
    assert!(bobs_room.set_muted(false).await.is_err());
    *scene.front.lock() = front;
    bobs_room.set_muted(false).await?;
    assert_eq!(pushes().await?, ["room", "other"]);

    bobs_room.set_muted(true).await?;
    scene.backend.remove_members("room", ["bob"]).await?;
    bobs_room.set_muted(false).await?;
    assert_eq!(pushes().await?, ["other"]);
    Ok(())
}
