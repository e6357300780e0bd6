//! What a push says, that a device shows one for each message, and that a tap finds the message.

use pubnub_chat::{
    ApnsEnvironment::Production, Attachment, Channel, Chat, Config, Draft, Link, Message,
    PushDevice, RecordedPush,
};
use serde_json::{Value, json};

use crate::support::{Outcome, Reply, Seen, Stage, Tap, enter, in_set_ups, soon, until};

async fn register(stage: &Stage, channels: &[&str]) -> Outcome {
    Ok(stage.alice.register_push_channels(&PushDevice::fcm("phone"), channels.to_vec()).await?)
}

fn pushing(stage: &Stage) -> Config {
    stage.config("bob").send_pushes(true).apns_topic("app", Production)
}

fn shown(push: &RecordedPush) -> &Value {
    &push.payload()["android"]["notification"]
}

fn only_push(stage: &Stage) -> RecordedPush {
    let mut pushes = stage.server.take_pushes();
    assert_eq!(pushes.len(), 1, "{pushes:?}");
    pushes.remove(0)
}

async fn tap_on(chat: &Chat, data: &Value) -> Outcome<Option<Message>> {
    let entries = data.as_object().ok_or("no data")?.iter();
    Ok(chat
        .get_pushed_message(entries.filter_map(|(key, text)| Some((key, text.as_str()?))))
        .await?)
}

fn mentioning_alice(channel: &Channel) -> Outcome<Draft> {
    let mut draft = channel.draft();
    draft.update("Hi @Alice");
    draft.add_mention(3..9, Link::user("alice"))?;
    Ok(draft)
}

fn is_push(request: &Seen) -> bool {
    request.is_publish() && request.body.get("pn_fcm").is_some()
}

async fn every_kind_of_message_has_words_and_opens_on_a_tap(stage: Stage) -> Outcome {
    let other = stage.create_channel("other").await?;
    let (bob, room) = enter(pushing(&stage)).await?;
    let file = |name: &str| Attachment::bytes(name, "x");
    let elsewhere = bob.channel(other.id()).send_text("").attach(file("far.png")).await?;
    let parent = room.send_text("parent").await?;
    register(&stage, &["room", parent.thread()?.id().as_str()]).await?;
    let mut linked = room.draft();
    linked.update("See this");
    linked.add_mention(4..8, Link::url("https://example.com"))?;

    for (send, words) in [
        (linked.send(), "See this"),
        (room.send_text(" "), "New message"),
        (room.send_text("").attach(file("cat.png")), "File: cat.png"),
        (room.send_text("").attach(file("a")).attach(file("b")), "2 files"),
        (elsewhere.forward("room"), "Forwarded: File: far.png"),
        (parent.reply_in_thread("Yes"), "Reply: Yes"),
        (bob.channel("room").send_text("By id"), "By id"),
    ] {
        let message = send.await?;
        let (push, is_reply) = (only_push(&stage), message.channel_id() != "room");
        let concealed = if is_reply { "New reply" } else { "New message" };
        let words = if stage.is_production() { concealed } else { words };
        assert_eq!([&shown(&push)["title"], &shown(&push)["body"]], ["bob in Room", words]);
        let data = &push.payload()["data"];
        assert_eq!(data["pubnubChatChannel"], message.channel_id().as_str());
        assert_eq!(data["pubnubChatParentChannel"], json!(is_reply.then_some("room")));
        let opened = tap_on(&stage.alice, data).await?.ok_or("not found")?;
        assert_eq!(opened.timetoken(), message.timetoken());
    }
    Ok(())
}

async fn a_message_and_its_mention_collapse_into_one_notification(stage: Stage) -> Outcome {
    let iphone = PushDevice::apns("aa", "app", Production);
    stage.alice.register_push_channels(&iphone, ["room", "alice"]).await?;
    register(&stage, &["room", "alice"]).await?;
    let (_bob, room) = enter(pushing(&stage)).await?;
    let mut all_tags = Vec::new();
    for _ in 0..2 {
        let message = mentioning_alice(&room)?.send().await?;
        let mut tags = Vec::new();
        for push in stage.server.take_pushes() {
            let payload = push.payload();
            let (tag, data) = match push.device_token() {
                "phone" => (&shown(&push)["tag"], &payload["data"]),
                _ => (&payload["pn_push"][0]["collapse_id"], payload),
            };
            tags.push(tag.as_str().filter(|tag| tag.len() <= 64).ok_or("no tag")?.to_owned());
            assert_eq!(data["subtitle"], "Room");
            assert_eq!(payload.to_string().contains("@Alice"), !stage.is_production());
            let opened = tap_on(&stage.alice, data).await?.ok_or("not found")?;
            assert_eq!(opened.timetoken(), message.timetoken());
        }
        assert_eq!(tags.len(), 4);
        all_tags.extend(tags);
    }
    all_tags.dedup();
    assert_eq!(all_tags.len(), 2);
    Ok(())
}

async fn a_lost_answer_neither_loses_nor_doubles_the_push(stage: Stage) -> Outcome {
    register(&stage, &["room"]).await?;
    let tap = Tap::before(&stage.server).await?;
    let (_bob, room) = enter(pushing(&stage).origin(tap.url())).await?;
    for reply in [Reply::ForwardThen, Reply::With] {
        tap.once(0, Seen::is_publish, reply(Reply::response(504, "")));
        let message = soon(room.queue_text("once").await?.sent()).await?;
        let push = only_push(&stage);
        let opened = tap_on(&stage.alice, &push.payload()["data"]).await?.ok_or("not found")?;
        assert_eq!(opened.timetoken(), message.timetoken());
    }
    Ok(())
}

async fn a_tap_finds_a_message_far_back_and_not_one_that_borrows_its_id(stage: Stage) -> Outcome {
    register(&stage, &["room"]).await?;
    let (_bob, room) = enter(pushing(&stage)).await?;
    let message = room.send_text("mine").push_data("pubnubChatTimetoken", "1").await?;
    let data = only_push(&stage).payload()["data"].clone();
    let meta = json!({"pubnubChatSendId": data["pubnubChatSendId"]}).to_string();
    for _ in 0..120 {
        stage.publish_raw("eve", "room", r#"{"text":"hers"}"#, Some(&meta)).await?;
    }
    assert_eq!(tap_on(&stage.alice, &data).await?.ok_or("not found")?.text(), "mine");

    stage.owners_room.get_message(&message).await?.ok_or("not stored")?.erase().await?;
    for data in [data, json!({}), json!({"pubnubChatChannel": "room", "pubnubChatTimetoken": "x"})]
    {
        assert_eq!(tap_on(&stage.alice, &data).await?, None);
    }
    Ok(())
}

async fn the_longest_text_is_pushed_and_an_unstored_one_only_with_words(stage: Stage) -> Outcome {
    register(&stage, &["room"]).await?;
    let (_bob, room) = enter(pushing(&stage)).await?;
    for text in ["x".repeat(stage.fitting(32_500)), "\u{1}".repeat(3000)] {
        room.send_text(text).await?;
        assert!(only_push(&stage).payload().to_string().len() < 4096);
    }
    room.send_text("passing").store_in_history(false).await?;
    assert_eq!(stage.server.take_pushes().len(), usize::from(!stage.is_production()));
    Ok(())
}

in_set_ups!([long_poll, production]:
    every_kind_of_message_has_words_and_opens_on_a_tap,
    a_message_and_its_mention_collapse_into_one_notification,
    a_lost_answer_neither_loses_nor_doubles_the_push,
    a_tap_finds_a_message_far_back_and_not_one_that_borrows_its_id,
    the_longest_text_is_pushed_and_an_unstored_one_only_with_words,
);

async fn an_encrypted_messages_push_outlasts_an_outage_and_a_restart(stage: Stage) -> Outcome {
    register(&stage, &["room"]).await?;
    let tap = Tap::before(&stage.server).await?;
    let config = pushing(&stage).origin(tap.url());
    let (bob, room) = enter(config.clone()).await?;
    tap.script(
        |request| if is_push(request) { Reply::json(503, &json!({})) } else { Reply::Forward },
    );
    let message = soon(room.queue_text("secret").await?.sent()).await?;
    bob.close().await?;
    assert_eq!(stage.server.take_pushes(), []);

    tap.script(|_| Reply::Forward);
    let _bob = Chat::connect(config).await?;
    let mut pushes = Vec::new();
    until(async || {
        pushes.extend(stage.server.take_pushes());
        !pushes.is_empty()
    })
    .await;
    let opened = tap_on(&stage.alice, &pushes[0].payload()["data"]).await?.ok_or("not found")?;
    assert_eq!(opened.timetoken(), message.timetoken());
    assert_eq!(stage.room.get_history().await?.items().len(), 1);
    Ok(())
}

in_set_ups!([production]: an_encrypted_messages_push_outlasts_an_outage_and_a_restart);
