//! Reads a run of one channel's history, over however many pages.

use std::collections::BTreeSet;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::{Messaging, SHORT_PAGE, history::LONG_PAGE};
use crate::{
    model::{ChannelId, Post, Result, Timetoken, UserId},
    transport::CONCURRENT_REQUESTS,
};

/// A read looks at no more than this many payloads besides those that it wants.
pub(super) const MOST_SKIPPED: usize = 1000;

/// The newest `count` wanted payloads of a channel within two bounds.
#[derive(Debug, Clone)]
pub(crate) struct Span {
    pub(crate) channel: ChannelId,
    /// Inclusive.
    pub(crate) since: Option<Timetoken>,
    /// Exclusive.
    pub(crate) before: Option<Timetoken>,
    pub(crate) count: usize,
    /// Others are returned too, but do not count and may lack their actions.
    pub(crate) wanted: fn(&Post) -> bool,
    /// What these users sent comes with its actions, but does not count either.
    pub(crate) muted: BTreeSet<UserId>,
    pub(crate) actions: Actions,
}

/// Anyone who may write to a channel can add more actions than an answer holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Actions {
    Without,
    /// The read fails if they do not fit.
    IfTheyFit,
    /// If they do not fit, they are listed apart.
    AtAnyCost,
}

impl Span {
    /// The newest payloads of any kind, without actions.
    pub(crate) fn plain(channel: ChannelId, count: usize) -> Self {
        Self {
            channel,
            since: None,
            before: None,
            count,
            wanted: |_| true,
            muted: BTreeSet::new(),
            actions: Actions::Without,
        }
    }

    /// The newest payloads of any kind, with actions.
    pub(crate) fn full(channel: ChannelId, count: usize) -> Self {
        Self { actions: Actions::AtAnyCost, ..Self::plain(channel, count) }
    }

    pub(crate) fn counts(&self, post: &Post) -> bool {
        (self.wanted)(post) && !post.muted_with().is_some_and(|user| self.muted.contains(user))
    }

    pub(crate) fn has_actions(&self) -> bool {
        self.actions != Actions::Without
    }

    pub(crate) fn only(channel: ChannelId, message: Timetoken) -> Self {
        Self { since: Some(message), before: Some(message.next()), ..Self::full(channel, 1) }
    }
}

/// What a [`Span`] held.
#[derive(Debug, Clone, Default)]
pub(crate) struct Stretch {
    /// Oldest first.
    pub(crate) posts: Vec<Post>,
    /// Where the read stopped, if older payloads may lie within its bounds.
    pub(crate) cut_at: Option<Timetoken>,
}

impl Stretch {
    /// Whether it holds every payload from `since` on, given that its bounds include that.
    pub(crate) fn reaches(&self, since: Timetoken) -> bool {
        self.cut_at.is_none_or(|cut_at| cut_at <= since)
    }
}

impl Messaging {
    /// Pages backwards until the span is covered or its count is reached.
    ///
    /// Pages with actions are short. So a long or sparse run is found with long pages first, and
    /// its actions are then fetched side by side.
    pub(crate) async fn history(&self, span: &Span) -> Result<Stretch> {
        span.channel.check()?;
        let (mut rest, mut skipped) = (span.clone(), 0);
        let (mut newest_first, mut with_actions) = (Vec::new(), 0);
        let cut_at = loop {
            let most = if rest.has_actions() { SHORT_PAGE } else { LONG_PAGE };
            let Stretch { mut posts, mut cut_at } =
                self.page(&rest, if skipped > 0 { most } else { most.min(rest.count) }).await?;
            while rest.count > 0
                && let Some(post) = posts.pop()
            {
                if span.counts(&post) {
                    rest.count -= 1;
                } else {
                    skipped += 1;
                }
                cut_at =
                    if posts.is_empty() || rest.count > 0 { cut_at } else { Some(post.timetoken) };
                newest_first.push(post);
            }
            if rest.has_actions() {
                with_actions = newest_first.len();
            }
            if cut_at.is_none() || rest.count == 0 || skipped >= MOST_SKIPPED {
                break cut_at;
            }
            rest.before = cut_at;
            if skipped * 2 > newest_first.len() || rest.count > SHORT_PAGE {
                rest.actions = Actions::Without;
            }
        };
        if span.has_actions() {
            self.add_actions(span, &mut newest_first[with_actions..]).await?;
        }
        newest_first.reverse();
        Ok(Stretch { posts: newest_first, cut_at })
    }

    /// `posts` are a channel's consecutive payloads, newest first.
    async fn add_actions(&self, span: &Span, posts: &mut [Post]) -> Result<()> {
        let runs = posts.chunks_mut(SHORT_PAGE).filter(|run| run.iter().any(span.wanted));
        let fills: Vec<_> = runs.map(|run| self.add_actions_to_run(span, run)).collect();
        stream::iter(fills).buffer_unordered(CONCURRENT_REQUESTS).try_collect().await
    }

    async fn add_actions_to_run(&self, whole: &Span, run: &mut [Post]) -> Result<()> {
        let mut span = whole.clone();
        span.since = run.last().map(|oldest| oldest.timetoken);
        span.before = run.first().map(|newest| newest.timetoken.next());
        while span.before.is_some() {
            let page = self.page(&span, SHORT_PAGE).await?;
            for full in page.posts {
                if let Some(post) = run.iter_mut().find(|post| post.timetoken == full.timetoken) {
                    post.actions = full.actions;
                }
            }
            span.before = page.cut_at;
        }
        Ok(())
    }
}
