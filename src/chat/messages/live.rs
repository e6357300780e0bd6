//! A list of messages that follows the service.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use futures_util::future::BoxFuture;
use tokio::sync::oneshot;

use super::message::Message;
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::{client::chat::Chat, conventions::is_message, entities::channel::Channel},
    live::{
        engine::hub::Following,
        followers::timeline::{Line, Timeline, TimelineSettings},
    },
    model::{Error, Result, Timetoken},
    stream::{Arrangement, Changes, LiveList, Past, list_arrangement_setters, mailbox},
};

impl Channel {
    /// Loads the latest text messages, then follows new ones, edits, deletions and reactions.
    ///
    /// The default order is oldest first. Deleted messages stay, with `is_deleted()` set. It needs
    /// history to be on for the keyset.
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
    pub fn live_messages(&self) -> LiveMessages {
        let arrangement = Arrangement::new(|a: &Message, b| a.timetoken().cmp(&b.timetoken()));
        LiveMessages { channel: self.clone(), limit: 25, capacity: 1000, arrangement }
    }
}

/// See [`Channel::live_messages`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct LiveMessages {
    channel: Channel,
    limit: usize,
    capacity: usize,
    arrangement: Arrangement<Message>,
}

impl LiveMessages {
    list_arrangement_setters!(Message);

    /// How many messages to load at first. It looks past up to 1,000 payloads of other kinds.
    /// Default: 25.
    pub fn limit(self, messages: usize) -> Self {
        Self { limit: messages, ..self }
    }

    /// How many messages the list holds before it drops its oldest. Loading older ones raises it
    /// by as many. Default: 1,000.
    pub fn capacity(self, messages: usize) -> Self {
        Self { capacity: messages, ..self }
    }

    async fn run(self) -> Result<LiveList<Message>> {
        let Self { channel, limit, capacity, arrangement } = self;
        let settings = TimelineSettings {
            channel: channel.id().clone(),
            is_message,
            first_load: limit,
            capacity,
            shows_unsent: false,
        };
        channel
            .chat
            .clone()
            .open_timeline(settings, arrangement, move |line| match line {
                Line::Sent(post) => Some(Message::new(&channel.chat, channel.id(), post)),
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
        load_older(self, count)
    }

    /// Whether [`load_older`](Self::load_older) may find more.
    pub fn has_older(&self) -> bool {
        has_older(self)
    }

    /// The message with this timetoken, if it is listed.
    pub fn get(&self, timetoken: impl Into<Timetoken>) -> Option<&Message> {
        let timetoken = timetoken.into();
        self.items().iter().rfind(|message| message.timetoken() == timetoken)
    }
}

pub(crate) fn load_older<T>(list: &LiveList<T>, count: usize) -> LoadOlder {
    let past = list.past.clone();
    LoadOlder::new(async move {
        check_count("count", count)?;
        past.ok_or_else(Error::closed)?.load(count).await
    })
}

pub(crate) fn has_older<T>(list: &LiveList<T>) -> bool {
    list.past.as_ref().is_some_and(|past| past.exists())
}

impl Chat {
    pub(crate) async fn open_timeline<T: Clone + PartialEq>(
        &self,
        settings: TimelineSettings,
        arrangement: Arrangement<T>,
        row: impl Fn(Line) -> Option<T> + Send + Sync + 'static,
    ) -> Result<LiveList<T>> {
        settings.channel.check_not_presence()?;
        check_count("limit", settings.first_load)?;
        let (sender, receiver) = mailbox(Changes::new());
        let timeline = Timeline::new(settings, sender);
        let past = Arc::new(TimelinePast {
            exists: timeline.has_older(),
            following: self.hub().open(timeline).await?,
        });
        self.client.outbox.announce()?;
        let mut list = LiveList::new(receiver, past.clone(), arrangement, row);
        list.past = Some(past);
        Ok(list)
    }
}

struct TimelinePast {
    exists: Arc<AtomicBool>,
    following: Following,
}

impl Past for TimelinePast {
    fn exists(&self) -> bool {
        self.exists.load(Ordering::Relaxed)
    }

    fn load(&self, count: usize) -> BoxFuture<'_, Result<bool>> {
        Box::pin(async move {
            let (reply, replied) = oneshot::channel();
            self.following.with(|timeline: &mut Timeline, _| timeline.load_older(count, reply))?;
            replied.await.map_err(|_| Error::closed())?
        })
    }
}

fn check_count(field: &str, count: usize) -> Result<()> {
    if count == 0 { Err(Error::invalid(field, "must be at least 1")) } else { Ok(()) }
}
