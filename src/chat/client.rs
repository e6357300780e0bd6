//! The client and its connection.

use std::{fmt, sync::Arc, time::Duration};

use parking_lot::Mutex;

use super::{own_actions::OwnActions, store::RowLocks, typing::OwnTyping, user::User};
use crate::{
    awaitable::plain_calls,
    config::Config,
    live::Hub,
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
pub struct Chat(pub(super) Arc<Inner>);

pub(super) struct Inner {
    pub(super) transport: Transport,
    pub(super) objects: Objects,
    pub(super) messaging: Messaging,
    pub(super) hub: Hub,
    pub(super) me: Mutex<UserData>,
    pub(super) row_locks: RowLocks,
    pub(super) own_actions: OwnActions,
    pub(super) typing: OwnTyping,
    pub(super) typing_timeout: Duration,
    pub(super) refill_limit: usize,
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
            Ok(Self(Arc::new(Inner {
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
            })))
        })
    }

    /// The user that this client acts as, as of connecting or this client's last write to it.
    pub fn current_user(&self) -> User {
        self.user(self.0.me.lock().clone())
    }

    /// The current user's id.
    pub fn user_id(&self) -> &UserId {
        self.0.transport.user_id()
    }

    /// The raw API on the same connection. Its writes reach streams as events, like anyone else's.
    pub fn objects(&self) -> &Objects {
        &self.0.objects
    }

    /// The health of this client's streams.
    pub fn status(&self) -> Status {
        self.0.hub.status()
    }

    /// The current [`Status`], and then each change to it.
    pub fn on_status(&self) -> Updates<Status> {
        self.0.hub.on_status()
    }

    /// Reconnects now from the saved cursors, retries refused channels, and reads everything again.
    ///
    /// The client does this by itself. Call it to save the wait when you know that the network has
    /// changed or the device has woken.
    pub fn reconnect(&self) {
        self.0.hub.restart(true);
    }

    /// Replaces the Access Manager token, and at once retries whatever was refused.
    pub fn set_auth_token(&self, token: impl Into<String>) {
        self.0.transport.set_auth_token(token.into());
        self.0.hub.restart(false);
    }

    /// Ends every stream, leaves every channel's presence, and makes later calls fail.
    ///
    /// It waits up to 2 s for the leaves, and does not fail if they do.
    pub fn close(&self) -> Close {
        let chat = self.clone();
        Close::new(async move {
            chat.0.hub.close().await;
            chat.0.transport.close();
            Ok(())
        })
    }
}

impl fmt::Debug for Chat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chat").field("user_id", self.user_id()).finish_non_exhaustive()
    }
}
