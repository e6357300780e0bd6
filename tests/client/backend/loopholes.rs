//! Ways around a removal or a deletion, and ids that could pass for something else.

use std::time::Duration;

use pubnub_chat::{ErrorKind, LocalServer, Message, PushDevice};
use serde_json::json;

use super::{Scene, can_read, is_denied, start_backend};
use crate::support::{Outcome, Reply, Seen, Tap, ids, until};

#[tokio::test]
async fn a_user_who_is_named_as_a_channel_gets_nothing_of_it() -> Outcome {
    let scene = Scene::new().await?;
    let register = |id| json!({"op": "register", "device": {"token": id}, "channels": [id]});
    assert_eq!(scene.ask("room", register("room")).await["error"]["kind"], "invalid");

    // Neither has written a user record, and the channels come later.
    scene.token("staff").await?;
    assert_eq!(scene.ask("board", register("board")).await["ok"], json!({}));
    for id in ["staff", "board"] {
        let refusal = scene.backend.add_members(id, ["alice"]).await.unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::InvalidInput);
    }

    let notice = scene.admin.channel("pub.a").send_text("notice").await?;
    let erase = json!({"op": "erase", "channel": "pub.a", "message": notice.timetoken()});
    assert_eq!(scene.ask("server", erase).await["error"]["kind"], "invalid");
    Ok(())
}

#[tokio::test]
async fn leaving_half_way_does_not_hide_a_token_from_a_deletion() -> Outcome {
    let scene = Scene::new().await?;
    let tap = Tap::before(&scene.server).await?;
    let (_, front) = start_backend(tap.config("server")).await?;
    let held = scene.holding_a_token("bob").await?;
    let is_epoch = |request: &Seen| request.path.contains("PN_PRV.epoch.");
    tap.script(move |request| if is_epoch(request) { Reply::Never } else { Reply::Forward });
    let leave = json!({"v": 1, "op": "remove", "channel": "room", "users": ["bob"]});
    let leaving = tokio::spawn(front.handle("bob", leave.to_string()).into_future());
    until(async || tap.count(is_epoch) > 0).await;
    leaving.abort();

    scene.backend.delete_conversation("room").await?;
    assert!(!can_read(&held, "room").await);
    Ok(())
}

#[tokio::test]
async fn rows_that_a_member_adds_to_their_records_hide_no_token_from_a_removal() -> Outcome {
    let scene = Scene::new().await?;
    let tap = Tap::before(&scene.server).await?;
    let (_, backend) = start_backend(tap.config("server")).await?;
    let eve = scene.holding_a_token("eve").await?;
    let (book, padding) = ("PN_PRV.tokens.fgk7url3qhlunbzzwjfi67", ids("pub.a", 100));
    eve.objects().set_memberships(book, &padding).await?;
    // As if the token's row had slipped between two pages of those.
    let rows: Vec<_> = padding.iter().map(|id| json!({"channel": {"id": id}})).collect();
    let is_plain_read = move |request: &crate::support::Seen| {
        request.is_object_read()
            && request.path.contains(book)
            && !request.query.contains_key("filter")
    };
    tap.script(move |request| {
        if is_plain_read(request) {
            Reply::json(200, &json!({"data": rows}))
        } else {
            Reply::Forward
        }
    });
    backend.remove_members("pub.a", ["eve"]).await?;
    assert!(tap.count(is_plain_read) > 0);
    assert!(!can_read(&eve, "pub.a").await);
    Ok(())
}

#[tokio::test]
async fn what_the_service_refuses_neither_blocks_a_removal_nor_signs_out() -> Outcome {
    let scene = Scene::new().await?;
    let tap = Tap::before(&scene.server).await?;
    let (_, backend) = start_backend(tap.config("server")).await?;
    *scene.front.lock() = Some(backend.clone());
    let ((bob, _), phone) = (scene.enter("bob").await?, PushDevice::fcm("phone"));
    bob.register_push_channels(&phone, ["room"]).await?;
    let revoked =
        json!({"error": true, "service": "Access Manager", "message": "Token is revoked"});
    tap.script(move |request| match &request.path {
        path if path.contains("/grant/") => Reply::json(403, &revoked),
        path if path.contains("/push/") => Reply::json(400, &json!({"error": "Invalid device"})),
        _ => Reply::Forward,
    });
    backend.remove_members("room", ["bob"]).await?;
    bob.unregister_all_push_channels(&phone).await?;

    tap.script(|_| Reply::json(400, &json!({})));
    assert!(!bob.refresh_token().await.unwrap_err().is_signed_out());
    Ok(())
}

#[tokio::test]
async fn deleting_reaches_threads_that_nothing_names_any_more() -> Outcome {
    let strict = LocalServer::builder().referential_integrity(true).listing(false);
    let scene = Scene::with(strict).await?;
    let (_alice, room) = scene.enter("alice").await?;
    let mut parents = Vec::new();
    for _ in 0..3 {
        let sent = room.send_text("parent").await?;
        sent.reply_in_thread("reply").await?;
        parents.push(room.get_message(&sent).await?.ok_or("missing")?);
    }
    let threads = parents.iter().map(Message::thread).collect::<Result<Vec<_>, _>>()?;
    parents[0].remove_thread().await?;
    parents[1].erase().await?;
    parents[2].delete().await?;

    scene.backend.delete_conversation("room").await?;
    for thread in threads {
        assert!(scene.admin.channel(thread.id()).get_history().await?.items().is_empty());
    }
    Ok(())
}

#[tokio::test]
async fn a_token_that_is_slow_to_die_wins_nothing_back() -> Outcome {
    let delay = Duration::from_secs(2);
    let scene = Scene::with(LocalServer::builder().revocation_delay(delay)).await?;
    let (bob, room) = scene.enter("bob").await?;
    scene.backend.remove_members("room", ["bob"]).await?;
    assert!(is_denied(room.invite("eve").await));
    // Whether the token still writes this depends on how slow the machine is.
    drop(room.join().await);
    until(async || !can_read(&bob, "room").await).await;
    assert!(is_denied(room.join().await));
    Ok(())
}

#[tokio::test]
async fn a_member_who_writes_to_the_records_reads_no_token_in_the_answer() -> Outcome {
    let scene = Scene::new().await?;
    let (token, bob) = (scene.token("eve").await?, scene.holding_a_token("bob").await?);
    let book = "PN_PRV.tokens.fgk7url3qhlunbzzwjfi67";
    let answer = bob.objects().set_memberships(book, ["room"]).await?;
    let values: Vec<_> = answer.items().iter().map(|row| json!(row.custom()).to_string()).collect();
    assert!(
        values.iter().any(|value| value.contains("epoch")),
        "the record is not among {values:?}"
    );
    assert!(!values.concat().contains(&token.as_str()[token.as_str().len() - 20..]));
    Ok(())
}
