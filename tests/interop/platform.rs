//! Tokens, files, encryption, push and groups, in both directions.

use std::time::Duration;

use pubnub_chat::{
    ApnsEnvironment, Attachment, Chat, Config, Encryption, LocalServer, Permissions, PushDevice,
    Result, Token,
};
use serde_json::{Value, json};

use crate::{
    bridge::Bridge,
    official::Official,
    support::{Pair, assert_has, column, next},
};

#[tokio::test]
#[ignore = "needs Node"]
async fn they_parse_our_tokens_and_chat_under_them() -> Result<()> {
    let server = LocalServer::builder().access_manager("secret").start().await?;
    let admin = Chat::connect(server.config("admin").secret_key("secret")).await?;
    let room = admin.create_channel("room").kind("group").await?;
    let token = admin
        .grant_token(Duration::from_hours(1))
        .chat_member("js", ["room"])
        .meta("plan", "free")
        .await?;
    let js = Official::chat_with(server.url(), "js", json!({"authKey": token.as_str()})).await;
    let permissions = json!({"read": true, "write": true, "get": true, "join": true, "manage": false, "delete": false, "update": false});
    let expected = json!({"version": 2, "ttl": 60, "authorized_uuid": "js", "meta": {"plan": "free"}, "resources": {"channels": {"room": permissions}}});
    assert_has(&js.run("sdk.parseToken", json!([token.as_str()])).await, &expected);

    let js_room = js.run("getChannel", json!(["room"])).await;
    let membership = js.call(&js_room, "join", json!([])).await;
    let mut heard = js.listen(&js_room, "onMessageReceived", "room").await;
    let parent = room.send_text("hello").await?;
    let theirs = heard.next().await;
    js.call(&membership, "setLastReadMessage", json!([theirs])).await;
    js.call(&theirs, "createThread", json!(["reply"])).await;
    assert_eq!(parent.thread()?.get_history().await?.items()[0].text(), "reply");
    assert!(
        js.bridge.call(&js_room, "delete", json!([])).await.is_err()
            && room.refresh().await?.is_some()
    );
    admin.revoke_token(&token).await?;
    assert!(js.bridge.call(&js_room, "sendText", json!(["late"])).await.is_err());
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn we_parse_and_use_a_token_that_they_grant_and_revoke() -> Result<()> {
    let server = LocalServer::builder().access_manager("secret").start().await?;
    let js = Official::core(server.url(), Some("secret")).await;
    let grant = json!({"ttl": 5, "authorized_uuid": "rust", "resources": {"uuids": {"rust": {"get": true, "update": true}}}});
    let token: Token = js.run("grantToken", json!([grant])).await.as_str().unwrap().parse()?;
    assert_eq!(token.grants()[0].permissions(), Permissions::GET | Permissions::UPDATE);
    let chat = Chat::connect(server.config("rust").auth_token(token.as_str())).await?;
    js.run("revokeToken", json!([token.as_str()])).await;
    assert_eq!(chat.get_user("rust").await.unwrap_err().status(), Some(403));
    Ok(())
}

async fn exchange_files(pair: &Pair) -> Result<()> {
    let ours =
        pair.room.send_text("ours").attach(Attachment::bytes("Zoë 1.txt", "from Rust")).await?;
    assert_eq!(ours.files()[0].size(), Some(9));
    let listed = pair.theirs(&ours).await["files"][0].take();
    assert_has(
        &listed,
        &json!({"id": ours.files()[0].id(), "name": "Zoë 1.txt", "type": "text/plain"}),
    );
    let file = json!({"channel": "room", "id": listed["id"], "name": listed["name"]});
    assert_eq!(
        pair.js.call(&Bridge::root(), "download", json!([pair.js.client["sdk"], file])).await,
        "from Rust"
    );

    let file =
        json!({"name": "notes.txt", "mimeType": "text/plain", "data": {"$bytes": "from JS"}});
    let theirs = pair
        .ours(&pair.in_js_room("sendTextLegacy", json!(["theirs", {"files": [file]}])).await)
        .await;
    assert_eq!(
        (theirs.text(), theirs.files()[0].download().await?),
        ("theirs", b"from JS".to_vec())
    );
    theirs.files()[0].delete().await?;
    assert_eq!(
        column(&pair.in_js_room("getFiles", json!([])).await["files"], "/name"),
        ["Zoë 1.txt"]
    );
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn files_cross_both_ways() -> Result<()> {
    exchange_files(&Pair::start().await).await
}

#[tokio::test]
#[ignore = "needs Node"]
async fn encrypted_messages_and_files_cross_both_ways_in_both_formats() -> Result<()> {
    for legacy in [false, true] {
        let pair = Pair::with(
            LocalServer::builder(),
            |config| config.cipher_key("clé").send_pushes(true),
            json!({"cipherKey": "clé", "legacy": legacy}),
        )
        .await;
        let mut heard_by_js = pair.js.listen(&pair.js_room, "onMessageReceived", "room").await;
        let ours = pair.room.send_text("Zoë 🦀").await?;
        pair.room.send_text("second").await?;
        assert_eq!(
            [heard_by_js.next().await["text"].take(), heard_by_js.next().await["text"].take()],
            ["Zoë 🦀", "second"]
        );
        let mut heard = pair.room.on_message_received().await?;
        pair.in_js_room("sendText", json!(["theirs"])).await;
        let theirs = next(&mut heard).await.unwrap();
        assert_eq!((theirs.text(), theirs.encryption()), ("theirs", Encryption::Decrypted));
        exchange_files(&pair).await?;

        // They show our edits and quotes as ciphertext, and their own travel in clear.
        let quoting = pair.room.send_text("so").quote(&ours.edit_text("edited").await?).await?;
        let is_ciphertext = |text: &Value| text.as_str().unwrap().starts_with("UE5FRA");
        assert!(
            is_ciphertext(&pair.theirs(&ours).await["text"])
                && is_ciphertext(&pair.theirs(&quoting).await["quotedMessage"]["text"])
        );
        pair.js.call(&pair.theirs(&theirs).await, "editText", json!(["leaked"])).await;
        let edited = theirs.refresh().await?.unwrap();
        assert_eq!((edited.text(), edited.encryption()), ("leaked", Encryption::Clear));
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn registrations_are_shared_and_both_push_the_same_alert() -> Result<()> {
    let ours =
        |config: Config| config.send_pushes(true).apns_topic("app", ApnsEnvironment::Production);
    let push = json!({"sendPushes": true, "deviceToken": "abcd", "deviceGateway": "apns2", "apnsTopic": "app", "apnsEnvironment": "production"});
    let pair =
        Pair::with(LocalServer::builder(), ours, json!({"chat": {"pushNotifications": push}}))
            .await;
    let iphone = PushDevice::apns("abcd", "app", ApnsEnvironment::Production);
    pair.in_js_room("registerForPush", json!([])).await;
    pair.chat.register_push_channels(&iphone, ["other"]).await?;
    pair.chat.register_push_channels(&PushDevice::fcm("android"), ["room"]).await?;
    assert_eq!(pair.chat.get_push_channels(&iphone).await?, ["other", "room"]);
    assert_eq!(pair.js.run("getPushChannels", json!([])).await, json!(["other", "room"]));

    pair.chat.current_user().update().name("js").await?;
    let message = pair.room.send_text("hi").push_data("a", "b").await?;
    let ours = pair.server.take_pushes();
    assert_eq!(pair.theirs(&message).await["text"], "hi");
    pair.in_js_room("sendText", json!(["hi", {"customPushData": {"a": "b"}}])).await;
    let theirs = pair.server.take_pushes();
    assert_eq!((ours.len(), theirs.len()), (2, 2));
    let shared = ["/notification", "/data/a", "/a", "/aps/alert/title", "/aps/alert/body"];
    for (ours, theirs) in ours.iter().zip(&theirs) {
        for pointer in shared.into_iter().chain(["/pn_push/0/targets"]) {
            assert_eq!(ours.payload().pointer(pointer), theirs.payload().pointer(pointer));
        }
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn a_group_is_shared_and_heard_through_on_both_sides() -> Result<()> {
    let pair = Pair::start().await;
    let (ours, theirs) = (
        pair.chat.get_channel_group("team"),
        pair.js.run("getChannelGroup", json!(["team"])).await,
    );
    ours.add_channels(["room"]).await?;
    pair.js.call(&theirs, "addChannelIdentifiers", json!([["other"]])).await;
    assert_eq!(ours.list_channels().await?, ["other", "room"]);
    let (mut heard, mut present) =
        (ours.on_message_received().await?, ours.on_presence_changed().await?);
    let (callback, mut heard_by_js) = pair.js.bridge.callback();
    pair.js.call(&theirs, "onMessageReceived", json!([callback])).await;
    while json!(next(&mut present).await)["room"] != json!(["js", "rust"]) {}
    pair.room.send_text("ours").await?;
    assert_has(&heard_by_js.next().await, &json!({"text": "ours", "channelId": "room"}));
    pair.in_js_room("sendText", json!(["theirs"])).await;
    assert_eq!(
        [next(&mut heard).await.unwrap().text(), next(&mut heard).await.unwrap().text()],
        ["ours", "theirs"]
    );
    assert_eq!(
        pair.js.call(&theirs, "whoIsPresent", json!([])).await,
        json!(ours.who_is_present().await?)
    );
    Ok(())
}
