//! The production set-up is as strict as other tests take it to be.

use pubnub_chat::{Chat, Encryption, ErrorKind, Permissions};
use serde_json::json;

use crate::support::{Outcome, Stage, enter, in_set_ups};

async fn a_member_can_do_only_what_the_test_names(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    stage.owner.create_channel("vault").await?;
    for error in [
        bob.get_channel("vault").await.unwrap_err(),
        room.update().name("Mine").await.unwrap_err(),
        room.add_members(["eve"]).await.unwrap_err(),
        room.delete().await.unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::AccessDenied);
    }
    assert!(stage.publish("eve", "vault", &json!("hi")).await.is_err());

    stage.beyond_member(&["alice"], "room", Permissions::UPDATE).await?;
    stage.room.update().name("Hall").await?;
    assert!(stage.enter("bob").await?.1.update().name("Mine").await.is_err());
    stage.create_channel("other").await?.send_text("hi").await?;
    assert!(stage.enter("bob").await?.0.get_channel("other").await?.is_some());
    Ok(())
}

async fn a_restart_finds_its_store_and_another_device_does_not(stage: Stage) -> Outcome {
    let phone = stage.config("bob");
    let ((bob, room), (laptop, _)) = (enter(phone.clone()).await?, stage.enter("bob").await?);
    stage.server.faults_for("bob").go_offline();
    room.queue_text("later").await?;
    bob.close().await?;
    assert_eq!((Chat::connect(phone).await?.outbox().len(), laptop.outbox().len()), (1, 0));
    Ok(())
}

in_set_ups!([production]:
    a_member_can_do_only_what_the_test_names,
    a_restart_finds_its_store_and_another_device_does_not,
);

async fn raw_writes_arrive_under_the_key_or_in_clear(stage: Stage) -> Outcome {
    stage.publish_raw("eve", "room", r#"{ "text": "raw" }"#, Some(r#"{"a": 1}"#)).await?;
    stage.publish_in_clear("eve", "room", r#""clear""#, None).await?;
    let [raw, clear] = &stage.room.get_history().await?.into_items()[..] else { panic!("not two") };
    let usual = if stage.is_production() { Encryption::Decrypted } else { Encryption::Clear };
    assert_eq!((raw.text(), raw.encryption(), raw.meta()), ("raw", usual, Some(&json!({"a": 1}))));
    assert_eq!((clear.text(), clear.encryption()), ("clear", Encryption::Clear));

    stage.add_raw_action("eve", raw, "edited", &stage.sealed("new")).await?;
    let edited = raw.refresh().await?.unwrap();
    assert_eq!((edited.text(), edited.encryption()), ("new", usual));
    assert_eq!(edited.edited_by().unwrap(), "eve");
    Ok(())
}

in_set_ups!([long_poll, production]: raw_writes_arrive_under_the_key_or_in_clear);
