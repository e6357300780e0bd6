//! The client and its connection.

use std::{
    fmt,
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;

use super::{own_actions::OwnActions, own_typing::OwnTyping, turns::Turns};
use crate::{
    awaitable::plain_calls,
    chat::conventions::dialect::Dialect,
    config::Config,
    live::engine::hub::Hub,
    messaging::Messaging,
    model::{Field, Owner, Patch, Result, Status, UserData, UserId},
    objects::{Objects, WriteOptions},
    outbox::OutboxHandle,
    stream::Updates,
    transport::Transport,
};

/// One user's connection to a keyset, and the way to every entity.
///
/// Clones are cheap and share one connection. It stops when the last clone, entity and stream is
/// dropped, or on [`close`](Self::close).
///
/// ```
/// # use pubnub_chat::*;
/// # #[tokio::main] async fn main() -> Result<()> {
/// let server = LocalServer::start().await?;
/// let chat = Chat::connect(server.config("alice")).await?;
/// let room = chat.create_channel("support").name("Support").await?;
/// room.join().await?;
/// assert!(chat.current_user().is_member_of("support").await?);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Chat {
    pub(crate) client: Arc<Client>,
}

/// What the clones of a [`Chat`] share.
pub(crate) struct Client {
    pub(crate) transport: Transport,
    pub(crate) objects: Objects,
    pub(crate) messaging: Messaging,
    pub(crate) hub: Hub,
    pub(crate) me: Mutex<UserData>,
    pub(crate) outbox: OutboxHandle,
    pub(crate) dialect: Arc<Dialect>,
    pub(crate) turns: Turns,
    pub(crate) own_actions: OwnActions,
    pub(crate) typing: OwnTyping,
    pub(crate) typing_timeout: Duration,
    pub(crate) refill_limit: usize,
}

plain_calls! {
    /// See [`Chat::connect`].
    Connect -> Chat;
    /// See [`Chat::close`].
    Close -> ();
}

impl Chat {
    /// Checks `config` and reads its user, creating one named after its id if there is none.
    ///
    /// Await it inside a Tokio runtime, which then does all of the client's I/O and must keep
    /// running. After that, every call and stream works from any thread or executor.
    pub fn connect(config: Config) -> Connect {
        Connect::new(async move {
            let transport = Transport::new(&config)?;
            config.user_id.check_writable()?;
            let me =
                find_or_create_user(&Objects::over(transport.clone()), &config.user_id).await?;
            Self::start(&config, transport, me)
        })
    }

    fn start(config: &Config, transport: Transport, me: UserData) -> Result<Self> {
        let messaging = Messaging::over(transport.clone());
        let hub = Hub::start(&transport, messaging.clone(), config)?;
        let (runtime, mut sending) = (transport.runtime().clone(), None);
        let client = Arc::new_cyclic(|client: &Weak<Client>| {
            let (outbox, driver) = OutboxHandle::start(
                config,
                &hub,
                messaging.clone(),
                None,
                Box::new(client.clone()),
            );
            sending = Some(driver);
            Client {
                objects: Objects::over(transport.clone()),
                transport,
                messaging,
                hub,
                outbox,
                dialect: Arc::new(Dialect::new(config)),
                me: Mutex::new(me),
                turns: Turns::default(),
                own_actions: OwnActions::default(),
                typing: OwnTyping::default(),
                typing_timeout: config.typing_timeout,
                refill_limit: config.refill_limit,
            }
        });
        sending.into_iter().for_each(|driver| runtime.spawn(driver));
        Ok(Self { client })
    }

    /// The current user's id.
    pub fn user_id(&self) -> &UserId {
        self.client.transport.user_id()
    }

    /// The raw API on the same connection. Its writes reach streams as events, like anyone else's.
    pub fn objects(&self) -> &Objects {
        &self.client.objects
    }

    pub(crate) fn hub(&self) -> &Hub {
        &self.client.hub
    }

    pub(crate) fn messaging(&self) -> &Messaging {
        &self.client.messaging
    }

    pub(crate) fn dialect(&self) -> &Dialect {
        &self.client.dialect
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.client, &other.client)
    }

    /// The health of this client's streams.
    pub fn status(&self) -> Status {
        self.client.hub.status()
    }

    /// The current [`Status`], and then each change to it.
    pub fn on_status(&self) -> Updates<Status> {
        self.client.hub.on_status()
    }

    /// Reconnects now from the saved cursors, retries refused channels, and reads everything again.
    ///
    /// The client does this by itself. Call it to save the wait when you know that the network has
    /// changed or the device has woken.
    pub fn reconnect(&self) {
        self.client.hub.restart(true);
    }

    /// Replaces the Access Manager token, and at once retries whatever was refused.
    pub fn set_auth_token(&self, token: impl Into<String>) {
        self.client.transport.set_auth_token(token.into());
        self.client.hub.restart(false);
    }

    /// Ends every stream, leaves every channel's presence, and makes later calls fail.
    ///
    /// It waits up to 2 s for the leaves, and does not fail if they do.
    pub fn close(&self) -> Close {
        let chat = self.clone();
        Close::new(async move {
            // Nothing is left to wait for if the runtime has shut down.
            let _ = chat.client.transport.runtime().run(chat.client.outbox.clone().drain()).await;
            chat.client.hub.close().await;
            chat.client.transport.close();
            Ok(())
        })
    }
}

impl fmt::Debug for Chat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chat").field("user_id", self.user_id()).finish_non_exhaustive()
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
