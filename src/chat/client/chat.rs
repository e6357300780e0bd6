//! The client and its connection.

use std::{
    fmt,
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use parking_lot::Mutex;

use super::{
    mute_sharing::MuteSharing, own_actions::OwnActions, own_threads::OwnThreads,
    own_typing::OwnTyping, turns::Turns,
};
use crate::{
    chat::client::dialect::Dialect,
    config::chat::ChatSettings,
    live::engine::hub::Hub,
    model::{ChannelId, Recent, Status, UserData, UserId},
    outbox::OutboxHandle,
    rest::{messaging::Messaging, objects::Objects},
    store::{Cache, KnownSettings, SavedDrafts, Store},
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
    pub(crate) store: Option<Arc<dyn Store>>,
    pub(crate) me: Arc<Mutex<UserData>>,
    pub(crate) outbox: OutboxHandle,
    pub(crate) dialect: Arc<Dialect>,
    /// A `Backend` grants tokens through this client, so a restriction must revoke them.
    pub(crate) serves_backend: AtomicBool,
    /// The keyset has refused to list users.
    pub(crate) lists_no_users: Arc<AtomicBool>,
    pub(crate) turns: Turns,
    pub(crate) mute_sharing: MuteSharing,
    pub(crate) own_actions: OwnActions,
    pub(crate) typing: OwnTyping,
    pub(crate) settings: ChatSettings,
    /// Whether each thread is known to exist.
    pub(crate) threads: Mutex<Recent<ChannelId, bool>>,
    pub(crate) own_threads: OwnThreads,
    pub(crate) known_settings: Arc<KnownSettings>,
    pub(crate) drafts: Arc<SavedDrafts>,
    pub(crate) refill_limit: usize,
    pub(crate) max_reconnect_delay: Duration,
}

impl Chat {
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

    pub(crate) fn cache(&self) -> Option<Arc<dyn Cache>> {
        self.client.store.clone().map(|store| store as _)
    }

    pub(crate) fn dialect(&self) -> &Dialect {
        &self.client.dialect
    }

    pub(crate) fn settings(&self) -> &ChatSettings {
        &self.client.settings
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.client, &other.client)
    }

    /// The health of this client's streams at this moment. To hear of changes, use
    /// [`on_status`](Self::on_status).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// // Nothing is watched yet.
    /// assert_eq!(chat.status().state(), ConnectionState::Idle);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The call cannot fail. [`Status::error`] says why subscribing or reading is failing. Its kind
    /// is [`Network`](crate::ErrorKind::Network), [`Timeout`](crate::ErrorKind::Timeout),
    /// [`Service`](crate::ErrorKind::Service) or [`RateLimited`](crate::ErrorKind::RateLimited) in
    /// an outage, and [`AccessDenied`](crate::ErrorKind::AccessDenied) for a refused token or a
    /// user who is signed out.
    pub fn status(&self) -> Status {
        self.client.hub.status()
    }

    /// The current [`Status`], and then each change to it. Use it to drive an "offline" banner. A
    /// frame loop can call [`status`](Self::status) instead.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let _timeline = room.live_timeline().await?;
    /// let mut statuses = chat.on_status();
    ///
    /// server.faults().go_offline();
    /// while statuses.next().await.unwrap().state() != ConnectionState::Reconnecting {}
    /// assert_eq!(chat.status().error().unwrap().kind(), ErrorKind::Network);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The stream cannot fail. Each status carries its own error, as [`status`](Self::status)
    /// describes.
    pub fn on_status(&self) -> Updates<Status> {
        self.client.hub.on_status()
    }

    /// Reconnects now from the saved cursors, retries refused channels, and reads everything again.
    ///
    /// The client does this by itself. Call it to save the wait when you know that the network has
    /// changed or the device has woken.
    ///
    /// To end a [`pause`](Self::pause), use [`resume`](Self::resume).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut timeline = room.live_timeline().await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// server.faults_for("alice").go_offline();
    /// bob.channel("support").send_text("Are you there?").await?;
    /// server.faults_for("alice").go_online();
    ///
    /// chat.reconnect();
    /// while timeline.items().is_empty() {
    ///     timeline.next().await;
    /// }
    /// assert_eq!(timeline.items()[0].text(), "Are you there?");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The call cannot fail. If the attempt does, [`status`](Self::status) says why, and the client
    /// keeps trying.
    pub fn reconnect(&self) {
        self.client.transport.forget_token_failures();
        self.client.hub.restart(true);
    }

    /// Stops the subscription and leaves every channel's presence, as for an app in the background.
    ///
    /// Streams stay open and fall silent, and one that is opened meanwhile waits. Other calls and
    /// the outbox go on working. To stop for good, use [`close`](Self::close).
    ///
    /// [`resume`](Self::resume) joins every channel again, which [can be
    /// billed](crate::manual::cost). So do not pause for a short absence, such as a change of tab.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let _timeline = room.live_timeline().await?;
    /// let mut statuses = chat.on_status();
    /// chat.pause();
    /// while statuses.next().await.unwrap().state() != ConnectionState::Paused {}
    /// assert_eq!(room.send_text("Sending still works").await?.text(), "Sending still works");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The call cannot fail, and it needs no network.
    pub fn pause(&self) {
        self.client.hub.set_paused(true);
    }

    /// Ends a [`pause`](Self::pause). Every stream then catches up, as after an outage. To cut
    /// short the wait after an outage, use [`reconnect`](Self::reconnect).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// let mut timeline = room.live_timeline().await?;
    /// chat.pause();
    /// bob.channel("support").send_text("While you were away").await?;
    ///
    /// chat.resume();
    /// while timeline.items().is_empty() {
    ///     timeline.next().await;
    /// }
    /// assert_eq!(timeline.items()[0].text(), "While you were away");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The call cannot fail. If subscribing does, [`status`](Self::status) says why.
    pub fn resume(&self) {
        self.client.hub.set_paused(false);
    }

    /// Replaces the Access Manager token, and at once retries whatever was refused.
    ///
    /// Use it when you fetch tokens yourself. With a provider or a back end, use
    /// [`refresh_token`](Self::refresh_token). A slow answer from a provider never replaces a token
    /// that was set here.
    pub fn set_auth_token(&self, token: impl Into<String>) {
        self.client.transport.set_auth_token(token.into());
        self.client.hub.restart(false);
    }
}

impl fmt::Debug for Chat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chat").field("user_id", self.user_id()).finish_non_exhaustive()
    }
}
