//! A forward has files of its own, and those of other programs still read.

use pubnub_chat::{Attachment, ErrorKind, Message, Permissions, Route, builders::SendText};
use serde_json::{Value, json};

use crate::support::{Outcome, Stage, in_set_ups};

async fn with_file(stage: &Stage) -> Outcome<Message> {
    let file = Attachment::bytes("a.txt", "contents").mime_type("text/x-note");
    Ok(stage.room.send_text("look").attach(file).await?)
}

async fn stored(stage: &Stage, channel: &str) -> Outcome<usize> {
    Ok(stage.owner.channel(channel).get_files().await?.len())
}

async fn those_who_cannot_read_the_first_channel_open_the_files(stage: Stage) -> Outcome {
    stage.admit_to(["other"]).await?;
    stage.beyond_member(&["alice"], "private", Permissions::READ | Permissions::WRITE).await?;
    let private = stage.alice.channel("private");
    let original = private.send_text("look").attach(Attachment::bytes("a.txt", "contents")).await?;
    original.forward("other").await?;

    let (bob, _) = stage.enter("bob").await?;
    let copy = bob.channel("other").get_history().await?.into_items().remove(0);
    let [file] = copy.files() else { panic!("{copy:?}") };
    assert_eq!(copy.original_channel_id().ok_or("not a forward")?, "private");
    assert_eq!((file.channel_id().as_str(), file.name()), ("other", "a.txt"));
    assert_eq!(file.download().await?, b"contents");
    assert_eq!(bob.channel("private").get_files().await.is_err(), stage.is_production());
    Ok(())
}

async fn erasing_one_leaves_the_files_of_the_others(stage: Stage) -> Outcome {
    stage.admit_to(["second", "third"]).await?;
    for channel in ["room", "second"] {
        stage.beyond_member(&["alice"], channel, Permissions::DELETE).await?;
    }
    let original = with_file(&stage).await?;
    let second = original.forward("second").await?;
    let third = second.forward("third").await?.refresh().await?.ok_or("not stored")?;
    second.refresh().await?.ok_or("not stored")?.erase().await?;
    assert_eq!(original.files()[0].download().await?, b"contents");
    original.erase().await?;

    assert_eq!([stored(&stage, "room").await?, stored(&stage, "second").await?], [0, 0]);
    assert_eq!(third.files()[0].download().await?, b"contents");
    assert_eq!(third.files()[0].mime_type(), Some("text/x-note"));
    Ok(())
}

async fn a_missing_file_is_left_out_and_an_outage_sends_nothing(stage: Stage) -> Outcome {
    stage.admit_to(["other"]).await?;
    stage.beyond_member(&["alice"], "room", Permissions::DELETE).await?;
    let files = ["a", "b"].map(|name| Attachment::bytes(name, name));
    let original = files.into_iter().fold(stage.room.send_text("x"), SendText::attach);
    let original = original.await?;

    stage.server.faults().fail_requests(Route::Files, 503, usize::MAX);
    assert_eq!(original.forward("other").await.unwrap_err().kind(), ErrorKind::Service);
    stage.server.faults().clear();
    original.files()[0].delete().await?;
    let copy = original.forward("other").await?;
    let [file] = copy.files() else { panic!("{copy:?}") };
    assert_eq!(file.download().await?, b"b");
    assert_eq!(stage.alice.channel("other").get_history().await?.items().len(), 1);
    Ok(())
}

async fn a_forward_that_only_lists_files_reads_them_and_never_deletes_them(
    stage: Stage,
) -> Outcome {
    stage.admit_to(["other"]).await?;
    stage.beyond_member(&["alice"], "other", Permissions::DELETE).await?;
    let original = with_file(&stage).await?;
    let ours = original.forward("other").await?;
    let listing = |message: &Message, channel: Value| {
        let entry =
            json!({"id": message.files()[0].id(), "name": "a.txt", "pubnubChatChannel": channel});
        json!({"type": "text", "text": "again", "files": [entry]}).to_string()
    };
    let meta = json!({"originalChannelId": "room", "pubnubChatSendId": "copied.along"}).to_string();
    // As an earlier release forwards, and as an official SDK passes on a forward of this one.
    for payload in [listing(&original, Value::Null), listing(&ours, json!("other"))] {
        stage.publish_raw("alice", "other", &payload, Some(&meta)).await?;
        let history = stage.alice.channel("other").get_history().await?;
        let theirs = history.items().last().ok_or("not stored")?;
        assert_eq!(theirs.text(), "again");
        theirs.erase().await?;
        assert_eq!(theirs.files()[0].download().await?, b"contents");
    }
    Ok(())
}

in_set_ups!([long_poll, production]:
    those_who_cannot_read_the_first_channel_open_the_files,
    erasing_one_leaves_the_files_of_the_others,
    a_missing_file_is_left_out_and_an_outage_sends_nothing,
    a_forward_that_only_lists_files_reads_them_and_never_deletes_them,
);
