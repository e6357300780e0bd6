//! A client with a cipher key.

use std::{fs, path::Path};

use pubnub_chat::{ApnsEnvironment, Attachment, Chat, Encryption, ErrorKind, Link, PushDevice};
use serde_json::{Value, json};

use crate::support::{Outcome, Stage, enter, next, soon, texts, until_list};

const SECRET: &str = "xyzzy";

fn holds_secret(directory: &Path) -> bool {
    let holds = |file: fs::DirEntry| {
        fs::read(file.path()).unwrap().windows(SECRET.len()).any(|bytes| bytes == SECRET.as_bytes())
    };
    fs::read_dir(directory).unwrap().flatten().any(holds)
}

#[tokio::test]
async fn nothing_that_is_typed_travels_in_clear() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, ..) = stage.enter_tapped("bob").await?;
    let (_bob, room) = enter(
        tap.config("bob")
            .cipher_key("key")
            .send_pushes(true)
            .apns_topic("app", ApnsEnvironment::Production),
    )
    .await?;
    let (carol, carols_room) = enter(stage.config("carol").cipher_key("key")).await?;
    carol.register_push_channels(&PushDevice::fcm("phone"), ["room", "carol"]).await?;
    carols_room.join().await?;
    let (mut timeline, mut mentions, mut events) = tokio::try_join!(
        carols_room.live_messages(),
        carol.current_user().on_mentioned(),
        carols_room.on_custom_event::<Value>()
    )?;

    let first = room
        .send_text(SECRET)
        .push_data("hint", SECRET)
        .await?
        .edit_text(format!("{SECRET}!"))
        .await?;
    let mut draft = room.draft();
    draft.update(SECRET);
    draft.add_mention(0..2, Link::user("carol"))?;
    draft.set_quote(Some(&first));
    draft.attach(Attachment::bytes("a.txt", SECRET));
    soon(draft.queue().await?.sent()).await?.report(SECRET).await?;
    room.emit_custom_event(json!({"note": SECRET})).await?;
    assert!(!format!("{:?}", tap.take()).contains(SECRET));
    let pushes = stage.server.take_pushes();
    assert!(pushes.len() == 3 && !format!("{pushes:?}").contains(SECRET));

    assert_eq!(next(&mut events).await?.payload()["note"], SECRET);
    until_list(&mut timeline, |items| texts(items) == ["xyzzy!", "[xy](pn-user://carol)zzy"]).await;
    assert_eq!(timeline.items(), carols_room.get_history().await?.items());
    let second = next(&mut mentions).await?.get_message().await?.unwrap();
    assert_eq!(
        (second.quote().unwrap().text(), second.files()[0].download().await?),
        ("xyzzy!", SECRET.into())
    );
    assert_eq!([first.encryption(), second.encryption()], [Encryption::Decrypted; 2]);
    assert_eq!(carol.live_conversations().await?.total_unread(), 2);
    assert!(stage.room.get_files().await?[0].download().await?.starts_with(b"PNED"));
    Ok(())
}

#[tokio::test]
async fn clear_and_undecryptable_messages_are_marked_and_end_nothing() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, ..) = stage.enter_tapped("eve").await?;
    let (_bob, room) = enter(stage.config("bob").cipher_key("trellis")).await?;
    let (_other, others_room) = enter(stage.config("other").cipher_key("another key")).await?;
    let mut heard = room.on_message_received().await?;
    stage.room.send_text("clear").attach(Attachment::bytes("a", "plain")).await?;
    others_room.send_text("sealed").await?;
    for payload in [
        json!("bare"),
        json!("UE5FRAk="),
        json!("nUbXaPhyKT6EXVQDDDBjzw=="),
        json!({"pn_other": "QX16+TubiRxOV7xpI9gErGU7NgyQykvhg7LUYu6DxAQ=", "pn_fcm": {}}),
    ] {
        tap.publish("eve", "room", &payload).await?;
    }
    let history = room.get_history().await?.into_items();
    let (clear, decrypted, unreadable) =
        (Encryption::Clear, Encryption::Decrypted, Encryption::Undecryptable);
    let expected = [
        ("clear", clear),
        ("", unreadable),
        ("bare", clear),
        ("", unreadable),
        ("Zoë", decrypted),
        ("Zoë", decrypted),
    ];
    assert_eq!(
        history.iter().map(|message| (message.text(), message.encryption())).collect::<Vec<_>>(),
        expected
    );
    for stored in &history {
        assert_eq!(&next(&mut heard).await?, stored);
    }
    assert_eq!(history[0].forward("other").await?.files()[0].download().await?, b"plain");
    assert_eq!(
        room.get_files().await?[0].download().await.unwrap_err().kind(),
        ErrorKind::Decryption
    );

    // Someone without the key can still edit.
    stage.room.get_message(&history[4]).await?.unwrap().edit_text("f".repeat(64)).await?;
    let edited = history[4].refresh().await?.unwrap();
    assert_eq!((edited.text(), edited.encryption()), (&*"f".repeat(64), clear));
    Ok(())
}

#[tokio::test]
async fn the_store_holds_no_plaintext_even_from_before_the_key() -> Outcome {
    let (stage, directory) = (Stage::new().await?, tempfile::tempdir()?);
    let plain = stage.config("bob").retries(0).send_pushes(true).store(directory.path());
    for (config, is_readable) in [(plain.clone(), true), (plain.clone().cipher_key("key"), false)] {
        stage.server.faults().fail_requests(pubnub_chat::Route::Files, 503, usize::MAX);
        let (bob, room) = enter(config).await?;
        room.join().await?;
        stage.room.send_text(SECRET).await?;
        let _views = (bob.live_conversations().await?, room.live_timeline().await?);
        room.queue_text(SECRET)
            .meta(json!({"a": SECRET}))
            .attach(Attachment::bytes(SECRET, SECRET))
            .await?;
        bob.close().await?;
        assert_eq!(holds_secret(directory.path()), is_readable);
    }
    for config in [plain.clone(), plain.clone().cipher_key("wrong")] {
        assert!(Chat::connect(config).await.unwrap_err().message().contains("another cipher key"));
    }
    stage.server.faults().go_offline();
    let bob = Chat::connect(plain.cipher_key("key")).await?;
    assert_eq!(bob.live_conversations().await?.items()[0].last_message().unwrap().text(), SECRET);
    let queued = bob.outbox();
    stage.server.faults().go_online();
    stage.alice.register_push_channels(&PushDevice::fcm("phone"), ["room"]).await?;
    stage.server.faults().clear();
    for queued in &queued {
        assert_eq!(soon(queued.sent()).await?.files()[0].download().await?, SECRET.as_bytes());
    }
    assert_eq!(queued.len(), 2);
    let mut pushes = Vec::new();
    crate::support::until(async || {
        pushes.extend(stage.server.take_pushes());
        pushes.len() == 2
    })
    .await;
    assert!(!format!("{pushes:?}").contains(SECRET));
    Ok(())
}

#[tokio::test]
async fn the_limits_count_what_encryption_adds() -> Outcome {
    let stage = Stage::new().await?;
    let (_bob, room) = enter(stage.config("bob").cipher_key("key")).await?;
    let file = |size| room.send_text("x").attach(Attachment::bytes("a", vec![0; size]));
    assert_eq!(file((5 << 20) - 32).await.unwrap_err().field(), Some("attachment"));
    assert_eq!(room.queue_text("x".repeat(25_000)).await.unwrap_err().field(), Some("message"));
    assert_eq!(
        room.send_text("x".repeat(24_000))
            .await?
            .edit_text("x".repeat(25_000))
            .await
            .unwrap_err()
            .field(),
        Some("text")
    );
    Ok(())
}
