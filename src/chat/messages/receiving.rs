//! A stream of new messages.

use super::{catching_up::Source, message::Message};
use crate::{
    awaitable::awaitable,
    chat::{
        client::{chat::Chat, feeds::ReadPost},
        entities::channel::Channel,
    },
    live::followers::{group_feed::GroupFeed, message_feed::MessageFeed},
    model::{Gap, Post, Result, Timetoken},
    rest::messaging::check_group,
    stream::Updates,
};

impl Channel {
    /// Yields each text message that is sent from now on, once and as it was sent. That includes
    /// the current user's own.
    ///
    /// Use this for bots and alerts. It reports no edits, deletions or reactions, so use
    /// [`live_timeline`](Self::live_timeline) for a screen. Use [`get_history`](Self::get_history)
    /// for past messages, or [`after`](OnMessageReceived::after) to begin with them.
    ///
    /// Messages come in the order in which PubNub delivers them. Across regions, that can differ
    /// from the order of their timetokens.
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
    ///
    /// # Gaps
    ///
    /// After an outage or an overflow, the stream fetches what it missed from history, in order. A
    /// missed message that history was slow to store can follow a newer one. Where the stream
    /// cannot catch up, it yields a [`Gap`] and goes on:
    ///
    /// - [`HistoryUnavailable`](crate::GapCause::HistoryUnavailable) if history is refused, or
    ///   lacks a message that the stream has delivered.
    /// - [`TooLong`](crate::GapCause::TooLong) if it missed more than
    ///   [`refill_limit`](crate::Config::refill_limit). The newest of them follow the gap.
    /// - [`SlowReader`](crate::GapCause::SlowReader) if you fell [too far behind](Updates).
    ///
    /// A loss goes unreported if its messages were never stored and history answers as if there
    /// were none. PubNub does not document whether a keyset without Message Persistence answers
    /// that way or with an error.
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the channel's id is not valid.
    /// - `AccessDenied` without the `read` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn on_message_received(&self) -> OnMessageReceived {
        OnMessageReceived::new(&self.chat, Source::Channel(self.id().clone()))
    }
}

/// See [`Channel::on_message_received`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct OnMessageReceived {
    chat: Chat,
    source: Source,
    after: Option<Timetoken>,
}

impl OnMessageReceived {
    pub(crate) fn of_group(chat: &Chat, group: &str) -> Self {
        Self::new(chat, Source::Group(group.into()))
    }

    fn new(chat: &Chat, source: Source) -> Self {
        Self { chat: chat.clone(), source, after: None }
    }

    /// Begins with the stored messages that follow this message or time, oldest first, and goes on
    /// with new ones. A bot passes the last one that it has dealt with.
    ///
    /// History is read as the stream is, so it skips nothing however many have followed, however
    /// long an outage lasts and however slow its reader is. The only [`Gap`] is
    /// [`HistoryUnavailable`](crate::GapCause::HistoryUnavailable).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let answered = room.send_text("one").await?;
    /// room.send_text("two").await?;
    ///
    /// let mut messages = room.on_message_received().after(&answered).await?;
    /// assert_eq!(messages.next().await.unwrap().unwrap().text(), "two");
    /// # Ok(()) }
    /// ```
    ///
    /// If more than [`refill_limit`](crate::Config::refill_limit) messages were missed, each 99 of
    /// them take two requests, and the last of them wait until they are 3 s old. On a channel
    /// group, the stream first reads each channel in turn.
    pub fn after(self, message: impl Into<Timetoken>) -> Self {
        Self { after: Some(message.into()), ..self }
    }

    async fn run(self) -> Result<Updates<Result<Message, Gap>>> {
        let Some(after) = self.after else { return self.open(Message::if_text).await };
        let feed = self.open(|_, channel, post| Some((channel.clone(), post))).await?;
        Ok(self.chat.without_gaps(self.source, after, feed))
    }

    async fn open<T: 'static>(&self, read: ReadPost<T>) -> Result<Updates<Result<T, Gap>>> {
        let (chat, wanted) = (&self.chat, Post::is_message);
        match &self.source {
            Source::Channel(id) => {
                id.check_not_presence()?;
                let feed = |settings| MessageFeed::new(id.clone(), settings).after(self.after);
                chat.open_posts(feed, wanted, read).await
            }
            Source::Group(id) => {
                check_group(id)?;
                let now = chat.messaging().time().await?;
                chat.open_posts(|settings| GroupFeed::new(id, now, settings), wanted, read).await
            }
        }
    }
}

awaitable!(OnMessageReceived -> Updates<Result<Message, Gap>>);
