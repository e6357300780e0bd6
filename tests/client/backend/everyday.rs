//! What members do, with the calls that they would use on an open keyset.

use pubnub_chat::{
    Attachment, ChannelId, Chat, ErrorKind, Link, LocalServer, Membership, Message, PushDevice,
};

use super::{Scene, can_read, is_denied};
use crate::support::{Outcome, next, soon, texts, until, until_list};

async fn conversations_are_started_and_joined(scene: Scene) -> Outcome {
    let ((alice, _), (bob, _)) = (scene.enter("alice").await?, scene.enter("bob").await?);
    let (mut list, mut invitations) =
        (bob.live_conversations().await?, bob.current_user().on_invited().await?);

    let group = alice.create_group_conversation(["bob"]).name("Team").await?;
    assert!(!group.host().is_pending() && group.invitees().iter().all(Membership::is_pending));
    assert_eq!(group.invitees()[0].user().name(), Some("BOB"));
    let invitation = next(&mut invitations).await?;
    assert_eq!(invitation.inviter_id().ok_or("no inviter")?, "alice");
    assert_eq!(invitation.channel_id(), group.channel().id());
    group.channel().send_text("welcome").await?;

    let direct = alice.create_direct_conversation("bob").await?.channel().clone();
    direct.send_text("psst").await?.reply_in_thread("really").await?;
    assert_eq!(bob.create_direct_conversation("alice").await?.channel().id(), direct.id());
    until_list(&mut list, |rows| {
        let previews: Vec<_> =
            rows.iter().filter_map(|row| row.last_message().map(Message::text)).collect();
        previews == ["psst", "welcome"]
            && rows[0].peer().is_some_and(|peer| peer.name() == Some("ALICE"))
    })
    .await;
    list.get(group.channel().id()).ok_or("not listed")?.membership().accept().await?;

    let square = alice.create_public_conversation().name("Square").await?;
    let (eve, _) = scene.enter("eve").await?;
    eve.channel(square.id()).join().await?;
    eve.get_or_create_channel("pub.garden").await?.send_text("anyone").await?;
    assert!(!can_read(&eve, direct.id().as_str()).await);
    assert!(!can_read(&eve, group.channel().id().as_str()).await);
    Ok(())
}

#[tokio::test]
async fn conversations_are_started_and_joined_on_any_keyset() -> Outcome {
    conversations_are_started_and_joined(Scene::new().await?).await?;
    let strict = LocalServer::builder().referential_integrity(true).listing(false);
    conversations_are_started_and_joined(Scene::with(strict).await?).await
}

#[tokio::test]
async fn what_a_token_covers_never_goes_through_the_back_end() -> Outcome {
    let scene = Scene::new().await?;
    let (alice, room) = scene.enter("alice").await?;
    let mine = room.join().await?;
    let (_list, _timeline) = (alice.live_conversations().await?, room.live_timeline().await?);
    let sent = room.send_text("one").attach(Attachment::bytes("a.txt", "A")).await?;
    sent.edit_text("two").await?.toggle_reaction("👍").await?.files()[0].download().await?;
    sent.reply_in_thread("three").await?.pin().await?;
    sent.thread()?.join().await?;
    mine.set_last_read_message(&sent).await?;
    room.start_typing().await?;
    assert_eq!(alice.get_user("bob").await?.ok_or("no bob")?.name(), Some("BOB"));
    assert!(alice.get_user("nobody").await?.is_none());
    room.send_text("oops").await?.delete().await?.report("mine").await?;
    alice.get_or_create_channel("room").await?.who_is_present().await?;
    alice.channel("pub.garden").join().await?.channel().leave().await?;
    assert_eq!(scene.take_asked(), ["get_token"]);
    Ok(())
}

#[tokio::test]
async fn a_member_takes_back_what_is_their_own() -> Outcome {
    let scene = Scene::new().await?;
    let ((_alice, room), (_bob, bobs_room)) =
        (scene.enter("alice").await?, scene.enter("bob").await?);
    let mut timeline = bobs_room.live_messages().await?;
    let sent = room.send_text("one").attach(Attachment::bytes("a.txt", "A")).await?;
    assert_eq!(sent.files()[0].name(), "a.txt");

    let sent = sent.toggle_reaction("👍").await?.toggle_reaction("👍").await?;
    sent.reply_in_thread("two").await?;
    let sent = sent.delete().await?.restore().await?;
    assert_eq!(sent.pin().await?.pinned_message_timetoken(), Some(sent.timetoken()));
    assert_eq!(bobs_room.get_pinned_message().await?.ok_or("no pin")?.text(), "one");
    assert_eq!(room.unpin_message().await?.pinned_message_timetoken(), None);
    room.send_text("three").await?;
    until_list(&mut timeline, |rows| rows.len() == 2).await;
    let shown = &timeline.items()[0];
    assert!(shown.reactions().is_empty() && !shown.is_deleted() && shown.has_thread());

    assert!(!sent.remove_thread().await?.has_thread());
    sent.erase().await?;
    assert_eq!(texts(bobs_room.get_history().await?.items()), ["three"]);
    assert!(bobs_room.get_files().await?.is_empty());
    Ok(())
}

#[tokio::test]
async fn only_authors_and_moderators_change_a_message_also_after_an_offline_start() -> Outcome {
    let scene = Scene::new().await?;
    let config = scene.config("alice");
    let alice = Chat::connect(config.clone()).await?;
    let mut timeline = alice.channel("room").live_messages().await?;
    let sent = alice.channel("room").send_text("mine").await?;
    let ((_bob, bobs_room), (_mod, mods_room)) =
        (scene.enter("bob").await?, scene.enter("mod").await?);
    let not_his = bobs_room.get_message(&sent).await?.ok_or("missing")?;
    assert!(is_denied(not_his.edit_text("x").await) && is_denied(not_his.delete().await));
    assert!(is_denied(not_his.edit_text("x").queue().await));
    assert!(is_denied(not_his.delete().queue().await));
    let modified_app = scene.holding_a_token("bob").await?.channel("room");
    modified_app.get_message(&sent).await?.ok_or("missing")?.edit_text("forged").await?;
    mods_room.get_message(&sent).await?.ok_or("missing")?.delete().await?;
    until_list(&mut timeline, |rows| rows.first().is_some_and(Message::is_deleted)).await;
    assert_eq!(texts(timeline.items()), ["mine"]);
    assert!(is_denied(sent.restore().await));
    alice.close().await?;

    scene.server.faults_for("alice").go_offline();
    scene.front.lock().take();
    let timeline = Chat::connect(config).await?.channel("room").live_messages().await?;
    assert_eq!((timeline.items()[0].text(), timeline.items()[0].is_deleted()), ("mine", true));
    Ok(())
}

#[tokio::test]
async fn a_mention_is_one_push_on_each_device() -> Outcome {
    let scene = Scene::new().await?;
    let ((_alice, room), (bob, _)) = (scene.enter("alice").await?, scene.enter("bob").await?);
    let (phone, watch) = (PushDevice::fcm("phone"), PushDevice::fcm("watch"));
    bob.register_push_channels(&phone, ["room", "bob"]).await?;
    bob.register_push_channels(&watch, ["bob"]).await?;
    assert_eq!(bob.get_push_channels(&phone).await?, ["bob", "room"]);
    let mut mentions = bob.current_user().on_mentioned().await?;

    let mut draft = room.draft().without_typing();
    draft.update("Bob, a secret");
    draft.add_mention(0..3, Link::User("bob".into()))?;
    let sent = draft.send().await?;
    let is_sent = |found: Option<Message>| found.is_some_and(|found| found.text() == sent.text());
    assert!(is_sent(next(&mut mentions).await?.get_message().await?));
    let mut pushes = Vec::new();
    until(async || {
        pushes.extend(scene.server.take_pushes());
        pushes.len() >= 2
    })
    .await;
    pushes.sort_by(|a, b| a.device_token().cmp(b.device_token()));
    assert_eq!(
        pushes.iter().map(pubnub_chat::RecordedPush::device_token).collect::<Vec<_>>(),
        ["phone", "watch"]
    );
    for push in pushes {
        assert!(!push.payload().to_string().contains("secret"));
        let data = push.payload()["data"].as_object().ok_or("no data")?;
        let data = data.iter().filter_map(|(key, value)| Some((key, value.as_str()?)));
        assert!(is_sent(bob.get_pushed_message(data).await?));
    }
    Ok(())
}

#[tokio::test]
async fn a_direct_conversation_keeps_the_official_id_only_if_it_is_these_two_users() -> Outcome {
    let scene = Scene::new().await?;
    let (alice, _) = scene.enter("alice").await?;
    for (peer, members, is_kept) in
        [("bob", ["alice", "bob"], true), ("eve", ["bob", "mod"], false)]
    {
        let official = ChannelId::direct("alice", peer);
        scene.admin.create_channel(&official).kind("direct").await?.add_members(members).await?;
        let started = alice.create_direct_conversation(peer).await?;
        started.channel().send_text("hello").await?;
        assert_eq!(*started.channel().id() == official, is_kept);
        assert_eq!(can_read(&alice, official.as_str()).await, is_kept);
    }
    Ok(())
}

#[tokio::test]
async fn an_outage_of_the_back_end_is_not_being_signed_out() -> Outcome {
    let scene = Scene::new().await?;
    let config = scene.config("alice");
    Chat::connect(config.clone()).await?.close().await?;
    let front = scene.front.lock().take().ok_or("no back end")?;
    let alice = Chat::connect(config).await?;
    let queued = alice.channel("room").queue_text("patient").await?;
    let outage = alice.refresh_token().await.unwrap_err();
    assert_eq!((outage.kind(), outage.is_signed_out()), (ErrorKind::Network, false));

    *scene.front.lock() = Some(front.clone().policy(async |_| false));
    until(async || alice.refresh_token().await.unwrap_err().is_signed_out()).await;
    *scene.front.lock() = Some(front);
    alice.refresh_token().await?;
    soon(queued.sent()).await?;
    Ok(())
}

#[tokio::test]
async fn signing_out_undoes_what_it_can_and_says_what_it_could_not() -> Outcome {
    let scene = Scene::new().await?;
    let (_alice, room) = scene.enter("alice").await?;
    for is_online in [true, false] {
        let (config, phone) = (scene.config("bob"), PushDevice::fcm("phone"));
        let bob = Chat::connect(config.clone()).await?;
        bob.register_push_channels(&phone, ["room"]).await?;
        let front = scene.front.lock().take_if(|_| !is_online);
        if !is_online {
            scene.server.faults_for("bob").go_offline();
            bob.channel("room").queue_text("never sent").await?;
        }

        let left = bob.sign_out().device(&phone).await?;
        assert_eq!(left.unsent_count(), usize::from(!is_online));
        assert_eq!([left.push_error().is_none(), left.token_error().is_none()], [is_online; 2]);
        if is_online {
            assert!(scene.admin.get_push_channels(&phone).await?.is_empty());
            assert!(scene.take_asked().ends_with(&["unregister".into(), "revoke_token".into()]));
        } else {
            assert!(Chat::connect(config).await.is_err(), "nothing is left to start from");
        }
        drop(front);
    }
    assert!(scene.admin.channel(room.id()).get_history().await?.items().is_empty());
    Ok(())
}
