//! The client and its connection.

use std::{fmt, sync::Arc, time::Duration};

use parking_lot::Mutex;

use super::{own_actions::OwnActions, own_typing::OwnTyping, row_locks::RowLocks};
use crate::{
    awaitable::plain_calls,
    config::Config,
    live::engine::hub::Hub,
    messaging::Messaging,
    model::{Field, Owner, Patch, Status, UserData, UserId},
    objects::{Objects, WriteOptions},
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
    pub(crate) row_locks: RowLocks,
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
            let objects = Objects::over(transport.clone());
            let owner = Owner::User(config.user_id.clone());
            let me = if let Some(me) = objects.find(&owner).await? {
                me
            } else {
                let mut patch = Patch::default();
                patch.set_text(
                    Field::Name,
                    Some(owner.id().clone()).filter(|id| !id.trim().is_empty()),
                );
                objects.write(&owner, &patch, WriteOptions::default()).await?
            };
            let client = Client {
                hub: Hub::start(&transport, &config)?,
                messaging: Messaging::over(transport.clone()),
                transport,
                objects,
                me: Mutex::new(me.into_user()),
                row_locks: RowLocks::default(),
                own_actions: OwnActions::default(),
                typing: OwnTyping::default(),
                typing_timeout: config.typing_timeout,
                refill_limit: config.refill_limit,
            };
            Ok(Self { client: Arc::new(client) })
        })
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
