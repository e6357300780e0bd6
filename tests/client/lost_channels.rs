//! What a client shows and keeps of a channel that its user has lost.

use std::time::Duration;

use pubnub_chat::{Chat, Config, ConnectionState, ConversationSummary, LiveList};
use tempfile::{TempDir, tempdir};

use crate::{
    cache_damage::confirmed,
    conversations::shown,
    renewal::{Answer, BackEnd},
    store_formats::holds,
    support::{FOR_EVER, Outcome, ids, next_where, reaches, send_all, texts, until, until_list},
    tokens::Keyset,
};

const SECRET: &str = "for members only";

/// `bob` is in `room` and `vault`, and his store holds both.
struct Scene {
    keyset: Keyset,
    back_end: BackEnd,
    store: TempDir,
    config: Config,
    /// The thread in `vault`.
    thread: String,
}

impl Scene {
    async fn new(cipher_key: Option<&str>) -> Outcome<Self> {
        let (keyset, store) = (Keyset::start().await?, tempdir()?);
        let (back_end, mut config) = BackEnd::of(&keyset);
        back_end.grants(&["room", "vault"]);
        config = config.store(store.path()).retries(0);
        if let Some(key) = cipher_key {
            config = config.cipher_key(key);
        }
        keyset.admin.channel("room").add_members(["bob"]).await?;
        keyset.admin.channel("room").send_text("kept").await?;
        keyset.admin.create_user("eve").name(SECRET).await?;
        let vault = keyset.admin.create_channel("vault").await?;
        vault.add_members(["bob", "eve"]).await?;
        let parent = vault.send_text(SECRET).await?;
        parent.reply_in_thread(SECRET).await?;
        let thread = parent.thread()?.id().to_string();

        let bob = Chat::connect(config.clone()).await?;
        bob.current_user()
            .get_membership("vault")
            .await?
            .unwrap()
            .set_last_read_message(&parent)
            .await?;
        let _list = bob.live_conversations().await?;
        let _members = bob.channel("vault").live_members().await?;
        for channel in ["room", "vault", &thread] {
            drop(bob.channel(channel).live_messages().await?);
        }
        bob.close().await?;
        assert_eq!(holds(store.path(), SECRET), cipher_key.is_none());
        Ok(Self { keyset, back_end, store, config, thread })
    }

    async fn open(&self) -> Outcome<(Chat, LiveList<ConversationSummary>)> {
        let bob = Chat::connect(self.config.clone()).await?;
        let list = confirmed(bob.live_conversations().await?).await;
        Ok((bob, list))
    }

    async fn restart_offline(&self, bob: Chat) -> Outcome<Chat> {
        bob.close().await?;
        self.keyset.server.faults_for("bob").go_offline();
        Ok(Chat::connect(self.config.clone()).await?)
    }

    /// Gives the conversations that an offline start shows.
    async fn assert_forgotten(&self, bob: Chat) -> Outcome<LiveList<ConversationSummary>> {
        let bob = self.restart_offline(bob).await?;
        assert!(!holds(self.store.path(), SECRET));
        for channel in ["vault", &self.thread] {
            let timeline = bob.channel(channel).live_timeline().await?;
            assert!(
                timeline.items().iter().all(|row| row.text().starts_with("new ")),
                "{timeline:?}"
            );
        }
        assert!(bob.channel("vault").live_members().await.is_err());
        assert_eq!(texts(bob.channel("room").live_messages().await?.items()), ["kept"]);
        Ok(bob.live_conversations().await?)
    }

    /// Deletes `vault` with its history, and makes another.
    async fn remake_vault(&self, messages: usize) -> Outcome {
        let vault = self.keyset.admin.channel("vault");
        for message in vault.get_history().await?.items() {
            message.erase().await?;
        }
        vault.remove_members(["bob", "eve"]).await?;
        vault.delete().await?;
        let vault = self.keyset.admin.create_channel("vault").await?;
        vault.add_members(["bob"]).await?;
        send_all(&vault, &ids("new ", messages)).await.map(drop)
    }
}

#[tokio::test]
async fn a_removal_drops_the_cache_though_a_view_stays_open() -> Outcome {
    for key in [None, Some("key")] {
        let scene = Scene::new(key).await?;
        let (bob, mut list) = scene.open().await?;
        let mut timeline = confirmed(bob.channel("vault").live_messages().await?).await;
        let vault = scene.keyset.admin.channel("vault");
        vault.remove_members(["bob"]).await?;
        until_list(&mut list, |rows| rows.len() == 1).await;
        until(async || !holds(scene.store.path(), SECRET)).await;

        // His token outlives his membership.
        vault.send_text(SECRET).await?;
        until_list(&mut timeline, |messages| messages.len() == 2).await;
        assert_eq!(shown(scene.assert_forgotten(bob).await?.items()), [("room", "kept", 1)]);
    }
    Ok(())
}

#[tokio::test]
async fn a_removal_or_a_deletion_while_the_app_is_closed_drops_the_cache() -> Outcome {
    for deletes in [false, true] {
        let scene = Scene::new(None).await?;
        let vault = scene.keyset.admin.channel("vault");
        if deletes {
            vault.delete().await?;
        } else {
            vault.remove_members(["bob"]).await?;
        }
        let (bob, _list) = scene.open().await?;
        assert_eq!(shown(scene.assert_forgotten(bob).await?.items()), [("room", "kept", 1)]);
    }
    Ok(())
}

#[tokio::test]
async fn a_channel_that_is_made_again_has_nothing_of_the_old_one() -> Outcome {
    // With few messages its history gives it away, and with many the membership does.
    for (messages, last) in [(1, "new 00000"), (30, "new 00029")] {
        let scene = Scene::new(None).await?;
        scene.remake_vault(messages).await?;
        if messages == 1 {
            let vault = scene.keyset.admin.channel("vault");
            let newest = vault.get_history().await?.into_items().remove(0);
            let membership = vault.get_member("bob").await?.unwrap();
            membership.set_last_read_message(&newest).await?;
            // History may lack its last 3 s, so only the absence of older messages proves anything.
            let sent = newest.timetoken().to_system_time();
            until(async || sent.elapsed().is_ok_and(|age| age > Duration::from_secs(4))).await;
        }
        let (bob, _list) = scene.open().await?;
        let list = scene.assert_forgotten(bob).await?;
        assert_eq!(list.get("vault").unwrap().last_message().unwrap().text(), last);
    }
    Ok(())
}

#[tokio::test]
async fn leaving_drops_the_cache_with_no_view_open() -> Outcome {
    let scene = Scene::new(None).await?;
    let bob = Chat::connect(scene.config.clone()).await?;
    bob.channel("vault").leave().await?;
    scene.assert_forgotten(bob).await.map(drop)
}

#[tokio::test]
async fn a_ban_empties_the_row_and_the_cache_until_a_token_covers_it_again() -> Outcome {
    for key in [None, Some("key")] {
        let scene = Scene::new(key).await?;
        scene.keyset.admin.channel("vault").send_text(SECRET).await?;
        let (bob, mut list) = scene.open().await?;
        assert_eq!(list.total_unread(), 2);
        scene.back_end.grants(&["room"]);
        scene.keyset.server.skip_time(FOR_EVER);
        let banned = [("room", "kept", 1), ("vault", "", 0)];
        until_list(&mut list, |rows| rows.iter().any(ConversationSummary::is_refused)).await;
        assert_eq!(list.total_unread(), 1);
        assert!(list.get("vault").unwrap().last_message().is_none());

        let mut list = scene.assert_forgotten(bob).await?;
        let mut rows = shown(list.items());
        rows.sort_unstable();
        assert_eq!(rows, banned);
        assert!(list.get("vault").unwrap().is_refused() && !list.get("room").unwrap().is_refused());

        scene.back_end.grants(&["room", "vault"]);
        scene.keyset.server.faults_for("bob").clear();
        until_list(&mut list, |rows| shown(rows)[0] == ("vault", SECRET, 1)).await;
        assert!(!list.items()[0].is_refused());
    }
    Ok(())
}

#[tokio::test]
async fn a_ban_while_the_app_is_closed_is_found_by_a_timeline_alone() -> Outcome {
    let scene = Scene::new(None).await?;
    scene.back_end.grants(&["room"]);
    let bob = Chat::connect(scene.config.clone()).await?;
    let _timeline = bob.channel("vault").live_messages().await?;
    reaches(&bob, ConnectionState::Denied).await;
    scene.assert_forgotten(bob).await.map(drop)
}

#[tokio::test]
async fn an_expiry_an_outage_and_signing_out_drop_nothing() -> Outcome {
    for answer in [Answer::Unreachable, Answer::SignedOut] {
        let scene = Scene::new(None).await?;
        let (bob, _list) = scene.open().await?;
        scene.back_end.answers(answer);
        scene.keyset.server.skip_time(FOR_EVER);
        next_where(&mut bob.on_status(), |status| status.error().is_some()).await;
        bob.close().await?;

        // Nor does an old token that lacks the channel, while no other can be had.
        let old = scene.keyset.admin.grant_token(FOR_EVER).chat_member("bob", ["room"]).await?;
        let bob = Chat::connect(scene.config.clone().auth_token(&old)).await?;
        let _list = bob.live_conversations().await?;
        next_where(&mut bob.on_status(), |status| status.refused_channels() == ["vault"]).await;

        let bob = scene.restart_offline(bob).await?;
        let list = bob.live_conversations().await?;
        assert_eq!(shown(list.items()), [("vault", SECRET, 0), ("room", "kept", 1)]);
        assert_eq!(texts(bob.channel("vault").live_messages().await?.items()), [SECRET]);
        assert_eq!(bob.channel("vault").live_members().await?.items().len(), 2);
    }
    Ok(())
}
