//! What earlier releases stored opens whole. The fixtures never change.
//!
//! `store-2-clear` and `store-2-sealed` were written by 0.2.0, the latter under the key `key`. Each
//! has two mutes in its cache, and five queued texts, of which the middle three have a `meta` that
//! cannot be read back.

use std::{fs, path::Path};

use pubnub_chat::{Chat, Config, ErrorKind, Link, Outgoing, QueuedChange, SendState};
use rusqlite::Connection;
use serde_json::json;
use tempfile::{TempDir, tempdir};

use crate::support::{Outcome, Stage, enter, soon, texts, until};

const MUTED: [&str; 2] = ["mallory", "trudy é"];
const QUEUED: [&str; 5] = ["first", "too deep", "odd key", "misread", "last"];

/// Whether any file in `directory` contains `text`.
pub(crate) fn holds(directory: &Path, text: &str) -> bool {
    let contains =
        |bytes: Vec<u8>| bytes.windows(text.len()).any(|window| window == text.as_bytes());
    fs::read_dir(directory).unwrap().any(|file| contains(fs::read(file.unwrap().path()).unwrap()))
}

/// Changes one of the files of a store that is closed.
pub(crate) fn run_sql(store: &TempDir, file: &str, sql: &str) -> Outcome {
    Ok(Connection::open(store.path().join(file))?.execute_batch(sql)?)
}

fn install(stage: &Stage, fixture: &str, store: &TempDir, file: &str) -> Outcome {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/client/fixtures");
    fs::write(store.path().join(file), fs::read(fixtures.join(fixture))?)?;
    run_sql(store, file, &format!("UPDATE owner SET origin = '{}'", stage.server.url()))
}

/// A copy of a store of 0.2.0, whose user is offline.
fn released(stage: &Stage, kind: &str) -> Outcome<(TempDir, Config)> {
    let store = tempdir()?;
    for file in ["outbox.db", "cache.db"] {
        install(stage, &format!("store-2-{kind}/{file}"), &store, file)?;
    }
    stage.server.faults_for("bob").go_offline();
    let config = stage.config("bob").retries(0).store(store.path());
    Ok((store, config))
}

fn with_key(config: &Config, key: Option<&str>) -> Config {
    key.into_iter().fold(config.clone(), Config::cipher_key)
}

async fn mutes_at_start(config: &Config) -> Outcome<Vec<String>> {
    let chat = Chat::connect(config.clone()).await?;
    chat.close().await?;
    Ok(chat.muted_users().iter().map(ToString::to_string).collect())
}

#[tokio::test]
async fn the_mutes_of_a_released_cache_move_to_the_outbox() -> Outcome {
    let stage = Stage::new().await?;
    for (kind, key) in [("clear", None), ("sealed", Some("key")), ("clear", Some("new"))] {
        let (store, config) = released(&stage, kind)?;
        let config = with_key(&config, key);
        assert_eq!(mutes_at_start(&config).await?, MUTED, "{kind}, {key:?}");
        for secret in ["mallory", "too deep", "RawValue"] {
            assert_eq!(holds(store.path(), secret), key.is_none(), "{secret}: {kind}, {key:?}");
        }

        fs::remove_file(store.path().join("cache.db"))?;
        let bob = Chat::connect(config).await?;
        assert_eq!(bob.muted_users(), MUTED);
        assert!(bob.outbox().iter().map(Outgoing::text).eq(QUEUED));
    }
    Ok(())
}

#[tokio::test]
async fn the_mutes_are_saved_from_a_cache_that_is_otherwise_unreadable() -> Outcome {
    let stage = Stage::new().await?;
    let spoilers: [fn(&mut Vec<u8>); 2] =
        [|bytes| bytes[3 * 4096..].fill(7), |bytes| bytes.truncate(3 * 4096)];
    for spoil in spoilers {
        let (store, config) = released(&stage, "clear")?;
        run_sql(&store, "cache.db", "UPDATE owner SET me = '{'; UPDATE records SET value = '['")?;
        let path = store.path().join("cache.db");
        let mut bytes = fs::read(&path)?;
        spoil(&mut bytes);
        fs::write(&path, bytes)?;
        assert_eq!(mutes_at_start(&config).await?, MUTED);
    }
    Ok(())
}

#[tokio::test]
async fn the_mutes_are_saved_from_a_cache_that_has_no_outbox() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config) = released(&stage, "clear")?;
    fs::remove_file(store.path().join("outbox.db"))?;
    stage.server.faults_for("bob").clear();
    assert_eq!(mutes_at_start(&config).await?, MUTED);
    Ok(())
}

#[tokio::test]
async fn a_wrong_key_costs_no_mute() -> Outcome {
    let stage = Stage::new().await?;
    for wrong in [None, Some("wrong")] {
        let (store, config) = released(&stage, "sealed")?;
        let read = || ["outbox.db", "cache.db"].map(|file| fs::read(store.path().join(file)).ok());
        let before = read();
        let error = Chat::connect(with_key(&config, wrong)).await.unwrap_err();
        assert!(error.message().contains("another cipher key"), "{error}");
        assert!(read() == before, "a file was changed");

        // With nothing queued, the store opens under any key.
        run_sql(&store, "outbox.db", "DELETE FROM sends")?;
        for _before_and_after_they_have_moved in 0..2 {
            assert_eq!(mutes_at_start(&with_key(&config, wrong)).await?, [""; 0]);
            assert_eq!(mutes_at_start(&with_key(&config, Some("key"))).await?, MUTED);
        }
    }
    Ok(())
}

#[tokio::test]
async fn a_migration_that_stops_before_its_commit_is_made_again() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config) = released(&stage, "clear")?;
    // Recording the key comes after the mutes have been copied.
    let trap = "CREATE TRIGGER stop BEFORE UPDATE ON owner BEGIN SELECT raise(FAIL, 'stop'); END";
    run_sql(&store, "outbox.db", trap)?;
    assert_eq!(Chat::connect(config.clone()).await.unwrap_err().kind(), ErrorKind::Store);
    run_sql(&store, "outbox.db", "DROP TRIGGER stop")?;
    assert_eq!(mutes_at_start(&config).await?, MUTED);
    Ok(())
}

#[tokio::test]
async fn an_old_cache_that_outlives_the_migration_is_not_read_again() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config) = released(&stage, "clear")?;
    let bob = Chat::connect(config.clone()).await?;
    bob.unmute_user("mallory").await?;
    bob.close().await?;
    install(&stage, "store-2-clear/cache.db", &store, "cache.db")?;
    assert_eq!(mutes_at_start(&config).await?, MUTED[1..]);
    assert!(!holds(store.path(), "mallory"));
    Ok(())
}

#[tokio::test]
async fn a_send_that_cannot_be_read_fails_alone_and_keeps_its_text() -> Outcome {
    for (kind, key) in [("clear", None), ("sealed", Some("key"))] {
        let stage = Stage::new().await?;
        let (_store, config) = released(&stage, kind)?;
        let (_alice, room) = enter(with_key(&stage.config("alice"), key)).await?;
        stage.server.faults_for("bob").clear();
        let bob = Chat::connect(with_key(&config, key)).await?;
        until(async || bob.outbox().len() == 3).await;
        bob.close().await?;

        let bob = Chat::connect(with_key(&config, key)).await?;
        let failed = bob.outbox();
        assert!(failed.iter().map(Outgoing::text).eq(QUEUED[1..4].iter().copied()));
        for send in &failed {
            let error = send.error().unwrap();
            assert_eq!((send.state(), error.kind()), (SendState::Failed, ErrorKind::Store));
            assert!(error.message().contains("its meta cannot be read"), "{error}");
        }
        failed[0].retry().await?;
        assert_eq!(soon(failed[0].sent()).await?.meta(), None);
        let history = room.get_history().await?;
        assert_eq!(texts(history.items()), ["first", "last", "too deep"]);
        assert_eq!(history.items()[1].meta(), Some(&json!({"a": 1})));
    }
    Ok(())
}

#[tokio::test]
async fn a_garbled_send_is_not_taken_for_a_wrong_key_nor_sent_empty() -> Outcome {
    let stage = Stage::new().await?;
    let (store, config) = released(&stage, "sealed")?;
    let config = config.cipher_key("key");
    let garble = "UPDATE sends SET payload = '!AAAA', options = '!AAAA' WHERE sequence = 1";
    run_sql(&store, "outbox.db", garble)?;
    let bob = Chat::connect(config.clone()).await?;
    assert!(bob.outbox().iter().map(Outgoing::text).skip(1).eq(QUEUED[1..].iter().copied()));
    bob.close().await?;

    run_sql(&store, "outbox.db", "DELETE FROM sends WHERE sequence > 1")?;
    let bob = Chat::connect(config).await?;
    let [garbled] = &bob.outbox()[..] else { panic!("not one send") };
    assert_eq!(garbled.retry().await.unwrap_err().kind(), ErrorKind::Store);
    assert_eq!((garbled.state(), garbled.text()), (SendState::Failed, ""));
    garbled.cancel().await?;
    assert_eq!(bob.outbox(), []);
    Ok(())
}

/// Encrypted, with a queued text and a mute in each state.
#[tokio::test]
async fn an_outbox_of_format_3_opens_whole() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    install(&stage, "outbox-3.db", &store, "outbox.db")?;
    let config = stage.config("bob").cipher_key("key").sync_muted_users(true).retries(0);
    let laptop = Chat::connect(config.clone()).await?;
    laptop.mute_user("unmuted").await?;

    stage.server.faults().go_offline();
    let phone = Chat::connect(config.store(store.path())).await?;
    assert_eq!(phone.muted_users(), ["muted", "shared"]);
    let [queued] = &phone.outbox()[..] else { panic!("not one send") };
    stage.server.faults().go_online();
    assert_eq!(soon(queued.sent()).await?.text(), "waiting é");
    until(async || [&laptop, &phone].iter().all(|device| device.muted_users() == ["muted"])).await;
    Ok(())
}

fn format_of(store: &TempDir) -> Outcome<u32> {
    let outbox = Connection::open(store.path().join("outbox.db"))?;
    Ok(outbox.pragma_query_value(None, "user_version", |row| row.get(0))?)
}

#[tokio::test]
async fn an_outbox_of_format_3_takes_drafts_and_keeps_the_rest() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    install(&stage, "outbox-3.db", &store, "outbox.db")?;
    assert_eq!(format_of(&store)?, 3);
    stage.server.faults().go_offline();
    let config = stage.config("bob").cipher_key("key").retries(0).store(store.path());
    let bob = Chat::connect(config.clone()).await?;
    let mut draft = bob.channel("room").draft().without_typing();
    draft.update("begun");
    draft.save().await?;
    bob.close().await?;
    assert_eq!(format_of(&store)?, 4);

    let bob = Chat::connect(config).await?;
    assert_eq!(bob.channel("room").saved_draft().await?.ok_or("no draft")?.text(), "begun");
    assert!(bob.outbox().iter().map(Outgoing::text).eq(["waiting é"]));
    assert_eq!(bob.muted_users(), ["muted", "shared"]);
    Ok(())
}

#[tokio::test]
async fn an_outbox_of_format_4_opens_whole() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    install(&stage, "outbox-4.db", &store, "outbox.db")?;
    assert_eq!(format_of(&store)?, 4);
    stage.server.faults().go_offline();
    let config = stage.config("bob").cipher_key("key").retries(0).store(store.path());
    let bob = Chat::connect(config).await?;
    assert_eq!(bob.muted_users(), ["muted"]);
    let draft = bob.channel("room").saved_draft().await?.ok_or("no draft")?;
    assert_eq!(draft.text(), "Ask @Carol é");
    assert_eq!(draft.elements()[1].link(), Some(&Link::user("carol")));
    assert_eq!(draft.quote().ok_or("no quote")?.text(), "Hello");

    let changes = bob.queued_changes();
    assert_eq!(changes.len(), 5);
    assert!(changes.iter().all(|change| change.state() != SendState::Failed));
    assert!(changes[..3].iter().map(QueuedChange::text).eq(["Hello again", "👍", "👀"]));
    let [queued] = &bob.outbox()[..] else { panic!("not one send") };
    assert_eq!(queued.file_contents(), [b"contents"]);
    stage.server.faults().go_online();
    assert_eq!(soon(queued.sent()).await?.text(), "waiting é");
    Ok(())
}

#[cfg(unix)]
#[tokio::test]
async fn a_path_that_begins_like_a_uri_is_a_path() -> Outcome {
    let directory = tempfile::Builder::new().prefix("file:").suffix("?mode=ro").tempdir_in(".")?;
    let relative = Path::new(directory.path().file_name().unwrap());
    let server = pubnub_chat::LocalServer::builder().data_file(relative.join("server.db"));
    let stage = Stage::with(server).await?;
    let config = stage.config("bob").store(relative);
    let bob = Chat::connect(config.clone()).await?;
    bob.mute_user("mallory").await?;
    bob.close().await?;
    assert_eq!(mutes_at_start(&config).await?, ["mallory"]);
    for file in ["outbox.db", "cache.db", "server.db"] {
        assert_ne!(fs::metadata(relative.join(file))?.len(), 0, "{file}");
    }
    Ok(())
}
