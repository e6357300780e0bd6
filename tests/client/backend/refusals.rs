//! `handle` trusts nothing but the user whom the app names.

use pubnub_chat::{Attachment, Backend, Chat, ErrorKind, OperationKind, PushDevice};
use serde_json::{Value, json};

use super::{Scene, can_read, is_denied};
use crate::support::{Outcome, ids};

fn start(id: &Value) -> Value {
    json!({"op": "start", "id": id, "users": [], "fields": {}, "may_exist": true})
}

/// One request of each kind about `channel`, and what `alice` has put there.
async fn requests(scene: &Scene, channel: &str) -> Outcome<Vec<Value>> {
    let room = scene.enter("alice").await?.0.channel(channel);
    let sent = room.send_text("mine").attach(Attachment::bytes("a.txt", "A")).await?;
    sent.reply_in_thread("also mine").await?;
    let (message, thread) = (sent.timetoken(), sent.thread()?);
    let actions = format!("{}/v1/message-actions/sub-local/channel/{channel}", scene.server.url());
    let listed =
        crate::support::get(&actions, "alice", scene.token("alice").await?.as_str()).await?;
    Ok(vec![
        json!({"op": "remove", "channel": channel, "users": ["alice"]}),
        json!({"op": "restrict", "channel": channel, "user": "alice", "ban": true, "mute": true}),
        json!({"op": "remove_action", "channel": channel, "action": listed["data"][0]["actionTimetoken"]}),
        json!({"op": "delete_file", "channel": channel, "id": sent.files()[0].id()}),
        json!({"op": "delete_thread", "channel": thread.id()}),
        json!({"op": "erase", "channel": channel, "message": message}),
        json!({"op": "revoke_token", "token": scene.token("alice").await?.as_str()}),
        // Any member may make the rest.
        json!({"op": "invite", "channel": channel, "users": ["eve"], "remind": true}),
        json!({"op": "invite", "channel": thread.id(), "users": ["eve"], "remind": true}),
        json!({"op": "pin", "channel": channel, "message": [channel, message]}),
        json!({"op": "mention", "channel": channel, "message": message, "user": "alice", "push": true}),
        json!({"op": "join", "channel": channel}),
        json!({"op": "register", "device": {"token": "t"}, "channels": [thread.id()]}),
        start(&json!({"chosen": channel})),
    ])
}

#[tokio::test]
async fn each_operation_is_refused_to_whoever_it_is_not_for() -> Outcome {
    let scene = Scene::new().await?;
    scene.backend.add_members("private", ["alice", "bob", "quiet", "banned"]).await?;
    scene.admin.channel("private").set_restrictions("quiet").mute(true).await?;
    scene.admin.channel("private").set_restrictions("banned").ban(true).await?;
    let requests = requests(&scene, "private").await?;
    for (user, refused) in [("eve", 14), ("mod", 14), ("banned", 14), ("quiet", 11), ("bob", 7)] {
        for (at, request) in requests.iter().enumerate() {
            let reply = scene.ask(user, request.clone()).await;
            let expected = if at < refused { json!("denied") } else { Value::Null };
            assert_eq!(reply["error"]["kind"], expected, "{user}: {request} gave {reply}");
        }
    }
    let untouched = scene.admin.channel("private");
    assert_eq!(untouched.get_files().await?.len(), 1);
    assert!(untouched.get_history().await?.items()[0].has_thread());

    scene.backend.add_members("private", ["mod"]).await?;
    for request in &requests[..6] {
        assert_eq!(scene.ask("mod", request.clone()).await["ok"], json!({}), "{request}");
    }
    assert!(untouched.get_files().await?.is_empty() && !untouched.has_member("alice").await?);
    assert!(untouched.get_history().await?.items().is_empty());
    Ok(())
}

#[tokio::test]
async fn the_apps_policy_is_asked_about_each_operation_and_only_narrows() -> Outcome {
    let mut scene = Scene::new().await?;
    let mut requests = requests(&scene, "room").await?;
    requests.retain(|request| request["op"] != "revoke_token");
    requests.extend([json!({"op": "get_token"}), start(&json!("private")), start(&json!("open"))]);
    scene.backend = scene.backend.clone().policy(async |_| false);
    for request in requests {
        let reply = scene.ask("mod", request.clone()).await;
        assert_eq!(reply["error"]["message"], "the app does not allow this", "{request}");
    }

    let no_eve = scene.backend.clone().policy(async |operation| {
        operation.kind() == OperationKind::GetToken
            || !operation.other_user_ids().contains(&"eve".into())
    });
    *scene.front.lock() = Some(no_eve);
    let (alice, room) = scene.enter("alice").await?;
    assert!(is_denied(alice.create_direct_conversation("eve").await));
    assert!(is_denied(alice.create_group_conversation(["bob", "eve"]).await));
    assert!(is_denied(room.invite("eve").await));
    alice.create_direct_conversation("bob").await?;
    assert!(is_denied(room.remove_members(["bob"]).await));
    Ok(())
}

#[tokio::test]
async fn no_id_reaches_an_inbox_a_record_of_the_back_end_or_another_channel() -> Outcome {
    let scene = Scene::new().await?;
    let (eve, _) = scene.enter("eve").await?;
    for id in ["alice", "room", "app-feed", "direct.1", "PN_PRV.x", "pub.a-pnpres"] {
        assert!(eve.create_group_conversation(["bob"]).id(id).await.is_err(), "{id}");
        assert!(eve.register_push_channels(&PushDevice::fcm("t"), [id]).await.is_err(), "{id}");
    }
    for user in ["room", "pub.a", "server", "PN_PRV.x", "direct.1", "a,b", "a-pnpres", ""] {
        assert_eq!(scene.ask(user, json!({"op": "get_token"})).await["error"]["kind"], "invalid");
    }

    // A notice goes to the channel that is named as its user is.
    let own = eve.create_group_conversation(["room"]).await?.channel().clone();
    let mention =
        json!({"op": "mention", "channel": own.id(), "message": "1", "user": "room", "push": true});
    assert_eq!(scene.ask("eve", mention).await["ok"], json!({}));
    let published = scene.admin.channel("room").get_events_history::<Value>().await?;
    assert!(published.items().is_empty());

    let direct = eve.create_direct_conversation("bob").await?.channel().clone();
    assert!(is_denied(direct.invite("alice").await));
    scene.admin.channel("pub.a").set_restrictions("eve").ban(true).await?;
    let lift =
        json!({"op": "remove", "channel": "PUBNUB_INTERNAL_MODERATION_pub.a", "users": ["eve"]});
    assert_eq!(scene.ask("eve", lift).await["error"]["kind"], "invalid");
    assert!(!can_read(&eve, "pub.a").await && !can_read(&eve, "room").await);
    Ok(())
}

#[tokio::test]
async fn a_member_cannot_read_or_forge_what_the_back_end_records() -> Outcome {
    let scene =
        Scene::with(pubnub_chat::LocalServer::builder().referential_integrity(true)).await?;
    let (alice, _) = scene.enter("alice").await?;
    alice.register_push_channels(&PushDevice::fcm("alices-phone"), ["room"]).await?;
    let eve = scene.holding_a_token("eve").await?;
    eve.channel("pub.mine").send_text("hello").await?;
    scene.admin.create_channel("pub.mine").await?;
    let users = eve.objects().get_users().await?.into_items();
    let stand_ins: Vec<_> =
        users.iter().filter(|user| user.id().as_str().starts_with("PN_PRV.")).collect();
    assert!(stand_ins.len() >= 5);
    for stand_in in stand_ins {
        assert!(stand_in.custom().is_empty());
        assert!(is_denied(eve.objects().get_memberships(stand_in.id()).await));
        let claim = json!({"user": "eve", "channel": "room", "state": "admitted"});
        let forged = pubnub_chat::MembershipEntry::new("pub.mine").custom(claim);
        eve.objects().set_memberships(stand_in.id(), [forged]).await?;
    }
    assert!(!can_read(&scene.holding_a_token("eve").await?, "room").await);
    Ok(())
}

#[tokio::test]
async fn a_request_that_is_too_large_or_no_request_is_refused() -> Outcome {
    let scene = Scene::new().await?;
    let crowd =
        json!({"v": 1, "op": "invite", "channel": "room", "users": ids("u", 101), "remind": true});
    for (request, problem) in [
        (" ".repeat(200_000), "is 200000 bytes, and the limit is 131072"),
        ("[".repeat(100_000), "cannot be read"),
        (r#"{"v":1,"op":"erase"}"#.to_owned(), "missing field `channel`"),
        (r#"{"v":1,"op":"levitate"}"#.to_owned(), "newer than this back end"),
        (r#"{"v":2,"op":"get_token"}"#.to_owned(), "newer than this back end"),
        (crowd.to_string(), "are 101, and the limit is 100"),
    ] {
        let reply: Value = serde_json::from_str(&scene.backend.handle("alice", request).await)?;
        assert_eq!(reply["error"]["kind"], "invalid");
        assert!(
            reply["error"]["message"].as_str().is_some_and(|words| words.contains(problem)),
            "{reply}"
        );
    }
    Ok(())
}

#[tokio::test]
async fn a_back_end_that_is_set_up_wrongly_says_so_and_signs_nobody_out() -> Outcome {
    let scene = Scene::new().await?;
    let keyless = Backend::new(scene.holding_a_token("bob").await?);
    let open = |prefix| scene.backend.clone().open_prefixes([prefix]);
    for backend in [keyless, open(""), open("P"), open("direct.a"), open("gr"), open("a*")] {
        assert_eq!(
            backend.add_members("room", ["eve"]).await.unwrap_err().kind(),
            ErrorKind::InvalidInput
        );
        *scene.front.lock() = Some(backend);
        assert_eq!(
            Chat::connect(scene.config("eve").retries(0)).await.unwrap_err().kind(),
            ErrorKind::Network
        );
    }
    Ok(())
}
