//! Connecting, closing and signing out.

use std::{
    collections::BTreeSet,
    sync::{Arc, Weak, atomic::AtomicBool},
};

use futures_util::future::try_join;
use parking_lot::Mutex;

use super::{
    chat::{Chat, Client},
    mute_sharing::MuteSharing,
    own_actions::OwnActions,
    own_threads::OwnThreads,
    own_typing::OwnTyping,
    turns::Turns,
};
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::client::dialect::Dialect,
    config::Config,
    conventions::{
        moderation::{mute_list_id, read_mute_list},
        push::Notification,
    },
    live::{
        engine::hub::Hub,
        followers::{mute_list::MuteList, own_profile::OwnProfile},
    },
    model::{Field, Key, Owner, Patch, Result, SendState, UserData, UserId},
    outbox::OutboxHandle,
    rest::{
        messaging::Messaging,
        objects::{Objects, WriteOptions},
    },
    store::{self, CacheNote, KnownSettings, Mutes, OpenStore, SavedDrafts},
    transport::Transport,
    unsent::Unsent,
};

/// An app that has signed in goes on to read its lists and to subscribe.
const FIRST_REQUESTS: usize = 8;

plain_calls! {
    /// See [`Chat::connect`].
    Connect -> Chat;
}

#[cfg(feature = "offline")]
plain_calls! {
    /// See [`Chat::clear_store`].
    ClearStore -> ();
}

impl Chat {
    /// Checks `config` and reads its user, creating one named after its id if there is none. With a
    /// store that this user has used before, it makes no request and needs no network.
    ///
    /// Await it inside a Tokio runtime, which then does all of the client's I/O and must keep
    /// running. After that, every call and stream works from any thread or executor.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// let chat = Chat::connect(server.config("alice")).await?;
    /// assert_eq!(chat.current_user().name(), Some("alice"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if a setting or the user's id is not
    ///   valid. [`Error::field`](crate::Error::field) names it.
    /// - [`Store`](crate::ErrorKind::Store) if the store cannot be opened.
    /// - [`AccessDenied`](crate::ErrorKind::AccessDenied) if App Context is off, the token does not
    ///   cover the user, or the user is signed out.
    /// - The other errors of [any request](crate::Error), unless it starts from a store.
    pub fn connect(config: Config) -> Connect {
        Connect::new(async move {
            let transport = Transport::new(&config)?;
            config.user_id.check_writable()?;
            if config.chat.syncs_mutes {
                mute_list_id(&config.user_id).check_writable()?;
            }
            let mut store = store::open(&config, transport.origin()).await?;
            if let Some(cached) = store.as_mut().and_then(|store| store.me.take()) {
                return Self::start(&config, transport, store, Known::cached(cached));
            }
            if !transport.has_secret_key() {
                transport.foresee(FIRST_REQUESTS);
            }
            match Known::read(&Objects::over(transport.clone()), &config).await {
                Ok(known) => Self::start(&config, transport, store, known),
                // The cache was lost, which must not lock the user out of their outbox.
                Err(error)
                    if error.is_transient()
                        && store.as_ref().is_some_and(|store| store.was_used) =>
                {
                    Self::start(
                        &config,
                        transport,
                        store,
                        Known::cached(UserData::new(config.user_id.clone(), None)),
                    )
                }
                Err(error) => Err(error),
            }
        })
    }

    /// Ends every stream, leaves every channel's presence, and makes later calls fail.
    ///
    /// Call it when the app quits. It keeps the store and the token, whereas
    /// [`sign_out`](Self::sign_out) gives both up. To stop for a while and go on with the same
    /// streams, use [`pause`](Self::pause).
    ///
    /// It waits up to 2 s for messages that are going out, and as long for the leaves.
    /// [`Close::unsent`] says what is left in the outbox.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// chat.close().await?;
    /// assert_eq!(chat.get_user("bob").await.unwrap_err().kind(), ErrorKind::Closed);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Store`](crate::ErrorKind::Store) if the store cannot be closed. An outage is no error.
    pub fn close(&self) -> Close {
        Close { chat: self.clone() }
    }

    /// Deletes the store's files and the saved drafts, and cancels every queued message. Needs the
    /// feature `offline`.
    ///
    /// The client goes on without a store, and another user may then use the directory. When the
    /// user signs out, call [`sign_out`](Self::sign_out) instead, which does this and more.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let directory = tempfile::tempdir()?;
    /// let chat = Chat::connect(server.config("alice").store(directory.path())).await?;
    /// chat.clear_store().await?;
    /// assert!(!directory.path().join("cache.db").exists());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Store`](crate::ErrorKind::Store) if a file cannot be deleted, as on Windows while
    ///   another program holds it open. The call can then be repeated.
    #[cfg(feature = "offline")]
    pub fn clear_store(&self) -> ClearStore {
        let chat = self.clone();
        ClearStore::new(async move {
            let client = &chat.client;
            let Some(store) = &client.store else { return Ok(()) };
            client.outbox.cancel_all();
            chat.forget_drafts();
            store.clear().await
        })
    }

    fn start(
        config: &Config,
        transport: Transport,
        opened: Option<OpenStore>,
        Known { me, mutes, is_fresh }: Known,
    ) -> Result<Self> {
        let messaging = Messaging::over(transport.clone(), config);
        let hub = Hub::start(&transport, messaging.clone(), config)?;
        let me = Arc::new(Mutex::new(me));
        let store = opened.as_ref().map(|opened| opened.store.clone());
        match &store {
            Some(store) if is_fresh => store.note(CacheNote::Me(me.lock().clone())),
            Some(store) => hub.install(OwnProfile::new(me.clone(), store.clone())),
            None => {}
        }
        let stored_mutes =
            opened.as_ref().map(|opened| opened.chosen.mutes.clone()).unwrap_or_default();
        let choices = store.clone().map(|store| store as _);
        let stored_settings =
            opened.as_ref().map(|opened| opened.chosen.settings.clone()).unwrap_or_default();
        let known_settings = Arc::new(KnownSettings::new(stored_settings, choices.clone()));
        let stored_drafts = opened.as_ref().map(|opened| opened.chosen.drafts.clone());
        let shelf = store.clone().map(|store| store as _);
        let drafts = Arc::new(SavedDrafts::new(stored_drafts.unwrap_or_default(), shelf));
        let terms = transport.backend().map(|backend| backend.terms.subscribe());
        let dialect = Arc::new(Dialect::new(config, Mutes::new(stored_mutes, choices), terms));
        let stored_terms = opened.as_ref().and_then(|opened| opened.chosen.terms.clone());
        if let Some(mutes) = mutes {
            dialect.mutes.follow(&mutes);
        }
        if config.chat.syncs_mutes {
            let list = Key::User(mute_list_id(&config.user_id));
            hub.install(MuteList::new(list, read_mute_list, dialect.mutes.clone()));
        }
        let mut stored = opened.map(|opened| (opened.store as _, opened.unsent));
        for send in stored.iter_mut().flat_map(|(_, unsent)| &mut unsent.sends) {
            // It may have been queued before there was a key.
            let options = &mut send.content.options;
            if let Some(push) = options.push.as_mut().filter(|_| config.chat.cipher_key.is_some()) {
                let concealed = Notification::from_keys(push, &send.channel).concealed();
                *push = concealed.into_keys(config.chat.apns.as_ref());
                options.pushes_apart |= send.sent_at.is_none();
            }
        }
        let client = Arc::new_cyclic(|client: &Weak<Client>| Client {
            outbox: OutboxHandle::start(
                config,
                transport.runtime(),
                &hub,
                messaging.clone(),
                stored,
                Box::new(client.clone()),
            ),
            objects: Objects::over(transport.clone()),
            transport,
            messaging,
            hub,
            store,
            dialect,
            me,
            serves_backend: AtomicBool::new(false),
            lists_no_users: Arc::default(),
            turns: Turns::default(),
            mute_sharing: MuteSharing::default(),
            own_actions: OwnActions::default(),
            typing: OwnTyping::default(),
            settings: config.chat.clone(),
            threads: Mutex::default(),
            own_threads: OwnThreads::default(),
            known_settings,
            drafts,
            refill_limit: config.refill_limit,
            max_reconnect_delay: config.max_reconnect_delay,
        });
        let chat = Self { client };
        chat.follow_terms(stored_terms);
        chat.start_recording_activity();
        if config.chat.syncs_mutes {
            chat.start_sharing_mutes();
        }
        Ok(chat)
    }
}

/// What a client knows when it starts.
struct Known {
    me: UserData,
    /// If the service was asked for them.
    mutes: Option<BTreeSet<UserId>>,
    is_fresh: bool,
}

impl Known {
    fn cached(me: UserData) -> Self {
        Self { me, mutes: None, is_fresh: false }
    }

    async fn read(objects: &Objects, config: &Config) -> Result<Self> {
        let mutes = async {
            if !config.chat.syncs_mutes {
                return Ok(None);
            }
            let list = objects.find(&Owner::User(mute_list_id(&config.user_id))).await?;
            Ok(Some(list.map(|list| read_mute_list(&list.record)).unwrap_or_default()))
        };
        let (me, mutes) = try_join(find_or_create_user(objects, &config.user_id), mutes).await?;
        Ok(Self { me, mutes, is_fresh: true })
    }
}

async fn find_or_create_user(objects: &Objects, id: &UserId) -> Result<UserData> {
    let owner = Owner::User(id.clone());
    if let Some(found) = objects.find(&owner).await? {
        return Ok(found.into_user());
    }
    let mut patch = Patch::default();
    patch.set_text(Field::Name, Some(owner.id().clone()).filter(|id| !id.trim().is_empty()));
    Ok(objects.write(&owner, &patch, WriteOptions::default()).await?.into_user())
}

/// See [`Chat::close`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct Close {
    pub(crate) chat: Chat,
}

impl Close {
    async fn run(self) -> Result<()> {
        self.shut_down().await.map(drop)
    }

    /// Gives the queued messages that were not sent.
    pub(crate) async fn shut_down(&self) -> Result<Vec<Arc<Unsent>>> {
        let client = &self.chat.client;
        // Nothing is left to wait for if the runtime has shut down.
        let _ = client.transport.runtime().run(client.outbox.clone().drain()).await;
        let mut unsent = client.outbox.unsent().unwrap_or_default();
        client.hub.close().await;
        client.transport.close();
        if let Some(store) = &client.store {
            store.close().await?;
        }
        unsent.retain(|send| send.progress().state() != SendState::Sent);
        if !unsent.is_empty() {
            tracing::info!(
                messages = unsent.len(),
                kept = client.store.is_some(),
                "closed with messages unsent"
            );
        }
        Ok(unsent)
    }
}

awaitable!(Close -> ());
