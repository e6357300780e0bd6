//! Files that were seen, sent or queued show offline, and those that are gone leave no trace.

use std::fs;

use pubnub_chat::{Attachment, Channel, Chat, Config, ErrorKind, Message, Permissions, SharedFile};
use serde_json::json;
use tempfile::{TempDir, tempdir};

use crate::{
    store_formats::{holds, run_sql},
    support::{Outcome, Stage, enter, ids, in_set_ups, send_all, soon, until, until_list},
};

const PIXELS: &str = "the pixels of a cat";

async fn device(stage: &Stage) -> Outcome<(TempDir, Config, Chat, Channel)> {
    let store = tempdir()?;
    let config = stage.config("bob").retries(0).store(store.path());
    let (bob, room) = enter(config.clone()).await?;
    Ok((store, config, bob, room))
}

async fn post(room: &Channel, contents: impl Into<Vec<u8>>) -> Outcome<Message> {
    Ok(room.send_text("look").attach(Attachment::bytes("whiskers.png", contents)).await?)
}

async fn as_seen_in(room: &Channel, message: &Message) -> Outcome<Message> {
    Ok(room.get_message(message).await?.ok_or("not stored")?)
}

/// Whether it can be had with no network.
async fn is_cached(stage: &Stage, file: &SharedFile) -> bool {
    stage.server.faults().go_offline();
    let outcome = file.download().await;
    stage.server.faults().go_online();
    outcome.is_ok()
}

async fn pictures_that_were_seen_sent_or_queued_show_after_an_offline_start(
    stage: Stage,
) -> Outcome {
    let (store, config, bob, room) = device(&stage).await?;
    post(&stage.room, PIXELS).await?;
    post(&stage.room, "never opened").await?;
    post(&room, "sent").await?;
    let timeline = room.live_messages().await?;
    timeline.items()[0].files()[0].download().await?;
    stage.cut_off(&bob).await;
    room.queue_text("later").attach(Attachment::bytes("b.png", "queued")).await?;
    bob.close().await?;
    for secret in [PIXELS, "whiskers"] {
        assert_eq!(holds(store.path(), secret), !stage.is_production(), "{secret}");
    }

    let bob = Chat::connect(config).await?;
    let timeline = bob.channel("room").live_messages().await?;
    let file = |at: usize| timeline.items()[at].files()[0].download();
    let (report, reports) = std::sync::mpsc::channel();
    let seen = file(0).on_progress(move |done, total| report.send((done, total)).unwrap());
    assert_eq!(seen.await?, PIXELS.as_bytes());
    assert!(reports.try_iter().eq([(19, 19)]));
    assert!(file(1).await.is_err());
    assert_eq!(file(2).await?, b"sent");
    assert_eq!(bob.outbox()[0].file_contents(), [b"queued"]);
    Ok(())
}

async fn a_false_listing_neither_gets_nor_spoils_a_cached_file(stage: Stage) -> Outcome {
    let (_store, _, bob, room) = device(&stage).await?;
    let real = as_seen_in(&room, &post(&stage.room, PIXELS).await?).await?;
    let id = real.files()[0].id();
    real.files()[0].download().await?;

    stage.admit_to(["other"]).await?;
    let listing =
        |name| json!({"type": "text", "text": "x", "files": [{"id": id, "name": name, "url": ""}]});
    stage.publish("eve", "room", &listing("other.exe")).await?;
    stage.publish("eve", "other", &listing("whiskers.png")).await?;
    for channel in ["room", "other"] {
        let forged = bob.channel(channel).get_history().await?.into_items().pop().ok_or("none")?;
        assert_eq!(forged.files()[0].download().await.unwrap_err().kind(), ErrorKind::NotFound);
    }
    // Under a key, a listing in clear gives the ciphertext.
    stage.publish_in_clear("eve", "room", &listing("whiskers.png").to_string(), None).await?;
    let clear = room.get_history().await?.into_items().pop().ok_or("none")?;
    assert_eq!(clear.files()[0].download().await? == PIXELS.as_bytes(), !stage.is_production());

    stage.server.faults().go_offline();
    assert_eq!(real.files()[0].download().await?, PIXELS.as_bytes());
    Ok(())
}

async fn no_removal_leaves_a_file_even_if_its_download_ends_later(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::DELETE).await?;
    for removal in ["delete", "erase", "leave", "leave and join", "clear", "sign out"] {
        for is_under_way in [false, true] {
            let (store, _, bob, room) = device(&stage).await?;
            room.join().await?;
            let message = as_seen_in(&room, &post(&stage.room, PIXELS.repeat(9)).await?).await?;
            let file = &message.files()[0];
            let mut download = file.download().stream();
            download.next().await.ok_or("empty")??;
            if !is_under_way {
                while download.next().await.is_some() {}
                assert!(is_cached(&stage, file).await);
            }
            match removal {
                "delete" => file.delete().await?,
                "erase" => message.erase().await?,
                "leave" => drop(room.leave().await?),
                "leave and join" => drop((room.leave().await?, room.join().await?)),
                "clear" => bob.clear_store().await?,
                _ => drop(bob.sign_out().await?),
            }
            while download.next().await.is_some() {}
            assert!(!is_cached(&stage, file).await, "{removal}, {is_under_way}");
            for trace in [PIXELS, "whiskers"] {
                assert!(!holds(store.path(), trace), "{removal}, {is_under_way}");
            }
        }
    }
    Ok(())
}

in_set_ups!([long_poll, production]:
    pictures_that_were_seen_sent_or_queued_show_after_an_offline_start,
    a_false_listing_neither_gets_nor_spoils_a_cached_file,
    no_removal_leaves_a_file_even_if_its_download_ends_later,
);

#[tokio::test]
async fn files_make_room_for_each_other_and_push_out_no_message() -> Outcome {
    const CAP: u64 = 512 << 10;
    let (stage, store) = (Stage::new().await?, tempdir()?);
    let config = stage.config("bob").retries(0).store(store.path()).cache_size(CAP);
    let (bob, room) = enter(config.clone()).await?;
    send_all(&stage.room, &ids("m", 10)).await?;
    for kib in [150, 150, 150, 600] {
        post(&stage.room, vec![7; kib << 10]).await?;
    }
    let timeline = room.live_messages().await?;
    let file = |at: usize| &timeline.items()[10 + at].files()[0];
    for at in [0, 1, 0, 2, 3] {
        file(at).download().await?;
    }
    for (at, is_kept) in [true, false, true, false].into_iter().enumerate() {
        assert_eq!(is_cached(&stage, file(at)).await, is_kept, "{at}");
    }
    bob.close().await?;
    assert!(fs::metadata(store.path().join("cache.db"))?.len() <= CAP);

    // A smaller cap takes the room from the files.
    let bob = Chat::connect(config.clone().cache_size(CAP / 2)).await?;
    drop(bob.live_conversations().await?);
    bob.close().await?;
    assert!(fs::metadata(store.path().join("cache.db"))?.len() <= CAP / 2);
    stage.server.faults().go_offline();
    let bob = Chat::connect(config).await?;
    assert_eq!(soon(bob.channel("room").live_messages()).await?.items().len(), 14);
    Ok(())
}

#[tokio::test]
async fn a_file_goes_with_a_message_that_someone_else_has_erased() -> Outcome {
    let stage = Stage::new().await?;
    let (store, _, bob, room) = device(&stage).await?;
    stage.room.send_text("before").await?;
    let message = post(&stage.room, PIXELS).await?;
    stage.room.send_text("after").await?;
    let mut timeline = room.live_messages().await?;
    timeline.items()[1].files()[0].download().await?;
    assert!(holds(store.path(), PIXELS));

    message.erase().await?;
    bob.reconnect();
    until_list(&mut timeline, |messages| messages.len() == 2).await;
    until(async || !holds(store.path(), PIXELS)).await;
    Ok(())
}

#[tokio::test]
async fn a_damaged_file_is_downloaded_again() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config, bob, room) = device(&stage).await?;
    let message = post(&room, PIXELS).await?;
    bob.close().await?;
    run_sql(&store, "cache.db", "UPDATE download_contents SET data = zeroblob(19)")?;

    let (_bob, room) = enter(config).await?;
    let message = as_seen_in(&room, &message).await?;
    assert!(!is_cached(&stage, &message.files()[0]).await);
    assert_eq!(message.files()[0].download().await?, PIXELS.as_bytes());
    assert!(is_cached(&stage, &message.files()[0]).await);
    Ok(())
}
