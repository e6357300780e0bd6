//! Filling the cache with a channel's past, from new to old.
//!
//! It keeps no state of its own: whatever the cache lacks is what remains to be done.

use std::{fmt, ops::Range, sync::Arc};

use crate::{
    awaitable::awaitable,
    chat::entities::channel::Channel,
    live::followers::window::{BEGINNING, END},
    model::{Error, ErrorKind, Post, Repeats, Result, Timetoken},
    rest::messaging::{HISTORY_LAG, Span},
    store::{CacheNote, Store, Vacancy, room_for},
};

/// So many messages are read at a time, from the service and from the cache.
const PAGE: usize = 100;

/// One request has the actions of so many.
const GLIMPSES: u8 = 25;

type Report = Box<dyn Fn(u64, Timetoken) + Send + Sync>;

impl Channel {
    /// Reads the channel's messages into the cache, newest first, for
    /// [searching](crate::Chat::search_messages) and for scrolling offline. It needs the feature
    /// `offline` and a [store](crate::Config::store). To get the messages themselves, use
    /// [`get_history`](Self::get_history).
    ///
    /// Drop the future to cancel it. The next call reads only what the cache lacks, also after a
    /// failure or a restart. It takes about six requests for 100 messages, or one history request
    /// if nothing is missing. If the newest message is under 3 s old, it first waits that long for
    /// history to store everything.
    ///
    /// It fills the cache up to seven eighths of [`cache_size`](crate::Config::cache_size). In a
    /// fuller cache it pushes out what was used longest ago, until the channel has up to a quarter.
    /// It then stops with [`is_capped`](DownloadedHistory::is_capped), and keeps the newest
    /// messages.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let (server, directory) = (LocalServer::start().await?, tempfile::tempdir().unwrap());
    /// # let chat = Chat::connect(server.config("alice").store(directory.path())).await?;
    /// # let room = chat.channel("support");
    /// # room.send_text("Hello").await?;
    /// let done = room.download_history().on_progress(|count, _| println!("{count}")).await?;
    /// assert_eq!((done.message_count(), done.is_capped()), (1, false));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the client has no store.
    /// - `Store` if the disk is full, or the user has left the channel.
    /// - `AccessDenied` without the `read` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn download_history(&self) -> DownloadHistory {
        DownloadHistory { channel: self.clone(), report: None }
    }
}

/// How far [`Channel::download_history`] came.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DownloadedHistory {
    messages: u64,
    is_capped: bool,
}

impl DownloadedHistory {
    /// How many messages lead up to the present in the cache, with those that it held already.
    pub fn message_count(&self) -> u64 {
        self.messages
    }

    /// Whether [`Config::cache_size`](crate::Config::cache_size) stopped it before the channel's
    /// first message.
    pub fn is_capped(&self) -> bool {
        self.is_capped
    }
}

/// See [`Channel::download_history`].
#[must_use = "does nothing until awaited"]
pub struct DownloadHistory {
    channel: Channel,
    report: Option<Report>,
}

impl DownloadHistory {
    /// Calls `report` with the number of messages that are cached so far, and the oldest of them.
    /// The service does not say how many there are in all.
    pub fn on_progress(self, report: impl Fn(u64, Timetoken) + Send + Sync + 'static) -> Self {
        Self { report: Some(Box::new(report)), ..self }
    }

    async fn run(self) -> Result<DownloadedHistory> {
        self.channel.id().check_not_presence()?;
        let store = &**self.channel.chat.required_store()?;
        let at_first = store.archive().vacancy(self.channel.id().clone(), END).await?;
        let page = self.newest_page(at_first.since).await?;
        let before = page.range.end;
        let mut descent =
            Descent { download: &self, store, before, messages: 0, repeats: Repeats::default() };
        let is_capped = descent.run(page, at_first.evictions).await?;
        self.check_glimpses(store).await?;
        Ok(DownloadedHistory { messages: descent.messages, is_capped })
    }

    /// The conversation list caches messages without their edits and deletions.
    async fn check_glimpses(&self, store: &dyn Store) -> Result<()> {
        let (channel, mut before) = (self.channel.id(), END);
        while let Some(times) = store.archive().unchecked(channel.clone(), before, GLIMPSES).await
            && let Some((newest, oldest)) = times.first().zip(times.last())
        {
            let Page { range, posts } = self.read(*oldest..newest.next()).await?;
            before = range.start;
            store.note(CacheNote::Messages(channel.clone(), range.start..=*newest, posts));
        }
        Ok(())
    }

    /// It ends where history has had the time to store everything, since the cache vouches that
    /// nothing is missing.
    async fn newest_page(&self, since: Timetoken) -> Result<Page> {
        let chat = &self.channel.chat;
        let settled = chat.messaging().moment().await?.settled();
        let page = self.read(since..END).await?;
        let newest = page.posts.last().map_or(page.range.start.previous(), |last| last.timetoken);
        if newest <= settled || page.posts.is_empty() && page.range.start == since {
            return Ok(Page { range: page.range.start..settled.next().max(since), ..page });
        }
        chat.client.transport.runtime().sleep(HISTORY_LAG).await?;
        self.read(since..newest.next()).await
    }

    /// The newest messages within `range`.
    async fn read(&self, range: Range<Timetoken>) -> Result<Page> {
        let span = Span {
            since: Some(range.start).filter(|since| *since > BEGINNING),
            before: Some(range.end).filter(|before| *before < END),
            wanted: Post::is_message,
            ..Span::full(self.channel.id().clone(), PAGE)
        };
        let stretch = self.channel.chat.messaging().history(&span).await?;
        let with_own_actions = |mut post| {
            self.channel.chat.client.own_actions.replay(&span.channel, &mut post);
            Arc::new(post)
        };
        let posts =
            stretch.posts.into_iter().filter(Post::is_message).map(with_own_actions).collect();
        Ok(Page { range: stretch.cut_at.unwrap_or(range.start)..range.end, posts })
    }
}

awaitable!(DownloadHistory -> DownloadedHistory);

impl fmt::Debug for DownloadHistory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DownloadHistory")
            .field("channel", self.channel.id())
            .finish_non_exhaustive()
    }
}

/// All the messages within a range, oldest first.
struct Page {
    range: Range<Timetoken>,
    posts: Vec<Arc<Post>>,
}

impl Page {
    /// As much of its newest part before `before` as the cache lacks and has room for.
    fn part_for(&self, vacancy: Vacancy, before: Timetoken) -> Option<Self> {
        let (mut range, mut room) = (self.range.start.max(vacancy.since)..before, vacancy.room);
        let mut posts = Vec::new();
        for post in self.posts.iter().rev().skip_while(|post| post.timetoken >= before) {
            if post.timetoken < range.start {
                break;
            }
            let Some(left) = room.checked_sub(room_for(post)) else {
                range.start = posts.last().map(|oldest: &Arc<Post>| oldest.timetoken)?;
                break;
            };
            room = left;
            posts.push(post.clone());
        }
        posts.reverse();
        Some(Self { range, posts })
    }
}

struct Descent<'a> {
    download: &'a DownloadHistory,
    store: &'a dyn Store,
    /// The cache has everything from here on.
    before: Timetoken,
    messages: u64,
    repeats: Repeats,
}

impl Descent<'_> {
    /// Returns whether the cap stopped it. `evictions` is their count when the download began.
    async fn run(&mut self, mut page: Page, evictions: u64) -> Result<bool> {
        let (channel, top) = (self.download.channel.id(), self.before);
        let mut written_from = top;
        loop {
            self.pass_cached().await;
            if self.before == BEGINNING {
                return Ok(false);
            }
            // Asked after the page was read, so that it replaces nothing that a view has written.
            let vacancy = self.store.archive().vacancy(channel.clone(), self.before).await?;
            if self.before > written_from || self.before < top && !self.is_still_cached().await {
                return if vacancy.evictions > evictions { Ok(true) } else { Err(not_kept()) };
            }
            if vacancy.since >= self.before {
                // A view has filled it meanwhile, or else the next round reports the failure.
                written_from = self.before.previous();
            } else if self.before <= page.range.start {
                page = self.download.read(vacancy.since..self.before).await?;
            } else {
                let Some(Page { range, posts }) = page.part_for(vacancy, self.before) else {
                    return Ok(true);
                };
                written_from = range.start;
                let range = range.start..=range.end.previous();
                self.store.note(CacheNote::Messages(channel.clone(), range, posts));
            }
        }
    }

    /// Eviction takes the oldest first, so this speaks for all that is newer.
    async fn is_still_cached(&self) -> bool {
        let channel = self.download.channel.id().clone();
        self.store.messages(channel, Some(self.before.next()), 1).await.is_some()
    }

    /// Goes back through what the cache holds, be it from this download or not.
    async fn pass_cached(&mut self) {
        let channel = self.download.channel.id();
        while self.before > BEGINNING
            && let Some(run) = self.store.messages(channel.clone(), Some(self.before), PAGE).await
        {
            self.before = run.start;
            run.posts.iter().rev().for_each(|post| self.count(post));
            if let Some((report, oldest)) = self.download.report.as_ref().zip(run.posts.first()) {
                report(self.messages, oldest.timetoken);
            }
        }
    }

    /// Of a send that was published twice only the earlier copy stays, as in a timeline.
    fn count(&mut self, post: &Post) {
        match post.send_key.as_ref().and_then(|key| self.repeats.kept(key)) {
            Some(later) => {
                let channel = self.download.channel.id().clone();
                self.store.note(CacheNote::Messages(channel, later..=later, Vec::new()));
                self.repeats.forget(post);
            }
            None => self.messages += 1,
        }
        self.repeats.admits(post);
    }
}

fn not_kept() -> Error {
    Error::new(
        ErrorKind::Store,
        "the cache did not keep the messages: the user has lost the channel, or the disk is full",
    )
}
