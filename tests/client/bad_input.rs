//! Bad input is refused before any request, naming the field.

use std::{env, fmt::Debug, process::Command, time::Duration};

use pubnub_chat::{Chat, Config, ErrorKind, LocalServer, Objects, Result, SortBy};
use serde_json::json;

use crate::support::{Outcome, Reply, Stage, Tap};

#[track_caller]
fn assert_refused(result: Result<impl Debug>, field: &str) {
    let error = result.unwrap_err();
    assert_eq!(
        (error.kind(), error.field(), error.status()),
        (ErrorKind::InvalidInput, Some(field), None),
        "{error}"
    );
    assert!(error.to_string().starts_with(field), "{error}");
}

#[tokio::test]
async fn bad_ids_reach_no_route() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, chat, room) = stage.enter_tapped("bob").await?;
    for id in ["", &"x".repeat(1001), "a,b", "a/b", r"a\b", "a*", "a:b", "a\n", ".", ".."] {
        assert_refused(chat.get_user(id).await, "user id");
        assert_refused(chat.create_user(id).await, "user id");
        assert_refused(chat.delete_channel(id).await, "channel id");
        assert_refused(chat.update_channel(id).name("N").await, "channel id");
        assert_refused(room.has_member(id).await, "user id");
        assert_refused(room.invite(id).await, "user id");
        assert_refused(room.add_members(["fine", id]).await, "user id");
        assert_refused(chat.create_group_conversation(["fine", id]).await, "user id");
        assert_refused(chat.create_public_conversation().id(id).await, "channel id");
        assert_refused(chat.on_object_events([id]).await, "channel id");
        assert_refused(chat.objects().set_memberships("bob", [id]).await, "channel id");
        assert_refused(Chat::connect(tap.config(id)).await, "user id");
    }
    assert_eq!(tap.take().len(), 0);
    Ok(())
}

#[tokio::test]
async fn an_id_of_93_characters_is_not_written_but_may_be_read() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, chat, room) = stage.enter_tapped("bob").await?;
    let id = &"語".repeat(93);
    assert_refused(chat.create_user(id).await, "user id");
    assert_refused(chat.update_channel(id).name("N").await, "channel id");
    assert_refused(chat.delete_channel(id).await, "channel id");
    assert_refused(room.invite(id).await, "user id");
    assert_refused(room.add_members(["fine", id]).await, "user id");
    assert_refused(Chat::connect(tap.config(id)).await, "user id");
    assert_eq!(tap.take().len(), 0);

    assert!(!room.has_member(id).await?);
    tap.once(0, |_| true, Reply::json(200, &json!({"data": {"id": id, "eTag": "tag"}})));
    let long = chat.get_channel(id).await?.unwrap();
    tap.publish("carol", id, &json!("hi")).await?;
    assert_eq!(long.live_messages().await?.items()[0].text(), "hi");
    Ok(())
}

#[tokio::test]
async fn a_presence_name_is_refused_where_it_would_be_misread() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, chat, room) = stage.enter_tapped("bob").await?;
    let odd = chat.create_channel("room-pnpres").await?;
    tap.take();
    assert_refused(odd.send_text("hi").await, "channel id");
    assert_refused(odd.on_message_received().await, "channel id");
    assert_refused(odd.live_messages().await, "channel id");
    assert_refused(odd.on_typing_changed().await, "channel id");
    assert_refused(odd.on_presence_changed().await, "channel id");
    assert_refused(odd.who_is_present().await, "channel id");
    assert_refused(odd.is_present("bob").await, "channel id");
    assert_refused(room.invite("carol-pnpres").await, "channel id");
    assert_eq!(tap.take().len(), 0);
    Ok(())
}

#[tokio::test]
async fn bad_values_reach_no_route() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, chat, room) = stage.enter_tapped("bob").await?;
    let me = chat.current_user();
    assert_refused(me.update().custom(json!({"tags": ["x"]})).await, "custom.tags");
    assert_refused(room.join().set_custom("deep", json!({"a": 1})).await, "custom.deep");
    assert_refused(room.update().set_custom("big", u64::MAX).await, "custom.big");
    assert_refused(room.update().set_custom("nan", f64::NAN).await, "custom.nan");
    assert_refused(room.update().custom(json!({"nan": "x".repeat(40_000)})).await, "custom");
    assert_refused(room.update().set_custom("long", "x".repeat(40_000)).await, "custom");
    assert_refused(room.update().custom(7).await, "custom");
    assert_refused(me.update().name(" ").await, "name");
    assert_refused(me.update().email("x".repeat(321)).await, "email");
    assert_refused(me.update().profile_url("not a url").await, "profile_url");
    assert_refused(me.update().if_match("a\r\nb").await, "if_match");
    assert_refused(room.join().status("x".repeat(51)).await, "status");
    assert_refused(room.get_members().limit(101).await, "limit");
    assert_refused(room.get_members().limit(0).stream().into_vec().await, "limit");
    assert_refused(room.get_members().filter("a == 1) || (b == 1").await, "filter");
    assert_refused(room.get_members().timeout(Duration::ZERO).await, "timeout");
    assert_refused(chat.get_users().sort(SortBy::EmbeddedKind).await, "sort");
    assert_refused(room.get_history().limit(101).await, "limit");
    assert_refused(room.send_text("x".repeat(32 * 1024)).await, "message");
    assert_refused(room.send_text("hi").meta([1]).await, "meta");
    assert_refused(room.send_text("hi").meta(json!({"pubnubChatSendId": "x"})).await, "meta");
    assert_eq!(tap.take().len(), 0);
    Ok(())
}

#[tokio::test]
async fn bad_settings_are_named() -> Outcome {
    let server = LocalServer::start().await?;
    let config = || server.config("alice");
    for origin in [
        "",
        "ftp://127.0.0.1",
        "http://",
        "http://127.0.0.1/path",
        "http://127.0.0.1?a=1",
        "http://a b",
    ] {
        assert_refused(Objects::new(config().origin(origin)), "origin");
    }
    assert_refused(Objects::new(config().websocket(server.url())), "websocket");
    assert_refused(Objects::new(config().root_certificate("nonsense")), "root_certificate");
    assert_refused(Objects::new(config().timeout(Duration::MAX)), "timeout");
    assert_refused(Objects::new(config().event_buffer(0)), "event_buffer");
    assert_refused(Objects::new(Config::new("", "alice").origin(server.url())), "subscribe_key");

    let reader = Chat::connect(Config::new("sub-local", "alice").origin(server.url())).await?;
    let room = reader.create_channel("room").await?;
    assert_refused(room.send_text("hi").await, "publish_key");
    assert_refused(room.invite("bob").await, "publish_key");
    assert!(!room.has_member("bob").await?, "an invitation that cannot be sent must not be stored");
    Ok(())
}

/// The environment cannot be changed safely, so this test runs itself again with another.
#[tokio::test]
async fn keys_from_the_environment_are_trimmed() -> Outcome {
    if env::var_os("PUBNUB_CHAT_TEST_CHILD").is_some() {
        let chat = Chat::connect(Config::from_env()?).await?;
        chat.get_channel("room").await?.ok_or("another keyset")?.send_text("hello").await?;
        return Ok(());
    }
    let stage = Stage::new().await?;
    let tap = Tap::before(&stage.server).await?;
    let run = |subscribe_key: &str| {
        let mut child = Command::new(env::current_exe().unwrap());
        child.args(["--exact", "bad_input::keys_from_the_environment_are_trimmed"]).envs([
            ("PUBNUB_CHAT_TEST_CHILD", "1"),
            ("PUBNUB_SUBSCRIBE_KEY", subscribe_key),
            ("PUBNUB_PUBLISH_KEY", " pub-local\n"),
            ("PUBNUB_SECRET_KEY", ""),
            ("PUBNUB_AUTH_TOKEN", " "),
            ("PUBNUB_USER_ID", "carol\r"),
            ("PUBNUB_ORIGIN", &format!(" {}/\r\n", tap.url())),
        ]);
        tokio::process::Command::from(child).output()
    };
    let missing = run(" ").await?;
    assert!(
        String::from_utf8([missing.stdout, missing.stderr].concat())?
            .contains("PUBNUB_SUBSCRIBE_KEY is not set")
    );
    assert!(run("\u{feff}sub-local\r\n").await?.status.success());
    let sent = tap.take().pop().unwrap();
    assert_eq!(
        (&*sent.path, &*sent.query["uuid"]),
        ("/publish/pub-local/sub-local/0/room/0", "carol")
    );
    assert!(!sent.query.contains_key("auth") && !sent.query.contains_key("signature"));
    Ok(())
}
