//! The service's limits, and those that a keyset can have raised.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::URL_SAFE};
use ciborium::cbor;
use pubnub_chat::{Attachment, Chat, ErrorKind, LocalServer, PushDevice, Token};
use serde_json::{Value, json};

use crate::support::{FOR_EVER, Outcome, Reply, Stage, enter, ids, in_set_ups, soon, until};

async fn raised_limits_hold_on_both_sides(stage: Stage) -> Outcome {
    let (text, data) = ("x".repeat(40_000), vec![7; (5 << 20) + 1]);
    let queued = stage.room.queue_text(&text).attach(Attachment::bytes("a", data.clone())).await?;
    let message = soon(queued.sent()).await?.edit_text("y".repeat(40_000)).await?;
    assert!(message.files()[0].download().await? == data);
    assert_eq!(stage.room.send_text(text.repeat(2)).await.unwrap_err().field(), Some("message"));

    let (_bob, room) =
        enter(stage.config("bob").max_file_size(100).max_message_size(1 << 17)).await?;
    assert_eq!(room.send_text(text.repeat(2)).await.unwrap_err().status(), Some(413));
    let refused = room.send_text("x").attach(Attachment::bytes("a", [0; 101])).await.unwrap_err();
    assert_eq!(refused.field(), Some("attachment"));
    let theirs = room.get_history().await?.into_items().remove(0);
    assert_eq!(theirs.original_text(), text);
    assert_eq!(theirs.files()[0].download().await.unwrap_err().kind(), ErrorKind::InvalidResponse);
    Ok(())
}

async fn a_reserved_custom_type_is_refused(stage: Stage) -> Outcome {
    for label in ["-ab", "_ab", "pn_a", "pn-a"] {
        let refused = stage.room.send_text("x").custom_type(label).await.unwrap_err();
        assert_eq!(refused.field(), Some("custom_type"));
    }
    stage.room.send_text("x").custom_type("png").await?;
    Ok(())
}

async fn devices_and_uploads_are_sent_as_the_official_sdks_do(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let device = PushDevice::fcm("a:b");
    bob.register_push_channels(&device, ["room"]).await?;
    let request = tap.take().remove(0);
    assert!(request.path.ends_with("/devices/a:b") && request.query["type"] == "fcm");
    assert_eq!(stage.owner.get_push_channels(&device).await?, ["room"]);

    room.send_text("x").attach(Attachment::bytes("a.png", "a")).await?;
    let typed = tap.count(|seen| seen.path == "/storage" && seen.text.contains("image/png"));
    assert_eq!(typed, usize::from(!stage.is_production()));
    Ok(())
}

in_set_ups!([long_poll, production]:
    raised_limits_hold_on_both_sides.max_message_size(64 << 10).max_file_size(6 << 20),
    a_reserved_custom_type_is_refused,
    devices_and_uploads_are_sent_as_the_official_sdks_do,
);

#[tokio::test]
async fn a_size_out_of_range_is_refused() -> Outcome {
    let server = LocalServer::start().await?;
    for size in [0, usize::MAX] {
        let (config, builder) = (|| server.config("a"), LocalServer::builder);
        let errors = [
            Chat::connect(config().max_message_size(size)).await.unwrap_err(),
            builder().max_message_size(size).start().await.unwrap_err(),
            Chat::connect(config().max_file_size(size)).await.unwrap_err(),
            builder().max_file_size(size).start().await.unwrap_err(),
        ];
        let fields: Vec<_> = errors.iter().filter_map(|error| error.field()).collect();
        assert_eq!(fields, [["max_message_size"; 2], ["max_file_size"; 2]].concat());
    }
    Ok(())
}

#[tokio::test]
async fn a_channel_that_an_answer_of_500_messages_leaves_out_is_not_taken_for_empty() -> Outcome {
    let stage = Stage::new().await?;
    let channels = stage.join_many("bob", 22).await?;
    channels[21].send_text("left out").await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let item =
        |n: u64| json!({"timetoken": (17_000_000_000_000_000 + n).to_string(), "message": "x"});
    let page: Value = (0..25).map(item).collect();
    let capped: Value = ids("c", 20).into_iter().map(|id| (id, page.clone())).collect();
    tap.script(move |request| {
        let asks_for_all =
            request.path.contains("/channel/") && request.path.matches(',').count() >= 21;
        if request.is_history() && asks_for_all {
            Reply::json(200, &json!({"status": 200, "channels": capped}))
        } else {
            Reply::Forward
        }
    });
    let list = bob.live_conversations().await?;
    assert_eq!(list.items()[0].last_message().ok_or("no message")?.text(), "left out");
    assert!(tap.count(|seen| seen.is_history() && seen.path.matches(',').count() >= 21) > 0);
    Ok(())
}

#[test]
fn a_token_with_keys_of_a_later_service_still_parses() -> Outcome {
    let key = |name: &str| ciborium::Value::Bytes(name.into());
    let token = cbor!({
        key("v") => 2, key("t") => 1, key("ttl") => 1, key("new") => { "all" => [true] },
        key("res") => { key("chan") => { "room" => 1 }, key("new") => { "all" => true } },
    })?;
    let mut bytes = Vec::new();
    ciborium::into_writer(&token, &mut bytes)?;
    assert_eq!(Token::parse(&URL_SAFE.encode(bytes))?.grants().len(), 1);
    Ok(())
}

#[tokio::test]
async fn a_revoked_token_works_until_the_delay_has_passed() -> Outcome {
    let delay = Duration::from_mins(10);
    let server =
        LocalServer::builder().access_manager("key").revocation_delay(delay).start().await?;
    let admin = Chat::connect(server.config("admin").secret_key("key")).await?;
    let token = admin.grant_token(FOR_EVER).chat_member("bob", ["room"]).await?;
    let bob = Chat::connect(server.config("bob").auth_token(&token)).await?;
    let _heard = bob.channel("room").on_message_received().await?;
    admin.revoke_token(&token).await?;
    bob.channel("room").send_text("still").await?;

    server.skip_time(delay);
    let refused = bob.channel("room").send_text("no more").await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::AccessDenied);
    until(async || bob.status().state() != pubnub_chat::ConnectionState::Connected).await;
    Ok(())
}
