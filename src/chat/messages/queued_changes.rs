//! Queueing edits, deletions, reactions and settings, and following them until they are made.

use std::{fmt, sync::Arc};

use super::outgoing::{Cancel, Retry};
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::client::chat::Chat,
    codec::new_send_id,
    conventions::intents,
    host,
    model::{ChannelId, Error, Intent, Result, SendOptions, SendState, Timetoken},
    unsent::Unsent,
};

plain_calls! {
    /// See [`QueuedChange::applied`].
    Applied -> ();
}

/// What a [`QueuedChange`] does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ChangeKind {
    /// It replaces a message's text.
    Edit,
    /// It marks a message as deleted.
    Delete,
    /// It adds the user's reaction.
    AddReaction,
    /// It takes the user's reaction back.
    RemoveReaction,
    /// It stars, archives, mutes or marks a conversation, or ends that.
    Setting,
}

/// An edit, a deletion, a reaction or a setting in the outbox, from `.queue()` on one of those
/// calls. It is cheap to clone, and dropping it changes nothing.
///
/// Every live list shows the change from the moment that it is queued, also after a restart, and
/// goes back if the change fails. Calls such as `get_history` give what the service has.
///
/// ```
/// # use pubnub_chat::*;
/// # #[tokio::main] async fn main() -> Result<()> {
/// # let server = LocalServer::start().await?;
/// # let chat = Chat::connect(server.config("alice")).await?;
/// # let room = chat.create_channel("support").await?;
/// let message = room.send_text("Helo").await?;
/// let mut timeline = room.live_timeline().await?;
/// server.faults().go_offline();
/// let edit = message.edit_text("Hello").queue().await?;
/// timeline.next().await;
/// assert_eq!(timeline.items()[0].text(), "Hello");
///
/// server.faults().go_online();
/// edit.applied().await?;
/// # Ok(()) }
/// ```
///
/// A change goes out in order with its channel's messages. An unread mark keeps its order with the
/// read position instead.
///
/// A later change to the same thing replaces one that has not gone out, and so does a call that
/// waits for the service. If the later change puts the thing back as it was, neither is sent.
///
/// A change names a state, such as "my 👍 is there". When its answer is lost, the client reads the
/// message. It repeats the change only if that state is still missing after 3 s, the time by which
/// history can trail. After a restart, changes to messages wait that long too.
#[derive(Clone)]
pub struct QueuedChange {
    chat: Chat,
    send: Arc<Unsent>,
    kind: ChangeKind,
    text: String,
}

impl QueuedChange {
    /// Nothing for a message.
    pub(super) fn new(chat: &Chat, send: Arc<Unsent>) -> Option<Self> {
        let (kind, text) = match send.intent()? {
            Intent::Edit { value, .. } => (ChangeKind::Edit, intents::wording(value).0),
            Intent::Delete { .. } => (ChangeKind::Delete, String::new()),
            Intent::React { value, is_on: true, .. } => (ChangeKind::AddReaction, value.clone()),
            Intent::React { value, .. } => (ChangeKind::RemoveReaction, value.clone()),
            Intent::Set { .. } => (ChangeKind::Setting, String::new()),
        };
        Some(Self { chat: chat.clone(), send, kind, text })
    }

    /// What it does.
    pub fn kind(&self) -> ChangeKind {
        self.kind
    }

    /// The channel that it is for.
    pub fn channel_id(&self) -> &ChannelId {
        &self.send.channel
    }

    /// The message that it changes, unless it is a setting.
    pub fn message_timetoken(&self) -> Option<Timetoken> {
        self.send.intent()?.message()
    }

    /// The new text of an edit, or the reaction. It is empty for any other change.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// How far it has come by now. One that a later change has made needless counts as sent.
    pub fn state(&self) -> SendState {
        self.send.progress().state()
    }

    /// Why it has failed, or why the last attempt did if it is still being tried.
    pub fn error(&self) -> Option<Error> {
        self.send.progress().error()
    }

    /// Waits until the service has it, however long that takes. To look without waiting, use
    /// [`state`](Self::state).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Lunch?").await?;
    /// message.add_reaction("👍").queue().await?.applied().await?;
    /// assert_eq!(room.get_message(&message).await?.unwrap().reactions().len(), 1);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// An outage is no error, because the change waits for it to end.
    ///
    /// - The service's refusal, which is usually [`AccessDenied`](crate::ErrorKind::AccessDenied).
    /// - [`Cancelled`](crate::ErrorKind::Cancelled) if the change is cancelled.
    /// - [`Closed`](crate::ErrorKind::Closed) if the client closes first.
    pub fn applied(&self) -> Applied {
        let send = self.send.clone();
        Applied::new(async move { send.sent().await.map(drop) })
    }

    /// Queues a failed change again, and does nothing to any other.
    pub fn retry(&self) -> Retry {
        Retry::of(&self.chat, &self.send)
    }

    /// Takes it out of the outbox, as [`Outgoing::cancel`](crate::Outgoing::cancel) does a message.
    pub fn cancel(&self) -> Cancel {
        Cancel::of(&self.chat, &self.send)
    }
}

impl PartialEq for QueuedChange {
    fn eq(&self, other: &Self) -> bool {
        self.send.id == other.send.id && self.send.intent() == other.send.intent()
    }
}

impl Eq for QueuedChange {}

impl fmt::Debug for QueuedChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QueuedChange")
            .field("channel_id", self.channel_id())
            .field("kind", &self.kind)
            .field("text", &self.text)
            .field("state", &self.state())
            .finish_non_exhaustive()
    }
}

impl Chat {
    /// The queued changes that are not made yet, failed ones included, in the order of queueing.
    /// With a store, those of earlier runs are among them. [`outbox`](Self::outbox) lists the
    /// queued messages.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Lunch?").await?;
    /// server.faults().go_offline();
    /// message.add_reaction("👍").queue().await?;
    /// assert_eq!(chat.queued_changes()[0].kind(), ChangeKind::AddReaction);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The call cannot fail. [`QueuedChange::error`] says what holds each change up.
    pub fn queued_changes(&self) -> Vec<QueuedChange> {
        let unsent = self.client.outbox.unsent().unwrap_or_default();
        unsent.into_iter().filter_map(|send| QueuedChange::new(self, send)).collect()
    }

    /// `options` hold an intent, unless the change is refused.
    pub(crate) fn queue_change(
        &self,
        channel: &ChannelId,
        options: Result<SendOptions>,
    ) -> Enqueue {
        Enqueue { chat: self.clone(), channel: channel.clone(), options }
    }
}

/// What `queue` returns, as on [`Message::add_reaction`](crate::Message::add_reaction). Awaiting it
/// records the change, and never waits for the network.
///
/// Use `queue` in an app, so that the change works offline. Leave it out where you need the
/// service's answer before you go on, as in a bot.
///
/// ```
/// # use pubnub_chat::*;
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = LocalServer::start().await?;
/// # let chat = Chat::connect(server.config("alice")).await?;
/// # let room = chat.create_channel("support").await?;
/// # let message = room.send_text("Lunch?").await?;
/// server.faults().go_offline();
/// let change = message.delete().queue().await?;
/// assert_eq!(change.kind(), ChangeKind::Delete);
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the change could never be sent, such as an
///   edit that is too large.
/// - [`OutboxFull`](crate::ErrorKind::OutboxFull) if the outbox holds 1,000 messages and changes.
/// - [`Store`](crate::ErrorKind::Store) if the store cannot be written.
/// - [`Closed`](crate::ErrorKind::Closed) after the client has closed.
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct Enqueue {
    chat: Chat,
    channel: ChannelId,
    options: Result<SendOptions>,
}

impl Enqueue {
    /// Takes its place in the channel's order now, and not when the future is first polled.
    fn run(self) -> impl Future<Output = Result<QueuedChange>> + use<> {
        let Self { chat, channel, options } = self;
        let submitted = channel.check().and(options).map(|options| {
            let id = new_send_id(chat.user_id(), &channel, None);
            let change = Unsent::change(id, chat.user_id(), channel, options, host::wall_clock());
            chat.client.outbox.submit_change(change)
        });
        async move { QueuedChange::new(&chat, submitted?.await?).ok_or_else(Error::closed) }
    }
}

awaitable!(Enqueue -> QueuedChange);
