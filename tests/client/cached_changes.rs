//! One's own changes reach the store while no view is open.

use pubnub_chat::{Channel, Chat, Config, Message, Route};
use tempfile::{TempDir, tempdir};

use crate::{
    cache_damage::confirmed,
    conversations::shown,
    store_formats::{holds, run_sql},
    support::{Outcome, Stage, enter, ids, send_all, soon, texts, until},
};

const SECRET: &str = "never to be seen again";

async fn bob_in_the_room(stage: &Stage) -> Outcome<(TempDir, Config, Chat, Channel)> {
    let store = tempdir()?;
    let config = stage.config("bob").retries(0).store(store.path());
    let (bob, room) = enter(config.clone()).await?;
    room.join().await?;
    Ok((store, config, bob, room))
}

/// Opens the conversation list and the channel's messages, and closes them.
async fn view(chat: &Chat, channel: &Channel) -> Outcome {
    drop(confirmed(chat.live_conversations().await?).await);
    drop(confirmed(channel.live_messages().limit(100).await?).await);
    Ok(())
}

async fn restart_offline(stage: &Stage, chat: Chat, config: Config) -> Outcome<Chat> {
    chat.close().await?;
    stage.server.faults_for("bob").go_offline();
    Ok(Chat::connect(config).await?)
}

#[tokio::test]
async fn an_erased_text_is_in_no_view_and_in_no_file() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config, bob, room) = bob_in_the_room(&stage).await?;
    room.send_text("before").await?;
    let message = soon(room.queue_text(SECRET).await?.sent()).await?;
    view(&bob, &room).await?;
    until(async || holds(store.path(), SECRET)).await;

    message.erase().await?;
    assert!(!holds(store.path(), SECRET));
    let bob = restart_offline(&stage, bob, config).await?;
    assert!(!holds(store.path(), SECRET));
    let timeline = bob.channel("room").live_messages().await?;
    assert_eq!((texts(timeline.items()), timeline.has_older()), (vec!["before"], false));
    let list = bob.live_conversations().await?;
    assert_eq!(shown(list.items()), [("room", "before", 0)]);
    Ok(())
}

#[tokio::test]
async fn no_copy_of_an_erased_text_stays_behind_in_a_page() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config, bob, room) = bob_in_the_room(&stage).await?;
    let all: Vec<_> = ids("text ", 60).iter().map(|text| text.repeat(20)).collect();
    let sent = send_all(&room, &all).await?;
    // Rows that are added at the front move the others from page to page.
    let timeline = room.live_messages().limit(3).await?;
    while timeline.load_older(3).await? {}
    drop(timeline);

    for message in sent.iter().step_by(4) {
        message.erase().await?;
        assert!(!holds(store.path(), &message.text()[..10]));
    }
    let bob = restart_offline(&stage, bob, config).await?;
    let kept = all.chunks(4).flat_map(|four| &four[1..]);
    let timeline = bob.channel("room").live_messages().limit(100).await?;
    assert!(kept.eq(texts(timeline.items())));
    Ok(())
}

#[tokio::test]
async fn erasing_a_parent_drops_its_cached_thread() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config, bob, room) = bob_in_the_room(&stage).await?;
    let parent = room.send_text("parent").await?;
    parent.reply_in_thread(SECRET).await?;
    let thread = parent.thread()?;
    view(&bob, &thread).await?;
    until(async || holds(store.path(), SECRET)).await;

    parent.erase().await?;
    assert!(!holds(store.path(), SECRET));
    let bob = restart_offline(&stage, bob, config).await?;
    assert_eq!(bob.channel(thread.id()).live_timeline().await?.items(), []);
    Ok(())
}

#[tokio::test]
async fn erasing_drops_a_text_that_the_outbox_keeps_for_its_mentions() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config, bob, room) = bob_in_the_room(&stage).await?;
    let message = room.send_text(SECRET).await?;
    stage.server.faults_for("bob").fail_requests(Route::Publish, 429, usize::MAX);
    room.queue_text(SECRET).await?;
    bob.close().await?;
    let as_sent = format!(
        r#"UPDATE sends SET sent_at = {}, options = '{{"mentions":["alice"]}}'"#,
        message.timetoken()
    );
    run_sql(&store, "outbox.db", &as_sent)?;

    let (_bob, room) = enter(config).await?;
    assert!(holds(store.path(), SECRET));
    room.get_message(message.timetoken()).await?.unwrap().erase().await?;
    assert!(!holds(store.path(), SECRET));
    Ok(())
}

#[tokio::test]
async fn edits_deletions_and_reactions_show_after_an_offline_restart() -> Outcome {
    let stage = Stage::new().await?;
    let (_store, config, bob, room) = bob_in_the_room(&stage).await?;
    let sent = send_all(&room, &ids("text ", 4)).await?;
    let disliked = sent[1].toggle_reaction("👍").await?;
    view(&bob, &room).await?;

    sent[0].toggle_reaction("👍").await?;
    disliked.toggle_reaction("👍").await?;
    sent[2].edit_text("edited").await?;
    sent[3].delete().await?;

    let bob = restart_offline(&stage, bob, config).await?;
    let timeline = bob.channel("room").live_messages().await?;
    let having = |quality: fn(&Message) -> bool| {
        timeline.items().iter().filter(|it| quality(it)).map(Message::text).collect::<Vec<_>>()
    };
    assert_eq!(having(|message| message.has_user_reaction("👍")), ["text 00000"]);
    assert_eq!(having(Message::is_edited), ["edited"]);
    assert_eq!(having(Message::is_deleted), ["text 00003"]);
    let list = bob.live_conversations().await?;
    assert_eq!(shown(list.items()), [("room", "edited", 0)]);

    stage.server.faults_for("bob").clear();
    assert_eq!(shown(confirmed(list).await.items()), [("room", "edited", 0)]);
    Ok(())
}
