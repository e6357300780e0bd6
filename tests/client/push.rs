//! Push registrations and payloads.

use pubnub_chat::{
    ApnsEnvironment::{Development, Production},
    Link, Permissions, PushDevice, RecordedPush,
};
use serde_json::json;

use crate::support::{Outcome, Stage, enter, ids, in_set_ups, until};

async fn each_device_and_environment_has_its_own_list(stage: Stage) -> Outcome {
    stage.admit_to(["a", "b & c", "absent"]).await?;
    stage
        .also_grant("alice", |token| {
            token.prefix(pubnub_chat::Resource::Channel, "c0", Permissions::READ)
        })
        .await?;
    let chat = &stage.alice;
    let devices = [
        PushDevice::fcm("a:b/c"),
        PushDevice::apns("ab", "app", Development),
        PushDevice::apns("ab", "app", Production),
    ];
    chat.register_push_channels(&devices[0], ids("c", 1100)).await?;
    chat.register_push_channels(&devices[1], ["a", "b & c"]).await?;
    chat.register_push_channels(&devices[2], ["a"]).await?;
    chat.unregister_push_channels(&devices[1], ["a", "absent"]).await?;
    chat.unregister_all_push_channels(&devices[2]).await?;
    assert_eq!(chat.get_push_channels(&devices[0]).await?.len(), 1100);
    assert_eq!(chat.get_push_channels(&devices[1]).await?, ["b & c"]);
    assert!(chat.get_push_channels(&devices[2]).await?.is_empty());
    assert_eq!(
        chat.get_push_channels(&PushDevice::fcm("..")).await.unwrap_err().field(),
        Some("device token")
    );
    Ok(())
}

#[tokio::test]
async fn messages_and_mentions_are_pushed_only_when_the_sender_asks() -> Outcome {
    let stage = Stage::new().await?;
    stage.alice.register_push_channels(&PushDevice::fcm("android"), ["room", "other"]).await?;
    stage
        .alice
        .register_push_channels(&PushDevice::apns("aa", "app", Production), ["alice"])
        .await?;
    stage
        .alice
        .register_push_channels(&PushDevice::apns("bb", "app", Development), ["alice"])
        .await?;
    let (_bob, room) =
        enter(stage.config("bob").send_pushes(true).apns_topic("app", Production)).await?;
    let mut draft = room.draft();
    draft.update("Hi @Alice");
    draft.add_mention(3..9, Link::user("alice"))?;
    let message = draft.send().push_data("screen", "chat").await?;
    let pushes = stage.server.take_pushes();
    assert_eq!(
        pushes.iter().map(RecordedPush::device_token).collect::<Vec<_>>(),
        ["android", "aa"]
    );
    let alert = json!({"title": "bob", "body": "Hi @Alice"});
    let data = &pushes[0].payload()["data"];
    assert_eq!(pushes[0].payload()["notification"], alert);
    assert_eq!([&data["screen"], &data["subtitle"]], ["chat", "Room"]);
    let alert = json!({"title": "bob", "subtitle": "Room", "body": "Hi @Alice"});
    assert_eq!((pushes[1].channel_id(), &pushes[1].payload()["aps"]["alert"]), ("alice", &alert));

    stage.room.get_message(&message).await?.unwrap().forward("other").await?;
    room.emit_custom_event(json!({"a": 1})).await?;
    assert_eq!(stage.server.take_pushes(), []);
    draft.send().store_in_history(false).await?;
    assert_eq!(
        (
            stage.server.take_pushes().len(),
            stage.alice.get_current_user_mentions().await?.items().len()
        ),
        (2, 1)
    );
    room.send_text("語".repeat(9000)).await?;
    assert!(stage.server.take_pushes()[0].payload().to_string().len() < 4096);
    Ok(())
}

in_set_ups!([long_poll, production]:
    each_device_and_environment_has_its_own_list,
);

async fn an_encrypted_message_and_its_mention_are_pushed_without_their_text(
    stage: Stage,
) -> Outcome {
    stage.alice.register_push_channels(&PushDevice::fcm("phone"), ["room", "alice"]).await?;
    let (_bob, room) = enter(stage.config("bob").send_pushes(true)).await?;
    let mut draft = room.draft();
    draft.update("Hi @Alice");
    draft.add_mention(3..9, Link::user("alice"))?;
    draft.send().await?;
    let mut pushes = Vec::new();
    until(async || {
        pushes.extend(stage.server.take_pushes());
        pushes.len() == 2
    })
    .await;
    for (push, body) in pushes.iter().zip(["New message", "Mentioned you"]) {
        assert_eq!(push.payload()["notification"], json!({"title": "bob", "body": body}));
    }
    Ok(())
}

in_set_ups!([production]: an_encrypted_message_and_its_mention_are_pushed_without_their_text);
