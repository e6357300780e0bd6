//! Removing, banning and deleting hold.

use std::time::Duration;

use pubnub_chat::{Attachment, ConversationSummary, PushDevice};
use serde_json::json;

use super::{Scene, can_read, is_denied, start_backend};
use crate::support::{Outcome, Reply, Seen, Tap, ids, texts, until, until_list};

#[tokio::test]
async fn a_removed_user_gets_no_message_push_or_file() -> Outcome {
    let scene = Scene::new().await?;
    let ((_alice, room), (bob, bobs_room)) =
        (scene.enter("alice").await?, scene.enter("bob").await?);
    let sent = room.send_text("before").attach(Attachment::bytes("a.txt", "A")).await?;
    let (thread, phone) = (sent.thread()?, PushDevice::fcm("phone"));
    bob.register_push_channels(&phone, ["room", "pub.a", thread.id().as_str()]).await?;
    let file = bobs_room.get_files().await?.remove(0);
    let (mut list, second_device) =
        (bob.live_conversations().await?, scene.holding_a_token("bob").await?);

    scene.backend.remove_members("room", ["bob"]).await?;
    assert!(!can_read(&second_device, "room").await && !can_read(&bob, thread.id().as_str()).await);
    assert!(is_denied(file.download().await) && is_denied(bobs_room.join().await));
    assert!(is_denied(bob.register_push_channels(&phone, ["room"]).await));
    assert_eq!(bob.get_push_channels(&phone).await?, ["pub.a"]);
    until_list(&mut list, <[_]>::is_empty).await;

    room.invite("bob").await?;
    until_list(&mut list, |rows| {
        rows.first().and_then(ConversationSummary::last_message).is_some()
    })
    .await;
    assert!(scene.pushed().is_empty());
    Ok(())
}

#[tokio::test]
async fn a_membership_that_is_written_back_opens_nothing() -> Outcome {
    let scene = Scene::new().await?;
    scene.backend.remove_members("room", ["bob"]).await?;
    // As his token could, while the service was still revoking it.
    scene.admin.channel("room").add_members(["bob"]).await?;
    assert!(!can_read(&scene.holding_a_token("bob").await?, "room").await);
    let invite = json!({"op": "invite", "channel": "room", "users": ["bob"], "remind": true});
    assert_eq!(scene.ask("bob", invite).await["error"]["kind"], "denied");
    Ok(())
}

#[tokio::test]
async fn the_check_after_a_removal_spares_a_member_who_was_added_again_and_banned() -> Outcome {
    let scene = Scene::new().await?;
    let room = scene.admin.channel("room");
    let skip_40_seconds = async || {
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(40)).await;
        tokio::time::resume();
    };
    scene.backend.remove_members("room", ["bob"]).await?;
    scene.backend.add_members("room", ["bob"]).await?;
    room.set_restrictions("bob").ban(true).await?;
    skip_40_seconds().await;
    // Her check comes after his, and shows that it has run.
    scene.backend.remove_members("room", ["alice"]).await?;
    skip_40_seconds().await;
    room.add_members(["alice"]).await?;
    skip_40_seconds().await;
    until(async || room.has_member("alice").await.is_ok_and(|is_member| !is_member)).await;
    assert!(room.has_member("bob").await?);
    Ok(())
}

#[tokio::test]
async fn a_token_that_is_granted_during_a_removal_does_not_outlast_it() -> Outcome {
    let scene = Scene::new().await?;
    let tap = Tap::before(&scene.server).await?;
    let (_, slow) = start_backend(tap.config("server").retries(20)).await?;
    // The grant is held up once the records that it follows from have been read.
    let is_grant = |request: &Seen| request.path.ends_with("/grant");
    tap.script(
        move |request| {
            if is_grant(request) { Reply::json(503, &json!({})) } else { Reply::Forward }
        },
    );
    let granting = tokio::spawn(slow.handle("bob", r#"{"v":1,"op":"get_token"}"#).into_future());
    until(async || tap.count(is_grant) > 0).await;
    scene.backend.remove_members("room", ["bob"]).await?;
    tap.script(|_| Reply::Forward);

    let reply: serde_json::Value = serde_json::from_str(&granting.await?)?;
    let config =
        scene.server.config("bob").auth_token(reply["ok"]["token"].as_str().ok_or("no token")?);
    assert!(!can_read(&pubnub_chat::Chat::connect(config).await?, "room").await);
    Ok(())
}

#[tokio::test]
async fn a_removal_that_stops_at_any_step_holds_once_it_is_repeated() -> Outcome {
    let scene = Scene::new().await?;
    let (tap, phone) = (Tap::before(&scene.server).await?, PushDevice::fcm("phone"));
    let (_, dying) = start_backend(tap.config("server").retries(0)).await?;
    let (bob, _) = scene.enter("bob").await?;
    for steps in 0.. {
        scene.backend.add_members("room", ["bob"]).await?;
        bob.register_push_channels(&phone, ["room"]).await?;
        let held = scene.holding_a_token("bob").await?;
        let mut left: usize = steps;
        tap.script(move |_| match left.checked_sub(1) {
            Some(fewer) => {
                left = fewer;
                Reply::Forward
            }
            None => Reply::json(503, &json!({})),
        });
        let is_done = dying.remove_members("room", ["bob"]).await.is_ok();
        if !is_done {
            scene.backend.remove_members("room", ["bob"]).await?;
        }
        assert!(!can_read(&held, "room").await, "after {steps} steps");
        assert!(scene.admin.get_push_channels(&phone).await?.is_empty(), "after {steps} steps");
        assert!(!scene.admin.channel("room").has_member("bob").await?);
        if is_done {
            assert!(steps > 5);
            break;
        }
    }
    Ok(())
}

#[tokio::test]
async fn restrictions_are_enforced_in_every_kind_of_channel() -> Outcome {
    let scene = Scene::new().await?;
    let ((moderator, _), (bob, _)) = (scene.enter("mod").await?, scene.enter("bob").await?);
    let direct = bob.create_direct_conversation("mod").await?.channel().id().to_string();
    let other = bob.create_direct_conversation("alice").await?.channel().clone();
    let phone = PushDevice::fcm("phone");
    for id in ["room", "pub.a", &direct] {
        let (channel, bobs) = (moderator.channel(id), bob.channel(id));
        let thread = bobs.send_text("before").await?.thread()?;
        bob.register_push_channels(&phone, [id]).await?;

        channel.set_restrictions("bob").mute(true).await?;
        assert!(
            is_denied(bobs.send_text("muted").await) && is_denied(thread.send_text("muted").await)
        );
        assert_eq!(texts(bobs.get_history().await?.items()), ["before"]);

        scene.admin.channel(id).set_restrictions("bob").ban(true).await?;
        assert!(!can_read(&bob, id).await && is_denied(bobs.join().await), "{id}");
        assert!(!can_read(&bob, &format!("{id}-pnpres")).await, "{id}");
        assert!(bob.get_push_channels(&phone).await?.is_empty());
        other.send_text("elsewhere").await?;
        bob.channel("pub.ab").send_text("elsewhere").await?;

        channel.set_restrictions("bob").await?;
        bobs.send_text("after").await?;
    }
    Ok(())
}

#[tokio::test]
async fn more_bans_than_a_pattern_can_leave_out_still_hold() -> Outcome {
    let scene = Scene::new().await?;
    let (bob, _) = scene.enter("bob").await?;
    bob.channel("pub.home").join().await?;
    let closed: Vec<_> = ids("", 20)
        .iter()
        .map(|id| format!("pub.{}", id.chars().rev().collect::<String>()))
        .collect();
    for id in &closed {
        scene.admin.channel(id).set_restrictions("bob").ban(true).await?;
    }
    let held = scene.holding_a_token("bob").await?;
    for id in &closed {
        assert!(!can_read(&held, id).await);
    }
    assert!(can_read(&held, "pub.home").await && can_read(&held, "room").await);
    assert!(!can_read(&held, "pub.new").await, "the pattern has given way to names");
    bob.channel("pub.new").join().await?.channel().send_text("hello").await?;
    Ok(())
}

#[tokio::test]
async fn leaving_gives_up_a_private_channel_and_removal_from_an_open_one_lasts_until_joining()
-> Outcome {
    let scene = Scene::new().await?;
    let (bob, room) = scene.enter("bob").await?;
    room.leave().await?;
    assert!(!can_read(&bob, "room").await && is_denied(room.join().await));

    let square = bob.channel("pub.a").join().await?.channel().clone();
    scene.backend.remove_members("pub.a", ["bob"]).await?;
    assert!(!can_read(&bob, "pub.a").await);
    square.join().await?;
    square.send_text("back").await?;
    Ok(())
}

#[tokio::test]
async fn a_channel_that_takes_a_deleted_ones_id_has_nothing_of_it() -> Outcome {
    let scene = Scene::new().await?;
    let ((alice, room), phone) = (scene.enter("alice").await?, PushDevice::fcm("phone"));
    alice.register_push_channels(&phone, ["room"]).await?;
    let sent = room.send_text("old").attach(Attachment::bytes("a.txt", "A")).await?;
    sent.edit_text("older")
        .await?
        .reply_in_thread("old")
        .attach(Attachment::bytes("b.txt", "B"))
        .await?;
    let hidden = room.send_text("deleted").await?;
    hidden.reply_in_thread("old").await?;
    let threads = [sent.thread()?, hidden.thread()?];
    hidden.delete().await?;
    sent.report("old").await?;
    scene.admin.channel("room").set_restrictions("eve").ban(true).await?;
    let held = scene.holding_a_token("bob").await?;

    scene.backend.delete_conversation("room").await?;
    assert!(scene.admin.get_channel("room").await?.is_none());
    // As a token could, while the service was still revoking it.
    scene.admin.channel("room").add_members(["bob"]).await?;
    scene.admin.channel("room").send_text("late").await?;

    scene.backend.add_members("room", ["eve"]).await?;
    let (eve, room) = scene.enter("eve").await?;
    for place in [room.clone(), eve.channel(threads[0].id()), eve.channel(threads[1].id())] {
        assert!(
            place.get_history().await?.items().is_empty() && place.get_files().await?.is_empty()
        );
    }
    let actions = format!("{}/v1/message-actions/sub-local/channel/room", scene.server.url());
    assert_eq!(
        crate::support::get(&actions, "eve", scene.token("eve").await?.as_str()).await?["data"],
        json!([])
    );
    assert_eq!(room.get_members().await?.total(), Some(1));
    assert!(scene.admin.channel("room").get_message_reports_history().await?.items().is_empty());
    assert!(!can_read(&held, "room").await && !can_read(&alice, "room").await);
    until(async || alice.get_push_channels(&phone).await.is_ok_and(|left| left.is_empty())).await;
    Ok(())
}

#[tokio::test]
async fn a_user_cannot_pile_up_tokens() -> Outcome {
    let scene = Scene::new().await?;
    let first = scene.holding_a_token("bob").await?;
    for _ in 0..55 {
        scene.token("bob").await?;
    }
    assert!(!can_read(&first, "room").await);
    Ok(())
}
