//! Queueing messages, and following them until they are sent.

use std::{fmt, sync::Arc, time::SystemTime};

use super::{
    composition::{Composition, composition_setters},
    message::Message,
};
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::{
        client::{chat::Chat, lifecycle::Close},
        entities::channel::Channel,
    },
    conventions::markup::{self, rich_payload},
    model::{ChannelId, Element, Error, Result, RichText, SendState, Text},
    outbox::Mode,
    unsent::Unsent,
};

plain_calls! {
    /// See [`Outgoing::sent`].
    Sent -> Message;
    /// See [`Outgoing::edit_text`].
    EditOutgoing -> ();
    /// See [`Outgoing::retry`].
    Retry -> ();
    /// See [`Outgoing::cancel`].
    Cancel -> ();
    /// See [`Close::unsent`].
    CloseAndListUnsent -> Vec<Outgoing>;
}

impl Channel {
    /// Puts a text message in the outbox, and returns once it is recorded. It never waits for the
    /// network.
    ///
    /// Use this for what a person types. Use [`send_text`](Self::send_text) if you need the outcome
    /// now, and would rather fail than send late.
    ///
    /// The message shows in [`live_timeline`](Self::live_timeline) at once. It goes out after the
    /// channel's earlier messages, whenever the service can be reached. With a store it survives a
    /// crash.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// server.faults().go_offline();
    /// let queued = room.queue_text("From the tunnel").await?;
    ///
    /// server.faults().go_online();
    /// assert_eq!(queued.sent().await?.text(), "From the tunnel");
    /// assert_eq!(queued.state(), SendState::Sent);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the message with its meta exceeds
    ///   [`max_message_size`](crate::Config::max_message_size), if an option is not valid, or if
    ///   the client has no publish key.
    /// - `OutboxFull` if the outbox holds 1,000 messages and changes, or has no room for the files.
    /// - `Store` if the store cannot record it.
    /// - `Closed` if the client is closed.
    ///
    /// If the service later refuses the message, [`Outgoing::state`] and [`Outgoing::error`] say
    /// so.
    pub fn queue_text(&self, text: impl Into<String>) -> QueueText {
        QueueText { composition: Composition::of_text(self, rich_payload(&RichText::plain(text))) }
    }
}

/// See [`Channel::queue_text`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct QueueText {
    pub(crate) composition: Composition,
}

impl QueueText {
    composition_setters!();

    /// Takes its place in the channel's order now, and not when the future is first polled.
    fn run(self) -> impl Future<Output = Result<Outgoing>> + use<> {
        let chat = self.composition.chat.clone();
        let submitted = self.composition.finish().and_then(|(send, fits_id)| {
            fits_id?;
            chat.client.outbox.submit(&send, Mode::Queued).map(|()| send)
        });
        let draft = submitted.as_ref().ok().and_then(|send| chat.hand_over_draft(send));
        async move {
            let send = submitted?;
            let progress = send
                .until(|progress| progress.is_recorded || progress.state() == SendState::Failed)
                .await;
            if progress.is_recorded {
                Ok(Outgoing { chat, send })
            } else {
                let error = progress.error().unwrap_or_else(Error::closed);
                chat.take_back_draft(&send, draft, &error);
                Err(error)
            }
        }
    }
}

awaitable!(QueueText -> Outgoing);

/// A message in the outbox. It is cheap to clone, and dropping it changes nothing.
///
/// Each channel sends one message at a time, in order. Up to 16 channels send at once, and none
/// waits for a failure in another. While the client is reconnecting, it tries the link with a time
/// request first. So a waiting message stays [`Queued`](SendState::Queued), and can still be
/// changed unseen.
///
/// # When an answer is lost
///
/// The client looks for the message's event, and then in history once that has had 3 s to store it.
/// Only then does it send the message again. Readers keep the earliest of the messages that have
/// the same publisher, send id and content.
///
/// The send id is in `meta`, where [`Message::meta`] hides it and other SDKs see it. If a message
/// is so near the size limit that the id does not fit, [`Channel::send_text`] sends it without the
/// id and never sends it again.
#[derive(Clone)]
pub struct Outgoing {
    pub(crate) chat: Chat,
    pub(crate) send: Arc<Unsent>,
}

impl Outgoing {
    /// The channel that it is for.
    pub fn channel_id(&self) -> &ChannelId {
        &self.send.channel
    }

    /// Its text.
    pub fn text(&self) -> &str {
        self.send.text.as_ref().map_or("", |text| &text.markup)
    }

    /// Its text split into plain runs and links.
    pub fn elements(&self) -> Vec<Element> {
        self.send.text.as_ref().map_or_else(Vec::new, |text| text.rich().elements())
    }

    /// The names of its attachments.
    pub fn file_names(&self) -> Vec<&str> {
        self.send.content.uploads.iter().map(|upload| upload.name.as_str()).collect()
    }

    /// The contents of its attachments, in the order of their names, as for a thumbnail. With a
    /// store they are there after a restart too.
    pub fn file_contents(&self) -> Vec<&[u8]> {
        self.send.content.uploads.iter().map(|upload| &*upload.data).collect()
    }

    /// When it was queued, by the device's clock.
    pub fn queued_at(&self) -> SystemTime {
        self.send.queued_at
    }

    /// How far it has come by now.
    pub fn state(&self) -> SendState {
        self.send.progress().state()
    }

    /// Why it has failed, or why the last attempt did if it is still being tried.
    pub fn error(&self) -> Option<Error> {
        self.send.progress().error()
    }

    /// Waits until it is sent, however long that takes. To look without waiting, use
    /// [`state`](Self::state).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let outgoing = room.queue_text("Hello").await?;
    /// assert_eq!(outgoing.sent().await?.text(), "Hello");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// An outage is no error, and neither is a user who is signed out. The message waits through
    /// both.
    ///
    /// - The service's refusal, which is usually [`AccessDenied`](crate::ErrorKind::AccessDenied)
    ///   or [`InvalidInput`](crate::ErrorKind::InvalidInput).
    /// - [`Cancelled`](crate::ErrorKind::Cancelled) if the message is cancelled.
    /// - [`Store`](crate::ErrorKind::Store) if a part of the message could not be read back from
    ///   the store.
    /// - [`Closed`](crate::ErrorKind::Closed) if the client closes first.
    pub fn sent(&self) -> Sent {
        let Self { chat, send } = self.clone();
        Sent::new(async move { Ok(Message::new(&chat, &send.channel, send.sent().await?)) })
    }

    /// Queues a failed message again, and does nothing to one that is waiting or sent. To change
    /// its text as well, use [`edit_text`](Self::edit_text).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// server.faults().fail_requests(Route::Publish, 400, 1);
    /// let outgoing = room.queue_text("Hello").await?;
    /// assert!(outgoing.sent().await.is_err());
    ///
    /// outgoing.retry().await?;
    /// assert_eq!(outgoing.sent().await?.text(), "Hello");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Cancelled`](crate::ErrorKind::Cancelled) if the message was cancelled, which is final.
    /// - [`Store`](crate::ErrorKind::Store) if the store cannot be written.
    /// - [`Closed`](crate::ErrorKind::Closed) after the client has closed.
    pub fn retry(&self) -> Retry {
        Retry::of(&self.chat, &self.send)
    }

    /// Takes it out of the outbox. For a message that has been sent, use [`Message::delete`].
    ///
    /// One that is [`Sending`](SendState::Sending) or [`Unconfirmed`](SendState::Unconfirmed) is
    /// not tried again, but may have arrived.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// server.faults().go_offline();
    /// let outgoing = room.queue_text("Never mind").await?;
    /// outgoing.cancel().await?;
    /// assert!(chat.outbox().is_empty());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Conflict`](crate::ErrorKind::Conflict) if the message has been sent.
    /// - [`Store`](crate::ErrorKind::Store) if the store cannot be written.
    /// - [`Closed`](crate::ErrorKind::Closed) after the client has closed.
    pub fn cancel(&self) -> Cancel {
        Cancel::of(&self.chat, &self.send)
    }

    /// Replaces its text, and returns once that is recorded. A failed message is queued again.
    ///
    /// Nobody sees the old text, and its row gets a new [key](crate::TimelineItem::key). But if the
    /// message is out or may be, a queued edit follows it instead. Markup for the links that it
    /// had stays a link. This value keeps the old text, and the lists show the new one.
    ///
    /// Use it for a row that has no [`Message`] yet, and [`Message::edit_text`] for one that has.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut timeline = room.live_timeline().await?;
    /// server.faults().fail_requests(Route::Publish, 400, 1);
    /// let outgoing = room.queue_text("Helo").await?;
    /// assert!(outgoing.sent().await.is_err());
    ///
    /// outgoing.edit_text("Hello").await?;
    /// while timeline.items().iter().all(|row| row.message().is_none()) {
    ///     timeline.next().await;
    /// }
    /// assert_eq!(timeline.items()[0].text(), "Hello");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the new text is too large.
    /// - [`Cancelled`](crate::ErrorKind::Cancelled) if the message was cancelled.
    /// - [`OutboxFull`](crate::ErrorKind::OutboxFull) if an edit must follow the message, and the
    ///   outbox has no room for it.
    /// - [`Store`](crate::ErrorKind::Store) if the store cannot be written.
    /// - [`Closed`](crate::ErrorKind::Closed) after the client has closed.
    pub fn edit_text(&self, text: impl Into<String>) -> EditOutgoing {
        let (Self { chat, send }, text) = (self.clone(), text.into());
        EditOutgoing::new(async move {
            let had = send.text.as_ref().map(Text::rich).unwrap_or_default().links;
            let rich = markup::read_keeping(&text, |link| had.iter().any(|(_, had)| had == link));
            let is_plain = !markup::may_have_links(&text) && markup::unmarked(&text).is_none();
            let rewording = if is_plain { text.clone() } else { markup::marked(&rich) };
            chat.check_edit(&rewording)?;
            let (rewritten, fits_id) = Composition::rewriting(&chat, &send, &rich).finish()?;
            fits_id?;
            if chat
                .client
                .outbox
                .reword(&send, (rewritten.content.clone(), rewording))
                .await?
                .is_some()
            {
                return Ok(());
            }
            let post = send.progress().into_sent()?;
            Message::new(&chat, &send.channel, post).edit_text(text).queue().await.map(drop)
        })
    }
}

impl Retry {
    pub(super) fn of(chat: &Chat, send: &Arc<Unsent>) -> Self {
        let (chat, send) = (chat.clone(), send.clone());
        Self::new(async move { chat.client.outbox.retry(&send).await })
    }
}

impl Cancel {
    pub(super) fn of(chat: &Chat, send: &Arc<Unsent>) -> Self {
        let (chat, send) = (chat.clone(), send.clone());
        Self::new(async move { chat.client.outbox.cancel(&send).await })
    }
}

impl PartialEq for Outgoing {
    fn eq(&self, other: &Self) -> bool {
        self.send.key == other.send.key && self.text() == other.text()
    }
}

impl Eq for Outgoing {}

impl fmt::Debug for Outgoing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outgoing")
            .field("channel_id", self.channel_id())
            .field("text", &self.text())
            .field("state", &self.state())
            .finish_non_exhaustive()
    }
}

impl Chat {
    /// The queued messages that are not sent yet, failed ones included, in the order of queueing.
    /// With a store, those of earlier runs are among them.
    ///
    /// Use it to warn the user before they sign out. [`queued_changes`](Self::queued_changes) lists
    /// the waiting edits and reactions, and [`Channel::live_timeline`] shows one channel's queued
    /// messages as they change.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// server.faults().go_offline();
    /// room.queue_text("From the tunnel").await?;
    /// assert_eq!(chat.outbox()[0].text(), "From the tunnel");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The call cannot fail. [`Outgoing::error`] says what holds each message up.
    pub fn outbox(&self) -> Vec<Outgoing> {
        self.outgoing(self.client.outbox.unsent().unwrap_or_default())
    }

    fn outgoing(&self, sends: Vec<Arc<Unsent>>) -> Vec<Outgoing> {
        sends
            .into_iter()
            .filter(|send| send.intent().is_none())
            .map(|send| Outgoing { chat: self.clone(), send })
            .collect()
    }
}

impl Close {
    /// Makes the call give the queued messages that were not sent. A store keeps them for the next
    /// run. Without one, this is the last that is seen of them.
    pub fn unsent(self) -> CloseAndListUnsent {
        CloseAndListUnsent::new(async move { Ok(self.chat.outgoing(self.shut_down().await?)) })
    }
}
