//! A list of messages that follows the service.

use super::{
    message::Message,
    scrolling::{has_more, load},
};
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::entities::channel::Channel,
    live::followers::timeline::{Line, TimelineSettings, Way},
    model::{Result, Timetoken},
    stream::{Arrangement, LiveList, list_arrangement_setters},
};

impl Channel {
    /// Loads the latest messages, and then follows new ones, edits, deletions and reactions.
    ///
    /// Use this for a view that only reads. Use [`live_timeline`](Self::live_timeline) if the user
    /// also writes there, since only that shows queued messages and opens in the past.
    /// [`get_history`](Self::get_history) reads a page once, and
    /// [`on_message_received`](Self::on_message_received) yields each new message.
    ///
    /// The default order is oldest first. Deleted messages stay, with `is_deleted()` set. A message
    /// that this client sends shows without waiting for its event. The keyset needs Message
    /// Persistence on.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.send_text("one").await?;
    /// room.send_text("two").await?;
    /// let mut timeline = room.live_messages().limit(1).await?;
    /// assert_eq!(timeline.items()[0].text(), "two");
    ///
    /// let may_be_more = timeline.load_older(25).await?;
    /// timeline.next().await;
    /// assert_eq!((timeline.items()[0].text(), may_be_more), ("one", false));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the limit is zero, or the channel's id is not valid.
    /// - `AccessDenied` without the `read` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    ///
    /// A list that starts from the store opens at once, and trouble with requests then shows in
    /// [`Chat::status`](crate::Chat::status).
    pub fn live_messages(&self) -> LiveMessages {
        let arrangement = Arrangement::new(|a: &Message, b| a.timetoken().cmp(&b.timetoken()));
        LiveMessages { channel: self.clone(), size: WindowSize::default(), arrangement }
    }

    pub(crate) fn timeline_settings(
        &self,
        size: WindowSize,
        shows_unsent: bool,
    ) -> TimelineSettings {
        let rules = self.chat.rules_for(self.chat.user_id().clone());
        TimelineSettings {
            shows_unsent,
            cache: self.chat.cache(),
            ..TimelineSettings::new(self.id().clone(), rules, size.limit, size.capacity)
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct WindowSize {
    pub(crate) limit: usize,
    pub(crate) capacity: usize,
}

impl Default for WindowSize {
    fn default() -> Self {
        Self { limit: 25, capacity: 1000 }
    }
}

/// The setters of a list of messages. The builder has a field `size: WindowSize`.
macro_rules! window_setters {
    () => {
        /// How many messages to load at first. It looks past up to 1,000 payloads of other kinds
        /// or by muted users. Default: 25.
        pub fn limit(mut self, messages: usize) -> Self {
            self.size.limit = messages;
            self
        }

        /// How many messages the list holds before it drops some. Default: 1,000, and never less
        /// than the limit.
        ///
        /// A list that was opened at the newest messages drops its oldest, and each load of older
        /// ones raises its capacity by as many. A list that was opened at a message or at the first
        /// unread one never grows beyond its capacity. Loading at one end then drops rows at the
        /// other.
        pub fn capacity(mut self, messages: usize) -> Self {
            self.size.capacity = messages;
            self
        }
    };
}

pub(crate) use window_setters;

/// See [`Channel::live_messages`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct LiveMessages {
    channel: Channel,
    size: WindowSize,
    arrangement: Arrangement<Message>,
}

impl LiveMessages {
    list_arrangement_setters!(Message);
    window_setters!();

    async fn run(self) -> Result<LiveList<Message>> {
        let Self { channel, size, arrangement } = self;
        let settings = channel.timeline_settings(size, false);
        channel
            .chat
            .clone()
            .open_timeline(settings, arrangement, move |line| match line {
                Line::Sent(post, extras) => {
                    Some(Message::listed(&channel.chat, channel.id(), post, extras.quotes_deleted))
                }
                Line::Unsent(..) => None,
            })
            .await
    }
}

awaitable!(LiveMessages -> LiveList<Message>);

plain_calls! {
    /// See [`LiveList::load_older`].
    LoadOlder -> bool;
}

impl LiveList<Message> {
    /// Loads up to `count` messages from before the oldest, and says whether there may be more.
    ///
    /// They arrive as diffs, like any other change. The call does not borrow the list, so it can
    /// be spawned.
    pub fn load_older(&self, count: usize) -> LoadOlder {
        LoadOlder::new(load(self, Way::Older, count))
    }

    /// Whether [`load_older`](Self::load_older) may find more.
    pub fn has_older(&self) -> bool {
        has_more(self, Way::Older)
    }

    /// The message with this timetoken, if it is listed.
    pub fn get(&self, timetoken: impl Into<Timetoken>) -> Option<&Message> {
        let timetoken = timetoken.into();
        self.items().iter().rfind(|message| message.timetoken() == timetoken)
    }
}
