//! Filling the cache with a channel's past.

use std::{fs, sync::Arc};

use parking_lot::Mutex;
use pubnub_chat::{ErrorKind, Message, Route};
use serde_json::json;

use crate::{
    search::Device,
    store_formats::run_sql,
    support::{Outcome, Reply, Seen, Stage, Tap, ids, in_set_ups, send_all, soon, texts, until},
};

/// The room as far back as it scrolls offline, and whether that is its beginning.
async fn offline(stage: &Stage, bob: Device) -> Outcome<(Vec<String>, bool)> {
    stage.server.faults_for("bob").go_offline();
    let bob = bob.restart().await?;
    let mut list = bob.room.live_messages().await?;
    while matches!(soon(list.load_older(100)).await, Ok(true)) {}
    list.try_recv();
    Ok((texts(list.items()).into_iter().map(str::to_owned).collect(), !list.has_older()))
}

/// Whether the bounds of one of these requests include `message`.
fn asks_for(requests: &[Seen], message: &Message) -> bool {
    let at = message.timetoken().as_u64();
    requests.iter().filter(|seen| seen.is_history()).any(|seen| {
        let bound = |name| seen.query.get(name).map(|bound| bound.parse::<u64>().unwrap());
        bound("end").is_none_or(|end| end <= at) && bound("start").is_none_or(|start| at < start)
    })
}

async fn it_is_cancelled_by_a_drop_and_resumes_after_a_restart(stage: Stage) -> Outcome {
    let (tap, all) = (Tap::before(&stage.server).await?, ids("text ", 130));
    let bob = Device::with(stage.config("bob").origin(tap.url())).await?;
    let sent = send_all(&stage.room, &all).await?;
    sent[0].edit_text("edited").await?;
    let second_page = sent[30].timetoken().to_string();
    let is_second = move |seen: &Seen| seen.query.get("start") == Some(&second_page);
    let stalls = is_second.clone();
    tap.script(move |seen| if stalls(seen) { Reply::Never } else { Reply::Forward });
    let progress = Arc::new(Mutex::new(Vec::new()));
    let download = |bob: &Device| {
        let progress = progress.clone();
        bob.room.download_history().on_progress(move |count, at| progress.lock().push((count, at)))
    };
    tokio::select! {
        ended = download(&bob) => panic!("{ended:?}"),
        () = until(async || tap.count(&is_second) > 0) => {}
    }
    assert_eq!(progress.lock().last(), Some(&(100, sent[30].timetoken())));

    tap.script(|_| Reply::Forward);
    let bob = bob.restart().await?;
    tap.take();
    let done = download(&bob).await?;
    assert_eq!((done.message_count(), done.is_capped()), (130, false));
    assert_eq!(progress.lock().last(), Some(&(130, sent[0].timetoken())));
    let requests = tap.take();
    assert!(sent[30..].iter().all(|cached| !asks_for(&requests, cached)));

    assert_eq!(bob.room.download_history().await?, done);
    assert_eq!(tap.count(Seen::is_history), 1, "it only looks for newer messages");
    assert_eq!(bob.find("edited").await?, ["{edited}"]);
    let (shown, is_whole) = offline(&stage, bob).await?;
    assert_eq!((&shown[1..], is_whole), (&all[1..], true));
    Ok(())
}

async fn it_fills_only_the_holes_and_goes_on_after_a_failure(stage: Stage) -> Outcome {
    let (tap, all) = (Tap::before(&stage.server).await?, ids("text ", 20));
    let bob = Device::with(stage.config("bob").origin(tap.url())).await?;
    let sent = send_all(&stage.room, &all).await?;
    bob.view("room").await?;
    bob.chat.close().await?;
    let lose = format!("DELETE FROM messages WHERE timetoken = {}", sent[5].timetoken());
    let garble =
        format!("UPDATE messages SET checksum = 0 WHERE timetoken = {}", sent[9].timetoken());
    run_sql(&bob.store, "cache.db", &format!("{lose}; {garble}"))?;
    let bob = bob.restart().await?;

    stage.server.faults_for("bob").fail_requests(Route::History, 500, 1);
    assert_eq!(bob.room.download_history().await.unwrap_err().kind(), ErrorKind::Service);
    tap.take();
    assert_eq!(bob.room.download_history().await?.message_count(), 20);
    let requests = tap.take();
    assert!((0..20).filter(|nth| asks_for(&requests, &sent[*nth])).eq([5, 9]));
    assert_eq!(offline(&stage, bob).await?, (all, true));
    Ok(())
}

async fn it_says_when_the_cap_stops_it_and_keeps_the_newest(stage: Stage) -> Outcome {
    const CAP: u64 = 256 << 10;
    stage.create_channel("other").await?.send_text("elsewhere").await?;
    let bob = Device::with(stage.config("bob").cache_size(CAP)).await?;
    let all = ids(&"x".repeat(8000), 40);
    send_all(&stage.room, &all).await?;
    bob.view("other").await?;

    let done = bob.room.download_history().await?;
    assert!(done.is_capped() && done.message_count() >= 10, "{done:?}");
    assert_eq!(bob.room.download_history().await?, done);
    assert!(!bob.chat.search_messages("x").in_channel("room").await?.is_complete());
    assert_eq!(bob.find("elsewhere").await?, ["{elsewhere}"]);
    assert!(fs::metadata(bob.path().join("cache.db"))?.len() <= CAP);
    let newest = all[40 - usize::try_from(done.message_count())?..].to_vec();
    assert!(offline(&stage, bob).await? == (newest, false));
    Ok(())
}

async fn repeats_and_other_payloads_are_left_out(stage: Stage) -> Outcome {
    let bob = Device::new(&stage).await?;
    assert_eq!(bob.room.download_history().await?.message_count(), 0);
    for _ in 0..2 {
        let (text, meta) = (r#"{"type":"text","text":"once"}"#, r#"{"pubnubChatSendId":"a"}"#);
        stage.publish_raw("eve", "room", text, Some(meta)).await?;
        stage.publish("eve", "room", &json!({"type": "typing", "value": true})).await?;
    }
    assert_eq!(bob.room.download_history().await?.message_count(), 1);
    let found = bob.chat.search_messages("once").await?;
    assert_eq!(found.items(), stage.room.get_history().await?.items());
    Ok(())
}

in_set_ups!([long_poll, production]:
    it_is_cancelled_by_a_drop_and_resumes_after_a_restart,
    it_fills_only_the_holes_and_goes_on_after_a_failure,
    it_says_when_the_cap_stops_it_and_keeps_the_newest,
    repeats_and_other_payloads_are_left_out,
);

#[tokio::test]
async fn it_brings_back_no_channel_that_the_user_has_left() -> Outcome {
    let stage = Stage::new().await?;
    let bob = Device::new(&stage).await?;
    bob.room.join().await?;
    stage.room.send_text("members only").await?;
    bob.room.leave().await?;
    assert_eq!(bob.room.download_history().await.unwrap_err().kind(), ErrorKind::Store);
    assert!(bob.finds_no("members").await?);
    Ok(())
}
