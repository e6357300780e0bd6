//! Whatever becomes of the cache's file, nothing partial is shown as whole.

use std::fs;

use pubnub_chat::{Chat, Config, LiveList};
use tempfile::{TempDir, tempdir};

use crate::{
    conversations::shown,
    store_formats::run_sql,
    support::{Outcome, Stage, ids, send_all, soon, texts, user_ids},
};

const PAGE: usize = 4096;

pub(crate) async fn confirmed<T: Clone + PartialEq>(mut list: LiveList<T>) -> LiveList<T> {
    while list.is_stale() {
        soon(list.next()).await.unwrap();
    }
    list
}

/// What a client can show. A list that cannot be opened is `None`.
#[derive(Debug, PartialEq)]
struct Seen {
    conversations: Option<Vec<String>>,
    members: Option<Vec<String>>,
    /// As far back as the room can be scrolled.
    messages: Vec<String>,
    reaches_beginning: bool,
}

/// Looks at everything online, which fills the cache.
async fn visit(config: &Config) -> Outcome {
    let bob = Chat::connect(config.clone()).await?;
    let room = bob.channel("room");
    drop(confirmed(bob.live_conversations().await?).await);
    drop(confirmed(room.live_members().await?).await);
    let timeline = confirmed(room.live_messages().await?).await;
    while timeline.load_older(100).await? {}
    Ok(bob.close().await?)
}

async fn seen_offline(stage: &Stage, config: &Config) -> Outcome<Seen> {
    stage.server.faults_for("bob").go_offline();
    let bob = Chat::connect(config.clone()).await?;
    let room = bob.channel("room");
    let sorted = |mut ids: Vec<&str>| {
        ids.sort_unstable();
        ids.into_iter().map(str::to_owned).collect()
    };
    let conversations = soon(bob.live_conversations()).await.ok();
    let members = soon(room.live_members()).await.ok();
    let mut seen = Seen {
        conversations: conversations
            .map(|list| sorted(shown(list.items()).iter().map(|row| row.0).collect())),
        members: members.map(|list| sorted(user_ids(list.items()))),
        messages: Vec::new(),
        reaches_beginning: false,
    };
    if let Ok(mut timeline) = soon(room.live_messages()).await {
        while matches!(soon(timeline.load_older(20)).await, Ok(true)) {}
        timeline.try_recv();
        seen.messages = texts(timeline.items()).into_iter().map(str::to_owned).collect();
        seen.reaches_beginning = !timeline.has_older();
    }
    bob.close().await?;
    stage.server.faults_for("bob").clear();
    Ok(seen)
}

/// Bob has seen ten messages in the room, its four members, and three conversations.
async fn visited(stage: &Stage) -> Outcome<(TempDir, Config, Seen)> {
    let store = tempdir()?;
    let config = stage.config("bob").retries(0).store(store.path());
    stage.join_many("bob", 2).await?;
    stage.fill_room(3).await?;
    stage.admin.set_members("room", ["bob"]).await?;
    send_all(&stage.room, &ids("text ", 10)).await?;
    visit(&config).await?;
    let whole = seen_offline(stage, &config).await?;
    assert_eq!((&whole.messages, whole.reaches_beginning), (&ids("text ", 10), true));
    assert_eq!(whole.members.as_ref().map(Vec::len), Some(4));
    assert_eq!(whole.conversations.as_ref().map(Vec::len), Some(3));
    Ok((store, config, whole))
}

#[tokio::test]
async fn no_old_or_blank_page_makes_a_part_look_whole() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    let config = stage.config("bob").retries(0).store(store.path());
    let path = store.path().join("cache.db");
    let all: Vec<_> = ids("text ", 60).iter().map(|text| text.repeat(30)).collect();
    stage.admin.set_members("room", ["bob"]).await?;
    let (mut files, mut states) = (Vec::new(), Vec::new());
    for (messages, members, channels) in [(&all[..25], 20, 0), (&all[25..], 60, 20)] {
        send_all(&stage.room, messages).await?;
        stage.fill_room(members).await?;
        stage.join_many("bob", channels).await?;
        visit(&config).await?;
        files.push(fs::read(&path)?);
        states.push(seen_offline(&stage, &config).await?);
    }
    assert_eq!(states[1].messages, all);

    let mut partly_kept = 0;
    for at in (0..files[1].len()).step_by(PAGE) {
        let current = &files[1][at..at + PAGE];
        let torn = [&current[..PAGE / 2], &[0; PAGE / 2]].concat();
        let pages = [files[0].get(at..at + PAGE), Some(&[0; PAGE]), Some(&torn)];
        for page in pages.into_iter().flatten().filter(|page| *page != current) {
            fs::write(&path, [&files[1][..at], page, &files[1][at + PAGE..]].concat())?;
            let seen = seen_offline(&stage, &config).await?;

            let once_held = |list: fn(&Seen) -> &Option<Vec<String>>| {
                list(&seen).is_none() || states.iter().any(|state| list(state) == list(&seen))
            };
            assert!(once_held(|seen| &seen.members), "at {at}: {:?}", seen.members);
            assert!(once_held(|seen| &seen.conversations), "at {at}: {:?}", seen.conversations);
            let first = all.iter().position(|text| Some(text) == seen.messages.first());
            assert!(all[first.unwrap_or(0)..].starts_with(&seen.messages), "a hole, at {at}");
            assert!(!seen.reaches_beginning || first == Some(0), "a false beginning, at {at}");
            partly_kept += usize::from((1..all.len()).contains(&seen.messages.len()));
        }
    }
    assert_ne!(partly_kept, 0, "SQLite noticed all of the damage by itself");
    Ok(())
}

#[tokio::test]
async fn a_message_that_is_lost_or_garbled_ends_the_run_and_costs_nothing_else() -> Outcome {
    for damage in [
        "DELETE FROM messages",
        "UPDATE messages SET value = '{'",
        "UPDATE messages SET value = NULL",
        "UPDATE messages SET value = replace(value, 'text 0', 'text 9')",
    ] {
        let stage = Stage::new().await?;
        let (store, config, whole) = visited(&stage).await?;
        run_sql(&store, "cache.db", &format!("{damage} WHERE value LIKE '%text 00004%'"))?;

        let seen = seen_offline(&stage, &config).await?;
        assert_eq!((&*seen.messages, seen.reaches_beginning), (&whole.messages[5..], false));
        assert_eq!((&seen.members, &seen.conversations), (&whole.members, &whole.conversations));
        visit(&config).await?;
        assert_eq!(seen_offline(&stage, &config).await?, whole, "{damage}");
    }
    Ok(())
}

#[tokio::test]
async fn a_garbled_newest_message_leaves_the_older_ones() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config, whole) = visited(&stage).await?;
    run_sql(&store, "cache.db", "UPDATE messages SET value = '{' WHERE value LIKE '%text 00009%'")?;
    assert_eq!(seen_offline(&stage, &config).await?.messages, whole.messages[..9]);
    Ok(())
}

#[tokio::test]
async fn a_garbled_row_stays_in_its_list_as_an_id() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config, whole) = visited(&stage).await?;
    let garble = "UPDATE records SET value = '{' WHERE id IN ('m00001', 'c00001');
                  UPDATE owner SET me = '{'";
    run_sql(&store, "cache.db", garble)?;
    assert_eq!(seen_offline(&stage, &config).await?, whole);

    stage.server.faults_for("bob").go_offline();
    let list = Chat::connect(config).await?.live_conversations().await?;
    assert_eq!(list.get("room").unwrap().last_message().unwrap().text(), "text 00009");
    Ok(())
}

#[tokio::test]
async fn a_list_that_lacks_a_row_is_not_shown_until_it_has_been_read_again() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config, whole) = visited(&stage).await?;
    run_sql(&store, "cache.db", "DELETE FROM records WHERE id IN ('m00001', 'room')")?;
    let seen = seen_offline(&stage, &config).await?;
    assert_eq!((seen.members, seen.conversations, &seen.messages), (None, None, &whole.messages));
    visit(&config).await?;
    assert_eq!(seen_offline(&stage, &config).await?, whole);
    Ok(())
}
