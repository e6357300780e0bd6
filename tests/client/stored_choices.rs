//! Mutes are kept with the outbox.

use std::fs;

use pubnub_chat::{Chat, ErrorKind};
use tempfile::tempdir;

use crate::{
    store_formats::{holds, run_sql},
    support::{Outcome, Stage, settled, until},
};

#[tokio::test]
async fn a_mute_is_on_disk_when_its_call_returns_and_needs_no_cache() -> Outcome {
    let (stage, store, copy) = (Stage::new().await?, tempdir()?, tempdir()?);
    let bob = Chat::connect(stage.config("bob").store(store.path())).await?;
    for user in ["mallory", "trudy"] {
        bob.mute_user(user).await?;
    }
    bob.unmute_user("trudy").await?;
    fs::write(copy.path().join("outbox.db"), fs::read(store.path().join("outbox.db"))?)?;

    let restarted = Chat::connect(stage.config("bob").store(copy.path()).cipher_key("new")).await?;
    assert_eq!(restarted.muted_users(), ["mallory"]);
    assert!(!holds(copy.path(), "mallory") && !holds(copy.path(), "trudy"));
    Ok(())
}

#[tokio::test]
async fn a_mute_that_cannot_be_stored_is_reported_and_holds_in_memory() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    let config = stage.config("bob").store(store.path());
    Chat::connect(config.clone()).await?.close().await?;
    let trap = "CREATE TRIGGER no BEFORE INSERT ON choices BEGIN SELECT raise(FAIL, 'no'); END";
    run_sql(&store, "outbox.db", trap)?;

    let bob = Chat::connect(config).await?;
    for _repeated in 0..2 {
        assert_eq!(bob.mute_user("mallory").await.unwrap_err().kind(), ErrorKind::Store);
        assert_eq!(bob.muted_users(), ["mallory"]);
    }
    Ok(())
}

#[tokio::test]
async fn a_mute_that_cannot_be_read_costs_no_other() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    let config = stage.config("bob").store(store.path());
    let bob = Chat::connect(config.clone()).await?;
    for user in ["a", "b", "c"] {
        bob.mute_user(user).await?;
    }
    bob.close().await?;
    let garble = r#"UPDATE choices SET subject = CAST(x'ff' AS TEXT) WHERE subject = '"b"'"#;
    run_sql(&store, "outbox.db", garble)?;
    assert_eq!(Chat::connect(config).await?.muted_users(), ["a", "c"]);
    Ok(())
}

#[tokio::test]
async fn synced_choices_made_offline_reach_the_service_later() -> Outcome {
    for restart in ["none", "with the cache", "without the cache"] {
        let (stage, store) = (Stage::new().await?, tempdir()?);
        let config = stage.config("bob").sync_muted_users(true).retries(0);
        let laptop = Chat::connect(config.clone()).await?;
        laptop.mute_user("forgiven").await?;
        laptop.mute_user("kept").await?;
        let config = config.store(store.path());
        let mut phone = Chat::connect(config.clone()).await?;

        stage.server.faults().go_offline();
        assert_eq!(phone.mute_user("new").await.unwrap_err().kind(), ErrorKind::Network);
        assert_eq!(phone.unmute_user("forgiven").await.unwrap_err().kind(), ErrorKind::Network);
        if restart != "none" {
            phone.close().await?;
        }
        stage.server.faults().go_online();
        if restart == "without the cache" {
            fs::remove_file(store.path().join("cache.db"))?;
        }
        if restart != "none" {
            phone = Chat::connect(config).await?;
        }
        assert_eq!(phone.muted_users(), ["kept", "new"], "{restart}");
        settled(&phone).await;
        assert_eq!(phone.muted_users(), ["kept", "new"], "{restart}");
        until(async || laptop.muted_users() == ["kept", "new"]).await;

        // Once the service knows of a mute, another device can take it back.
        laptop.unmute_user("new").await?;
        until(async || phone.muted_users() == ["kept"]).await;
    }
    Ok(())
}
