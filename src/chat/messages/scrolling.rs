//! Opens a list of messages and grows it, from the cache where that has them.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::rules::ListRules;
use crate::{
    chat::client::chat::Chat,
    conventions::{read_position::unread_after, references::root_channel},
    live::{
        engine::hub::Following,
        followers::{
            conversations::rules::Rules,
            timeline::{Line, Opening, Reach, Timeline, TimelineSettings, Way},
            window::{BEGINNING, END},
        },
    },
    model::{ChannelId, ConnectionState, Error, Owner, Post, Result, Timetoken, UserId},
    store::{Cache, CachedRun, CachedSequel},
    stream::{Arrangement, Changes, LiveList, Receiver, mailbox},
};

/// What a list starts from. It has a sequel if it opens anywhere but at the newest.
type Cached = (CachedRun, Option<CachedSequel>);

pub(super) fn load<T>(
    list: &LiveList<T>,
    way: Way,
    count: usize,
) -> impl Future<Output = Result<bool>> + use<T> {
    let source = list.source::<TimelineSource>();
    async move {
        check_count("count", count)?;
        source.ok_or_else(Error::closed)?.load(way, count).await
    }
}

pub(super) fn has_more<T>(list: &LiveList<T>, way: Way) -> bool {
    list.source::<TimelineSource>().is_some_and(|source| source.reach.has(way))
}

impl Chat {
    pub(super) fn rules_for(&self, me: UserId) -> Arc<dyn Rules> {
        Arc::new(ListRules { me, dialect: self.client.dialect.clone() })
    }

    /// A list that shows unsent messages is of use even if nothing can be loaded, so it opens as
    /// stale where another would fail for want of a network.
    pub(super) async fn open_timeline<T: Clone + PartialEq>(
        &self,
        mut settings: TimelineSettings,
        arrangement: Arrangement<T>,
        row: impl Fn(Line) -> Option<T> + Send + Sync + 'static,
    ) -> Result<LiveList<T>> {
        settings.channel.check_not_presence()?;
        check_count("limit", settings.first_load)?;
        self.recall_details(&mut settings).await?;
        let mut cached = self.cached_opening(&settings).await;
        let nothing = || Some((CachedRun { start: BEGINNING, posts: Vec::new() }, None));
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
        let dialect = self.client.dialect.clone();
        Ok(LiveList::new(receiver, source, arrangement, move |line| match &line {
            Line::Sent(post, _) if dialect.mutes.hides(post) => None,
            _ => row(line),
        }))
    }

    /// Adds what this device knows of the read position and the authors, if the list needs them.
    async fn recall_details(&self, settings: &mut TimelineSettings) -> Result<()> {
        if settings.details.is_none() && settings.opening != Opening::Unread {
            return Ok(());
        }
        let unsent = self.client.outbox.unsent_positions()?;
        settings.known_position = unsent.get(&settings.channel).copied();
        if let Some(cache) = &settings.cache {
            let memberships = cache.roster(Owner::User(self.user_id().clone())).await;
            let own = memberships.iter().flatten().find(|row| row.id == settings.channel.0);
            let stored = own.filter(|row| row.record.exists()).map(|row| unread_after(&row.record));
            settings.known_position = settings.known_position.max(stored);
            if let Some(details) = &mut settings.details {
                let authors = cache.authors(root_channel(&settings.channel)).await;
                details.cached_authors = authors.unwrap_or_default();
            }
        }
        Ok(())
    }

    async fn cached_opening(&self, settings: &TimelineSettings) -> Option<Cached> {
        let (cache, channel) = (settings.cache.as_deref()?, &settings.channel);
        let newest = || self.cached_run(cache, channel, None, settings.first_load);
        let anchor = match settings.opening {
            Opening::Around(anchor) => Some(anchor),
            Opening::Unread => settings.known_position,
            _ => return Some((newest().await?, None)),
        };
        if let Some(anchor) = anchor
            && let Some(around) = self.cached_around(cache, settings, anchor.next()).await
        {
            return Some(around);
        }
        // With no network, the newest messages are better than none.
        let is_connected = self.status().state() == ConnectionState::Connected;
        let run =
            newest().await.filter(|_| settings.opening == Opening::Unread && !is_connected)?;
        Some((run, None))
    }

    async fn cached_around(
        &self,
        cache: &dyn Cache,
        settings: &TimelineSettings,
        since: Timetoken,
    ) -> Option<Cached> {
        let TimelineSettings { channel, first_load, opening, .. } = settings;
        let ahead = settings.messages_ahead(*opening == Opening::Unread);
        let sequel = self.cached_sequel(cache, channel, since, ahead).await?;
        let behind = first_load.saturating_sub(self.count_shown(&sequel.posts));
        let run = match self.cached_run(cache, channel, Some(since), behind).await {
            Some(run) => run,
            None if !sequel.posts.is_empty() => CachedRun { start: since, posts: Vec::new() },
            None => return None,
        };
        Some((run, Some(sequel)))
    }

    fn count_shown(&self, posts: &[Post]) -> usize {
        posts.iter().filter(|post| !self.dialect().mutes.hides(post)).count()
    }

    /// As [`Cache::messages`], where those of muted users do not count.
    async fn cached_run(
        &self,
        cache: &dyn Cache,
        channel: &ChannelId,
        before: Option<Timetoken>,
        count: usize,
    ) -> Option<CachedRun> {
        let mut run = cache.messages(channel.clone(), before, count).await?;
        let mut missing = run.posts.len() - self.count_shown(&run.posts);
        while missing > 0
            && run.start > BEGINNING
            && let Some(mut older) = cache.messages(channel.clone(), Some(run.start), missing).await
        {
            missing = older.posts.len() - self.count_shown(&older.posts);
            older.posts.append(&mut run.posts);
            run = older;
        }
        Some(run)
    }

    /// As [`Cache::sequel`], where those of muted users do not count.
    async fn cached_sequel(
        &self,
        cache: &dyn Cache,
        channel: &ChannelId,
        since: Timetoken,
        count: usize,
    ) -> Option<CachedSequel> {
        let mut sequel = cache.sequel(channel.clone(), since, count).await?;
        let mut missing = sequel.posts.len() - self.count_shown(&sequel.posts);
        while missing > 0
            && let Some(mut newer) = cache.sequel(channel.clone(), sequel.end, missing).await
        {
            missing = newer.posts.len() - self.count_shown(&newer.posts);
            sequel.posts.append(&mut newer.posts);
            sequel = CachedSequel { posts: sequel.posts, ..newer };
        }
        Some(sequel)
    }

    async fn follow_timeline(
        &self,
        settings: TimelineSettings,
        cached: Option<Cached>,
    ) -> Result<(Receiver<Changes<Line>>, TimelineSource)> {
        let (sender, receiver) = mailbox(Changes::new());
        let (channel, cache, is_cached) =
            (settings.channel.clone(), settings.cache.clone(), cached.is_some());
        let mut timeline = Timeline::new(settings, sender);
        if let Some((run, sequel)) = cached {
            timeline = timeline.starting_from(run, sequel);
        }
        let reach = timeline.reach();
        let following = self.hub().open_unless(is_cached, timeline).await?;
        Ok((receiver, TimelineSource { chat: self.clone(), channel, cache, reach, following }))
    }
}

struct TimelineSource {
    chat: Chat,
    channel: ChannelId,
    cache: Option<Arc<dyn Cache>>,
    reach: Arc<Reach>,
    following: Following<Timeline>,
}

impl TimelineSource {
    async fn load(&self, way: Way, count: usize) -> Result<bool> {
        while let Some(cache) = &self.cache
            && let Some(found) = self.load_cached(&**cache, way, count).await?
        {
            if found {
                return Ok(self.reach.has(way));
            }
        }
        let (reply, replied) = oneshot::channel();
        self.following.with(|timeline, _| timeline.load(way, count, reply))?;
        replied.await.map_err(|_| Error::closed())?
    }

    /// Whether the list has gained a message, unless the cache has nothing that joins it.
    async fn load_cached(&self, cache: &dyn Cache, way: Way, count: usize) -> Result<Option<bool>> {
        let Self { chat, channel, following, .. } = self;
        let (edge, count) = following
            .with(|timeline, _| (timeline.edge(way), count.min(timeline.largest_page())))?;
        if way == Way::Older {
            let Some(run) = chat.cached_run(cache, channel, Some(edge), count).await else {
                return Ok(None);
            };
            let found = !run.posts.is_empty();
            return following.with(|timeline, context| {
                Some(timeline.extend_older(edge, run, context) && found)
            });
        }
        let sequel =
            if edge < END { chat.cached_sequel(cache, channel, edge, count).await } else { None };
        let Some(sequel) = sequel.filter(|sequel| !sequel.posts.is_empty()) else {
            return Ok(None);
        };
        following.with(|timeline, context| Some(timeline.extend_newer(edge, sequel, context)))
    }
}

fn check_count(field: &str, count: usize) -> Result<()> {
    if count == 0 { Err(Error::invalid(field, "must be at least 1")) } else { Ok(()) }
}
