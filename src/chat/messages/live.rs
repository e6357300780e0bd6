//! A list of messages that follows the service.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use tokio::sync::oneshot;

use super::message::Message;
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::{client::chat::Chat, entities::channel::Channel},
    live::{
        engine::hub::Following,
        followers::{
            timeline::{Line, Timeline, TimelineSettings},
            window::BEGINNING,
        },
    },
    model::{ChannelId, ConnectionState, Error, Result, Timetoken},
    store::{Cache, CachedRun},
    stream::{Arrangement, Changes, LiveList, Receiver, list_arrangement_setters, mailbox},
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
        LiveMessages { channel: self.clone(), size: WindowSize::default(), arrangement }
    }

    pub(crate) fn timeline_settings(
        &self,
        size: WindowSize,
        shows_unsent: bool,
    ) -> TimelineSettings {
        TimelineSettings {
            channel: self.id().clone(),
            mutes: self.chat.dialect().mutes.clone(),
            first_load: size.limit,
            capacity: size.capacity,
            shows_unsent,
            cache: self.chat.cache(),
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

        /// How many messages the list holds before it drops its oldest. Loading older ones raises
        /// it by as many. Default: 1,000.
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
    let source = list.source::<TimelineSource>();
    LoadOlder::new(async move {
        check_count("count", count)?;
        source.ok_or_else(Error::closed)?.load_older(count).await
    })
}

pub(crate) fn has_older<T>(list: &LiveList<T>) -> bool {
    list.source::<TimelineSource>().is_some_and(|source| source.has_older.load(Ordering::Relaxed))
}

impl Chat {
    /// A list that shows unsent messages is of use even if nothing can be loaded, so it opens as
    /// stale where another would fail for want of a network.
    pub(crate) async fn open_timeline<T: Clone + PartialEq>(
        &self,
        settings: TimelineSettings,
        arrangement: Arrangement<T>,
        row: impl Fn(Line) -> Option<T> + Send + Sync + 'static,
    ) -> Result<LiveList<T>> {
        settings.channel.check_not_presence()?;
        check_count("limit", settings.first_load)?;
        let mut cached = match &settings.cache {
            Some(cache) => {
                self.cached_run(&**cache, &settings.channel, None, settings.first_load).await
            }
            None => None,
        };
        let nothing = || Some(CachedRun { start: BEGINNING, posts: Vec::new() });
        if settings.shows_unsent
            && matches!(
                self.status().state(),
                ConnectionState::Reconnecting | ConnectionState::Paused
            )
        {
            cached = cached.or_else(nothing);
        }
        let (receiver, source) = match self.follow_timeline(settings.clone(), cached).await {
            Err(error) if settings.shows_unsent && error.is_transient() => {
                self.follow_timeline(settings, nothing()).await?
            }
            opened => opened?,
        };
        self.client.outbox.announce()?;
        let dialect = self.client.dialect.clone();
        Ok(LiveList::new(receiver, source, arrangement, move |line| match &line {
            Line::Sent(post) if dialect.mutes.hides(post) => None,
            _ => row(line),
        }))
    }

    /// As [`Cache::messages`], where those of muted users do not count.
    async fn cached_run(
        &self,
        cache: &dyn Cache,
        channel: &ChannelId,
        before: Option<Timetoken>,
        count: usize,
    ) -> Option<CachedRun> {
        let mutes = &self.dialect().mutes;
        let mut run = cache.messages(channel.clone(), before, count).await?;
        let mut missing = run.posts.iter().filter(|post| mutes.hides(post)).count();
        while missing > 0
            && run.start > BEGINNING
            && let Some(mut older) = cache.messages(channel.clone(), Some(run.start), missing).await
        {
            missing = older.posts.iter().filter(|post| mutes.hides(post)).count();
            older.posts.append(&mut run.posts);
            run = older;
        }
        Some(run)
    }

    async fn follow_timeline(
        &self,
        settings: TimelineSettings,
        cached: Option<CachedRun>,
    ) -> Result<(Receiver<Changes<Line>>, TimelineSource)> {
        let (sender, receiver) = mailbox(Changes::new());
        let (channel, cache, is_cached) =
            (settings.channel.clone(), settings.cache.clone(), cached.is_some());
        let mut timeline = Timeline::new(settings, sender);
        if let Some(cached) = cached {
            timeline = timeline.starting_from(cached);
        }
        let has_older = timeline.has_older();
        let following = self.hub().open_unless(is_cached, timeline).await?;
        Ok((receiver, TimelineSource { chat: self.clone(), channel, cache, has_older, following }))
    }
}

struct TimelineSource {
    chat: Chat,
    channel: ChannelId,
    cache: Option<Arc<dyn Cache>>,
    has_older: Arc<AtomicBool>,
    following: Following<Timeline>,
}

impl TimelineSource {
    async fn load_older(&self, count: usize) -> Result<bool> {
        while let Some(cache) = &self.cache {
            let start = self.following.with(|timeline, _| timeline.start())?;
            let Some(cached) =
                self.chat.cached_run(&**cache, &self.channel, Some(start), count).await
            else {
                break;
            };
            let (found, has_older) = (!cached.posts.is_empty(), cached.start > BEGINNING);
            if self.following.with(|timeline, context| timeline.extend(start, cached, context))?
                && found
            {
                return Ok(has_older);
            }
        }
        let (reply, replied) = oneshot::channel();
        self.following.with(|timeline, _| timeline.load_older(count, reply))?;
        replied.await.map_err(|_| Error::closed())?
    }
}

fn check_count(field: &str, count: usize) -> Result<()> {
    if count == 0 { Err(Error::invalid(field, "must be at least 1")) } else { Ok(()) }
}
