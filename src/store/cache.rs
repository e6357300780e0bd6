//! The last known state of lists and conversations. Any of it may be dropped at any time.

use std::{ops::RangeInclusive, sync::Arc};

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::model::{
    Action, ChannelId, Entry, Map, Owner, Post, Record, Timetoken, UserData, UserId,
};

/// Each note stands on its own, so one that is lost or evicted never makes a later one untrue.
#[derive(Debug, Clone)]
pub(crate) enum CacheNote {
    Me(UserData),
    /// All the memberships of a user or channel.
    Roster(Owner, Vec<Entry>),
    /// Changes to some. They are ignored unless the whole is cached.
    Rows(Owner, Vec<(SmolStr, Option<Entry>)>),
    /// This client has written the user's membership. It is ignored unless an older one is cached.
    Membership(UserId, ChannelId, Arc<Record>),
    /// The latest states of some users who have written in the channel or its threads.
    Authors(ChannelId, Vec<UserData>),
    /// These are all the channel's messages within the range.
    Messages(ChannelId, RangeInclusive<Timetoken>, Vec<Arc<Post>>),
    /// As `Messages`, but their actions are not known. One that is cached keeps those that it has.
    Glimpse(ChannelId, RangeInclusive<Timetoken>, Vec<Arc<Post>>),
    /// What the channel has within the range is no longer known.
    Gap(ChannelId, RangeInclusive<Timetoken>),
    /// It has been added or removed. It is ignored unless its message is cached.
    Action {
        channel: ChannelId,
        added: bool,
        action: Action,
    },
    /// See [`Store::erase`](super::Store::erase).
    Erased(Erasure),
    /// The user has lost the channel. Its messages, threads, preview and members leave the file, and
    /// views that are still open cannot bring them back.
    Lost(ChannelId),
    /// The channel may be cached again.
    Admitted(ChannelId),
    Preview(ChannelId, Option<CachedPreview>),
    /// The conversation list has loaded, even if it has no row.
    PreviewsComplete,
}

/// A message that is gone for good, and its thread with it.
#[derive(Debug, Clone)]
pub(crate) struct Erasure {
    pub(crate) channel: ChannelId,
    pub(crate) message: Timetoken,
    pub(crate) thread: ChannelId,
}

/// Messages with no hole between them.
#[derive(Debug, Clone)]
pub(crate) struct CachedRun {
    /// Nothing from here to the first is missing. Zero is the channel's beginning.
    pub(crate) start: Timetoken,
    /// Oldest first.
    pub(crate) posts: Vec<Post>,
}

/// Messages that go on from some time with no hole.
#[derive(Debug, Clone)]
pub(crate) struct CachedSequel {
    /// Oldest first.
    pub(crate) posts: Vec<Post>,
    /// Nothing from the last to here is missing. Exclusive.
    pub(crate) end: Timetoken,
    /// The cache holds nothing later.
    pub(crate) is_newest: bool,
}

/// What a conversation's row showed besides its membership.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CachedPreview {
    /// The last two messages, and the deleted ones among and after them.
    pub(crate) posts: Vec<Arc<Post>>,
    pub(crate) unread: usize,
    pub(crate) has_mention: bool,
    pub(crate) peer: Option<UserData>,
    /// The user was shut out of the channel, so it holds nothing else.
    #[serde(default)]
    pub(crate) is_refused: bool,
    /// The channel's newest page was cached with its actions.
    #[serde(default)]
    pub(crate) is_page_cached: bool,
}

/// A read that fails finds nothing.
pub(crate) trait Cache: Send + Sync {
    /// Returns at once, and does no I/O.
    fn note(&self, note: CacheNote);
    fn roster(&self, owner: Owner) -> BoxFuture<'static, Option<Vec<Entry>>>;
    /// Up to `count` messages that lead up to `before`, or else the newest that are cached.
    fn messages(
        &self,
        channel: ChannelId,
        before: Option<Timetoken>,
        count: usize,
    ) -> BoxFuture<'static, Option<CachedRun>>;
    /// Up to `count` messages from `since` on.
    fn sequel(
        &self,
        channel: ChannelId,
        since: Timetoken,
        count: usize,
    ) -> BoxFuture<'static, Option<CachedSequel>>;
    fn authors(&self, channel: ChannelId) -> BoxFuture<'static, Option<Vec<UserData>>>;
    fn previews(&self) -> BoxFuture<'static, Option<Map<ChannelId, CachedPreview>>>;
}
