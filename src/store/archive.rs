//! The cached messages as a whole: to search them, and to fill in what they lack.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::words::SearchQuery;
use crate::model::{ChannelId, Post, Result, Timetoken};

/// A step of a search, from new to old.
#[derive(Debug, Clone)]
pub(crate) struct Probe {
    pub(crate) query: Arc<SearchQuery>,
    pub(crate) channel: Option<ChannelId>,
    /// Inclusive.
    pub(crate) until: Timetoken,
    /// How many timetokens to look at, at most.
    pub(crate) count: usize,
}

/// Messages of which some wording may match. The store knows neither which stands nor who is muted.
#[derive(Debug, Default)]
pub(crate) struct Candidates {
    /// Descending by timetoken and then by channel.
    pub(crate) posts: Vec<(ChannelId, Post)>,
    /// Where the next step begins, unless this is the last.
    pub(crate) next: Option<Timetoken>,
    pub(crate) coverage: Coverage,
}

/// How much of history a search has to go on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Coverage {
    pub(crate) oldest: Option<Timetoken>,
    /// It is of one channel, which is cached from its beginning with no hole.
    pub(crate) is_complete: bool,
}

/// What the cache lacks of a channel just before some time.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Vacancy {
    pub(crate) since: Timetoken,
    /// How much a download may add, by [`room_for`].
    pub(crate) room: u64,
    /// It grows whenever the cap costs the cache something.
    pub(crate) evictions: u64,
}

pub(crate) trait Archive: Send + Sync {
    /// Each step is short, so that a long search holds up no other use of the cache.
    fn candidates(&self, probe: Probe) -> BoxFuture<'static, Result<Candidates>>;
    /// The newest `count` messages before `before` that were cached without their actions, newest first.
    fn unchecked(
        &self,
        channel: ChannelId,
        before: Timetoken,
        count: u8,
    ) -> BoxFuture<'static, Option<Vec<Timetoken>>>;
    fn vacancy(&self, channel: ChannelId, before: Timetoken)
    -> BoxFuture<'static, Result<Vacancy>>;
}

/// A message takes up to about this many times its JSON, with its keys and its words in the index.
pub(super) const OVERHEAD: u64 = 3;

pub(crate) fn room_for(post: &Post) -> u64 {
    serde_json::to_vec(post).map_or(0, |json| json.len() as u64 * OVERHEAD)
}
