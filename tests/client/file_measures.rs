//! A file's size, and a picture's width and height, before it is downloaded.

use pubnub_chat::{Attachment, Chat, Message, SharedFile};
use serde_json::{Value, json};

use crate::support::{Outcome, Stage, enter, in_set_ups, next, settled, until_list};

type Measures = (Option<u64>, Option<(u32, u32)>);

/// The 24 bytes with which a PNG begins, under a name that says nothing of it.
pub(crate) fn picture(width: u32, height: u32) -> Attachment {
    let header = b"\x89PNG\r\n\x1a\n\0\0\0\x0dIHDR";
    Attachment::bytes(
        "picture",
        [&header[..], &width.to_be_bytes(), &height.to_be_bytes()].concat(),
    )
}

pub(crate) fn measures(message: &Message) -> Vec<Measures> {
    message.files().iter().map(|file: &SharedFile| (file.size(), file.dimensions())).collect()
}

async fn they_come_with_a_message_and_its_forward(stage: Stage) -> Outcome {
    stage.admit_to(["other"]).await?;
    let mut heard = stage.enter("bob").await?.1.on_message_received().await?;
    let sending = stage.room.send_text("look").attach(picture(640, 480));
    let sending = sending.attach(Attachment::bytes("fake.png", "hello"));
    let sent = sending.attach(picture(1 << 20, 1)).attach(picture(0, 7)).await?;
    let expected =
        [(Some(24), Some((640, 480))), (Some(5), None), (Some(24), None), (Some(24), None)];
    let heard = next(&mut heard).await?;
    let copy = heard.forward("other").await?.refresh().await?.ok_or("not stored")?;
    for message in [sent, heard, copy] {
        assert_eq!(measures(&message), expected);
    }
    Ok(())
}

async fn they_outlast_a_restart_in_the_outbox_and_in_the_cache(stage: Stage) -> Outcome {
    let directory = tempfile::tempdir()?;
    let (config, link) =
        (stage.config("bob").store(directory.path()), stage.server.faults_for("bob"));
    let (bob, room) = enter(config.clone()).await?;
    link.go_offline();
    room.queue_text("look").attach(picture(30, 20)).await?;
    bob.close().await?;

    link.go_online();
    let (bob, room) = enter(config.clone()).await?;
    let mut shown = room.live_messages().await?;
    until_list(&mut shown, |all| all.len() == 1).await;
    settled(&bob).await;
    bob.close().await?;

    link.go_offline();
    let cached = Chat::connect(config).await?.channel("room").live_messages().await?;
    assert_eq!(measures(&cached.items()[0]), [(Some(24), Some((30, 20)))]);
    Ok(())
}

async fn a_false_claim_costs_only_itself_and_no_forward_repeats_it(stage: Stage) -> Outcome {
    stage.admit_to(["other"]).await?;
    let honest = stage.room.send_text("look").attach(picture(3, 2)).await?;
    let entry = |size: Value, width: Value| {
        json!({
            "id": honest.files()[0].id(), "name": "picture", "pubnubChatSize": size,
            "pubnubChatWidth": width, "pubnubChatHeight": 9,
        })
    };
    let mut files = vec![entry(json!(7), json!(65_535))];
    files.extend([json!(0), json!(65_536), json!(-1), json!("5")].map(|bad| entry(json!(7), bad)));
    files.extend([json!(u64::MAX), json!(0.5), json!([])].map(|bad| entry(bad, json!(null))));
    stage.publish("eve", "room", &json!({"type": "text", "text": "", "files": files})).await?;

    let read = stage.room.get_history().await?.into_items().pop().ok_or("not stored")?;
    let expected = [&[(Some(7), Some((65_535, 9)))][..], &[(Some(7), None); 4], &[(None, None); 3]];
    assert_eq!(measures(&read), expected.concat());
    assert_eq!(measures(&read.forward("other").await?), [(Some(24), Some((3, 2))); 8]);
    Ok(())
}

in_set_ups!([long_poll, production]:
    they_come_with_a_message_and_its_forward,
    they_outlast_a_restart_in_the_outbox_and_in_the_cache,
    a_false_claim_costs_only_itself_and_no_forward_repeats_it,
);
