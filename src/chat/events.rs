//! Streams of things that happen, as opposed to states.
//!
//! They are awaited, because an event from before the subscription cannot be made up for later.

use std::sync::Arc;

use super::{
    channel::Channel, client::Chat, conventions::read_text, entity::Entity,
    invitations::Invitation, message::Message, read_state::ReadReceipt, user::User,
};
use crate::{
    awaitable::plain_calls,
    live::{Feed, MessageFeed, distinct_object_events, distinct_signals},
    model::{ChannelId, Error, Event, Gap, ObjectEvent, Post, Result},
    stream::{Events, Updates, mailbox},
};

/// How many unread events a stream keeps, besides one whole refill.
const BACKLOG: usize = 4096;

plain_calls! {
    /// See [`Chat::on_object_events`].
    OnObjectEvents -> Updates<Result<ObjectEvent, Gap>>;
    /// See [`User::on_invited`].
    OnInvited -> Updates<Result<Invitation, Gap>>;
    /// See [`Channel::on_message_received`].
    OnMessageReceived -> Updates<Result<Message, Gap>>;
    /// See [`Channel::on_read_receipt_received`].
    OnReadReceipts -> Updates<Result<ReadReceipt, Gap>>;
}

impl Chat {
    /// The raw object events on these channels from now on, each once. A user's events are on the
    /// channel that has their id.
    ///
    /// The service does not store them, so a possible loss shows as a [`Gap`].
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// let mut events = chat.on_object_events(["lab"]).await?;
    /// chat.objects().set_channel("lab").name("Lab").await?;
    ///
    /// let event = events.next().await.unwrap().unwrap();
    /// assert!(event.changes(Field::Name) && !event.changes(Field::Custom));
    /// assert!(matches!(event.change(), ObjectChange::ChannelSet(lab) if lab.name() == Some("Lab")));
    /// # Ok(()) }
    /// ```
    pub fn on_object_events(
        &self,
        channels: impl IntoIterator<Item = impl Into<ChannelId>>,
    ) -> OnObjectEvents {
        let (chat, channels) = (self.clone(), channels.into_iter().map(Into::into).collect());
        OnObjectEvents::new(async move { chat.open_feed(channels, distinct_object_events()).await })
    }

    async fn open_feed<T: Send + 'static>(
        &self,
        channels: Vec<ChannelId>,
        pick: impl FnMut(&Event) -> Option<T> + Send + 'static,
    ) -> Result<Updates<Result<T, Gap>>> {
        if channels.is_empty() {
            return Err(Error::invalid("channels", "must name at least one"));
        }
        channels.iter().try_for_each(ChannelId::check)?;
        let (sender, receiver) = mailbox(Events::new(BACKLOG));
        let feed = Feed::new(channels, self.0.messaging.time().await?, pick, sender);
        Ok(Updates::new(receiver, self.0.hub.open(feed).await?, Some))
    }

    /// `read` picks the messages that matter, and `finish` completes them on the reader's side.
    async fn open_messages<R: Send + 'static, T>(
        &self,
        channel: ChannelId,
        read: fn(Post) -> Option<R>,
        finish: impl Fn(R) -> T + Send + Sync + 'static,
    ) -> Result<Updates<Result<T, Gap>>> {
        channel.check()?;
        let (sender, receiver) =
            mailbox(Events::new(self.0.refill_limit.saturating_mul(2).saturating_add(BACKLOG)));
        let following =
            self.0.hub.open(MessageFeed::new(channel, self.0.refill_limit, read, sender)).await?;
        Ok(Updates::new(receiver, following, move |item| Some(item.map(&finish))))
    }
}

impl User {
    /// The invitations sent to this user from now on, with the promises of
    /// [`Channel::on_message_received`].
    pub fn on_invited(&self) -> OnInvited {
        let (chat, inbox) = (self.chat().clone(), self.id().inbox());
        OnInvited::new(async move {
            chat.open_messages(inbox, Invitation::read, |invitation| invitation).await
        })
    }
}

impl Channel {
    /// The text messages sent from now on, one's own included, once each and as they were sent.
    ///
    /// After an outage or an overflow it refills from history, in order. Where it cannot, it yields
    /// a [`Gap`] and goes on. Payloads of other kinds are skipped.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut messages = room.on_message_received().await?;
    /// room.send_text("Hello").await?;
    /// match messages.next().await.unwrap() {
    ///     Ok(message) => assert_eq!(message.text(), "Hello"),
    ///     Err(gap) => panic!("{gap}"),
    /// }
    /// # Ok(()) }
    /// ```
    pub fn on_message_received(&self) -> OnMessageReceived {
        let (chat, id) = (self.chat.clone(), self.id().clone());
        OnMessageReceived::new(async move {
            let is_text = |post| read_text(&post).is_some().then(|| Arc::new(post));
            let (own_chat, own_id) = (chat.clone(), id.clone());
            chat.open_messages(id, is_text, move |post| Message::new(&own_chat, &own_id, post))
                .await
        })
    }

    /// The read receipts sent from now on. Public channels have none.
    ///
    /// They are signals, which the service does not store, so a possible loss shows as a [`Gap`].
    /// The read positions in [`live_members`](Self::live_members) always catch up.
    pub fn on_read_receipt_received(&self) -> OnReadReceipts {
        let (chat, id) = (self.chat.clone(), self.id().clone());
        OnReadReceipts::new(async move {
            chat.open_feed(vec![id], distinct_signals(ReadReceipt::read)).await
        })
    }
}
