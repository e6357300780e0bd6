//! A client with a store.

use std::{fs, path::Path};

use pubnub_chat::{Channel, Chat, Config, ErrorKind, LiveList, Outgoing, Route, SendState};
use tempfile::{TempDir, tempdir};

use crate::{
    conversations::{busy_bob, shown},
    outbox::rows,
    support::{
        Outcome, Reply, Stage, Tap, enter, ids, in_set_ups, send_all, soon, texts, until,
        until_list, user_ids,
    },
};

async fn until_fresh<T: Clone + PartialEq>(list: &mut LiveList<T>) {
    while list.is_stale() {
        soon(list.next()).await.unwrap();
    }
}

/// The room, with no request.
async fn cached_room(chat: &Chat) -> Outcome<Channel> {
    Ok(chat.live_conversations().await?.get("room").ok_or("not cached")?.channel().clone())
}

fn holds(directory: &Path, text: &str) -> bool {
    let contains =
        |bytes: Vec<u8>| bytes.windows(text.len()).any(|window| window == text.as_bytes());
    fs::read_dir(directory).unwrap().any(|file| contains(fs::read(file.unwrap().path()).unwrap()))
}

/// Bob's store, with the room in its cache and the text `unsent` in its outbox.
async fn store_with_a_text(stage: &Stage) -> Outcome<(TempDir, Config)> {
    let directory = tempdir()?;
    let config = stage.config("bob").store(directory.path());
    let (bob, room) = enter(config.clone()).await?;
    room.join().await?;
    drop(bob.live_conversations().await?);
    stage.server.faults_for("bob").fail_requests(Route::Publish, 429, usize::MAX);
    room.queue_text("unsent").await?;
    bob.close().await?;
    Ok((directory, config))
}

async fn everything_opens_from_the_store_with_no_answer_and_then_converges(
    stage: Stage,
) -> Outcome {
    stage.beyond_member_direct("alice", "bob").await?;
    let directory = tempdir()?;
    let tap = Tap::before(&stage.server).await?;
    let config = stage.config("bob").origin(tap.url()).store(directory.path().join("new/nested"));
    let (bob, room) = enter(config.clone()).await?;
    room.join().await?;
    let direct = stage.alice.create_direct_conversation("bob").await?.channel().clone();
    let mut all = ids("text ", 60);
    let sent = send_all(&stage.room, &all[..59]).await?;
    let (mut list, members) = (bob.live_conversations().await?, room.live_members().await?);
    let mut timeline = room.live_messages().await?;
    assert!(!list.is_stale() && !members.is_stale());
    assert_eq!(texts(timeline.items()), all[34..59], "the list has read these");
    until_fresh(&mut timeline).await;
    timeline.load_older(20).await?;
    stage.room.send_text(&all[59]).await?;
    sent[58].edit_text("edited").await?;
    "edited".clone_into(&mut all[58]);
    until_list(&mut timeline, |rows| texts(rows) == all[14..]).await;
    until_list(&mut list, |rows| rows[0].unread_count() == 60).await;
    bob.close().await?;

    tap.script(|_| Reply::Never);
    tap.take();
    let bob = Chat::connect(config.max_reconnect_delay(crate::support::FOR_EVER)).await?;
    assert_eq!((bob.current_user().name(), tap.take().len()), (Some("bob"), 0));
    let mut list = soon(bob.live_conversations()).await?;
    assert_eq!(shown(list.items()), [("room", "text 00059", 60), (direct.id().as_str(), "", 0)]);
    assert_eq!(list.items()[1].peer().unwrap().name(), Some("alice"));
    let room = list.items()[0].channel().clone();
    let (mut members, mut timeline) =
        (soon(room.live_members()).await?, soon(room.live_messages()).await?);
    assert_eq!(
        (user_ids(members.items()), texts(timeline.items())),
        (vec!["bob"], all[35..].iter().map(String::as_str).collect())
    );
    assert!(soon(timeline.load_older(100)).await?);
    timeline.try_recv();
    assert_eq!(texts(timeline.items()), all[14..]);
    assert!(
        list.is_stale() && members.is_stale() && timeline.is_stale() && !list.items()[0].is_exact()
    );

    sent[20].edit_text("changed").await?;
    stage.room.join().await?;
    direct.send_text("hello").await?;
    stage.admin.set_user("bob").name("Bob").await?;
    tap.script(|_| Reply::Forward);
    bob.reconnect();
    tokio::join!(until_fresh(&mut list), until_fresh(&mut members), until_fresh(&mut timeline));
    assert_eq!(
        shown(list.items()),
        [(direct.id().as_str(), "hello", 1), ("room", "text 00059", 60)]
    );
    assert_eq!(
        (user_ids(members.items()), timeline.items()[6].text()),
        (vec!["alice", "bob"], "changed")
    );
    until(async || bob.current_user().name() == Some("Bob")).await;
    Ok(())
}

async fn a_hole_between_two_visits_is_never_shown_as_continuous(stage: Stage) -> Outcome {
    let directory = tempdir()?;
    let config = stage.config("bob").store(directory.path());
    let all = ids("text ", 200);
    for visit in [&all[..10], &all[10..]] {
        send_all(&stage.room, visit).await?;
        let (bob, room) = enter(config.clone()).await?;
        room.join().await?;
        until_fresh(&mut bob.live_conversations().await?).await;
        until_fresh(&mut room.live_messages().await?).await;
        bob.close().await?;
    }
    stage.server.faults().go_offline();
    let bob = Chat::connect(config).await?;
    let mut timeline = cached_room(&bob).await?.live_messages().limit(100).await?;
    assert_eq!(texts(timeline.items()), all[175..]);
    assert_eq!(soon(timeline.load_older(25)).await.unwrap_err().kind(), ErrorKind::Network);

    stage.server.faults().go_online();
    until_fresh(&mut timeline).await;
    while timeline.load_older(40).await? {}
    timeline.try_recv();
    assert_eq!(texts(timeline.items()), all);
    Ok(())
}

async fn messages_scrolled_to_in_the_cache_are_corrected(stage: Stage) -> Outcome {
    let directory = tempdir()?;
    let sent = send_all(&stage.room, &ids("text ", 30)).await?;
    let (_bob, room) = enter(stage.config("bob").store(directory.path())).await?;
    drop(room.live_messages().limit(30).await?);
    sent[0].edit_text("edited").await?;
    let mut timeline = room.live_messages().limit(5).await?;
    until_fresh(&mut timeline).await;
    timeline.load_older(50).await?;
    until_list(&mut timeline, |rows| rows.len() == 30 && rows[0].text() == "edited").await;
    Ok(())
}

async fn failed_texts_and_read_positions_are_kept_too(stage: Stage) -> Outcome {
    let (_directory, config) = store_with_a_text(&stage).await?;
    let theirs = stage.room.send_text("theirs").await?;
    stage.server.faults_for("bob").fail_requests(Route::Publish, 403, stage.tries_when_refused());
    let bob = Chat::connect(config.clone()).await?;
    soon(bob.outbox()[0].sent()).await.unwrap_err();
    let mut list = bob.live_conversations().await?;
    until_fresh(&mut list).await;
    stage.server.faults_for("bob").go_offline();
    list.items()[0].membership().set_last_read_message(&theirs).await?;
    bob.close().await?;

    let bob = Chat::connect(config).await?;
    let [failed] = &bob.outbox()[..] else { panic!("not one text") };
    assert_eq!((failed.state(), failed.error().unwrap().status()), (SendState::Failed, Some(403)));
    assert_eq!(bob.live_conversations().await?.total_unread(), 0);
    assert_eq!(
        rows(&cached_room(&bob).await?.live_timeline().await?),
        [("theirs", true), ("unsent", false)]
    );
    stage.server.faults().clear();
    failed.retry().await?;
    soon(failed.sent()).await?;
    until(async || stage.room.get_read_receipts().await.unwrap().len() == 1).await;
    Ok(())
}

async fn a_cache_that_is_damaged_or_of_another_format_is_rebuilt(stage: Stage) -> Outcome {
    let spoilers: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.fill(7),
        |bytes| bytes.truncate(5000),
        |bytes| bytes[4096..].fill(7),
        |bytes| bytes[63] = 99,
    ];
    for spoil in spoilers {
        let (directory, config) = store_with_a_text(&stage).await?;
        let path = directory.path().join("cache.db");
        let mut bytes = fs::read(&path)?;
        spoil(&mut bytes);
        fs::write(&path, bytes)?;

        stage.server.faults().go_offline();
        let bob = Chat::connect(config.clone().retries(0)).await?;
        assert_eq!(bob.outbox()[0].text(), "unsent");
        stage.server.faults().go_online();
        assert!(!bob.live_conversations().await?.is_stale());
        bob.close().await?;
        assert!(Chat::connect(config).await?.live_conversations().await?.is_stale());
    }
    Ok(())
}

#[tokio::test]
async fn a_store_that_cannot_be_used_is_explained_and_left_as_it_is() -> Outcome {
    let stage = Stage::new().await?;
    let (directory, config) = store_with_a_text(&stage).await?;
    let path = directory.path().join("outbox.db");
    let sound = fs::read(&path)?;
    let changed = |change: fn(&mut Vec<u8>)| {
        let mut bytes = sound.clone();
        change(&mut bytes);
        bytes
    };
    let other_key =
        Config::new("sub-other", "bob").origin(stage.server.url()).store(directory.path());
    for (bytes, config, cause) in [
        (sound.clone(), config.clone().user_id("carol"), "belongs to another user, \"bob\""),
        (sound.clone(), config.clone().origin("http://127.0.0.1:9"), "belongs to another origin"),
        (sound.clone(), other_key, "belongs to another subscribe key"),
        (changed(|bytes| bytes[63] = 99), config.clone(), "has format 99, from a newer release"),
        (changed(|bytes| bytes[68] = 0), config.clone(), "is another program's file"),
        (changed(|bytes| bytes[8192..].fill(7)), config.clone(), "is damaged"),
        (changed(|bytes| bytes.truncate(9000)), config.clone(), "is damaged"),
        (changed(|bytes| bytes[..16].fill(7)), config.clone(), "is damaged"),
    ] {
        fs::write(&path, &bytes)?;
        let error = Chat::connect(config).await.unwrap_err();
        assert!(error.kind() == ErrorKind::Store && error.message().contains(cause), "{error}");
        assert!(fs::read(&path)? == bytes, "{cause}: the file was changed");
    }
    fs::write(&path, sound)?;
    assert_eq!(
        Chat::connect(config.clone().store(&path)).await.unwrap_err().kind(),
        ErrorKind::Store
    );
    assert_eq!(Chat::connect(config.clone().store("")).await.unwrap_err().field(), Some("store"));
    assert_eq!(
        Chat::connect(config.clone().cache_size(1)).await.unwrap_err().field(),
        Some("cache_size")
    );

    let bob = Chat::connect(config.clone()).await?;
    assert!(
        Chat::connect(config.clone())
            .await
            .unwrap_err()
            .message()
            .contains("in use by another client")
    );
    assert_eq!(bob.outbox()[0].text(), "unsent");
    drop(bob);
    assert_eq!(Chat::connect(config).await?.outbox().len(), 1, "dropping a client frees its store");
    Ok(())
}

#[tokio::test]
async fn the_files_are_private_hold_no_key_and_are_cleared_whole() -> Outcome {
    let stage = Stage::new().await?;
    for closes_first in [false, true] {
        let (directory, config) = store_with_a_text(&stage).await?;
        stage.room.send_text("cached text").await?;
        let bob = Chat::connect(config.clone().auth_token("tok-hidden")).await?;
        let mut timeline = cached_room(&bob).await?.live_timeline().await?;
        until_fresh(&mut timeline).await;
        until(async || holds(directory.path(), "cached text")).await;
        assert!(
            ["tok-hidden", "sub-local", "pub-local"]
                .iter()
                .all(|secret| !holds(directory.path(), secret))
        );
        #[cfg(unix)]
        for file in fs::read_dir(directory.path())? {
            use std::os::unix::fs::PermissionsExt;
            assert_eq!(file?.metadata()?.permissions().mode() & 0o077, 0);
        }

        if closes_first {
            bob.close().await?;
        }
        bob.clear_store().await?;
        assert_eq!((bob.outbox(), fs::read_dir(directory.path())?.count()), (vec![], 0));
        assert_eq!(Chat::connect(config.user_id("carol")).await?.outbox(), []);
    }
    Ok(())
}

#[tokio::test]
async fn a_sent_text_leaves_no_trace_in_the_outbox() -> Outcome {
    let stage = Stage::new().await?;
    let (directory, config) = store_with_a_text(&stage).await?;
    assert!(holds(directory.path(), "unsent"));
    stage.server.faults().clear();
    let bob = Chat::connect(config).await?;
    until(async || bob.outbox().is_empty()).await;
    bob.close().await?;
    assert!(!holds(directory.path(), "unsent"));
    Ok(())
}

async fn the_cache_keeps_to_its_cap_and_keeps_the_newest(stage: Stage) -> Outcome {
    const CAP: u64 = 384 << 10;
    let directory = tempdir()?;
    let (channels, _) = busy_bob(&stage, 4).await?;
    let config = stage.config("bob").store(directory.path()).cache_size(CAP);
    let bob = Chat::connect(config.clone()).await?;
    let list = bob.live_conversations().await?;
    for channel in &channels {
        send_all(channel, &ids(&"x".repeat(5000), 25)).await?;
        let mut messages = list.get(channel.id()).unwrap().channel().live_messages().await?;
        while messages.is_stale() {
            soon(messages.next()).await;
        }
    }
    bob.close().await?;
    assert!(fs::metadata(directory.path().join("cache.db"))?.len() <= CAP + 8192);

    stage.server.faults().go_offline();
    let list = Chat::connect(config).await?.live_conversations().await?;
    let open = |id| list.get(id).unwrap().channel().live_messages();
    assert_eq!(open("c00003").await?.items().len(), 25);
    assert_eq!(soon(open("c00000")).await.unwrap_err().kind(), ErrorKind::Network);
    Ok(())
}

/// The fixture was written by the first release with an outbox, and never changes.
#[tokio::test]
async fn an_outbox_of_format_1_opens_whole() -> Outcome {
    let (stage, directory) = (Stage::new().await?, tempdir()?);
    let path = directory.path().join("outbox.db");
    fs::write(&path, include_bytes!("fixtures/outbox-1.db"))?;
    rusqlite::Connection::open(&path)?
        .execute("UPDATE owner SET origin = ?", [stage.server.url()])?;
    stage.room.add_members(["bob"]).await?;

    stage.server.faults().go_offline();
    let bob = Chat::connect(stage.config("bob").store(directory.path()).retries(0)).await?;
    let unsent = bob.outbox();
    assert!(unsent.iter().map(Outgoing::text).eq(["refused", "attempted", "waiting é 😀"]));
    assert_eq!(unsent[0].error().unwrap().status(), Some(403));
    assert_eq!(
        unsent.iter().map(Outgoing::state).collect::<Vec<_>>(),
        [SendState::Failed, SendState::Unconfirmed, SendState::Queued]
    );
    stage.server.faults().go_online();
    assert_eq!(soon(unsent[2].sent()).await?.meta(), Some(&serde_json::json!({"a": [1]})));
    assert_eq!(texts(stage.room.get_history().await?.items()), ["attempted", "waiting é 😀"]);
    let position =
        async || stage.room.get_member("bob").await.unwrap().unwrap().last_read_message_timetoken();
    until(async || position().await == Some(17_900_000_000_000_001.into())).await;
    Ok(())
}

/// Encrypted, with a file and a mention. This fixture never changes either.
#[tokio::test]
async fn an_outbox_of_format_2_opens_whole() -> Outcome {
    let (stage, directory) = (Stage::new().await?, tempdir()?);
    let path = directory.path().join("outbox.db");
    fs::write(&path, include_bytes!("fixtures/outbox-2.db"))?;
    rusqlite::Connection::open(&path)?
        .execute("UPDATE owner SET origin = ?", [stage.server.url()])?;
    let (alice, room) = enter(stage.config("alice").cipher_key("key")).await?;
    let mut mentions = alice.current_user().on_mentioned().await?;

    let _bob = Chat::connect(stage.config("bob").store(directory.path()).cipher_key("key")).await?;
    let at = soon(mentions.next()).await.unwrap()?.message_timetoken();

    let message = room.get_message(at).await?.unwrap();
    assert_eq!(
        (message.plain_text().as_str(), message.files()[0].name()),
        ("@Alice é", "notes.txt")
    );
    assert_eq!(message.files()[0].download().await?, b"kept");
    Ok(())
}

in_set_ups!([long_poll, production]:
    everything_opens_from_the_store_with_no_answer_and_then_converges,
    a_hole_between_two_visits_is_never_shown_as_continuous,
    messages_scrolled_to_in_the_cache_are_corrected,
    failed_texts_and_read_positions_are_kept_too,
    a_cache_that_is_damaged_or_of_another_format_is_rebuilt,
    the_cache_keeps_to_its_cap_and_keeps_the_newest,
);
