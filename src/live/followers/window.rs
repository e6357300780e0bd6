//! Merges what is heard and read about a run of messages, and the actions on them.

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
    sync::Arc,
    time::Instant,
};

use super::{recent::Recent, rereads::Rereads};
use crate::{
    messaging::{HISTORY_LAG, Stretch},
    model::{Action, Post, Timetoken},
};

pub(crate) const BEGINNING: Timetoken = Timetoken(0);

/// A message as its reader last saw it, and as it is now.
pub(crate) struct PostChange {
    pub(crate) timetoken: Timetoken,
    pub(crate) before: Option<Arc<Post>>,
    pub(crate) after: Option<Arc<Post>>,
}

pub(crate) struct Window {
    posts: BTreeMap<Timetoken, Arc<Post>>,
    /// The lower bound. Every message from here on is held, or will be.
    start: Timetoken,
    /// The service's time just before the latest read.
    as_of: Option<Timetoken>,
    actions: RecentActions,
    pub(crate) rereads: Rereads,
    /// Messages changed since the reader was last told, as they were then.
    unsent: BTreeMap<Timetoken, Option<Arc<Post>>>,
}

/// What events said that a read may be too early to show.
#[derive(Default)]
struct RecentActions {
    added: VecDeque<Action>,
    removed: Recent<Timetoken>,
}

impl Window {
    pub(crate) fn new() -> Self {
        Self {
            posts: BTreeMap::new(),
            start: BEGINNING,
            as_of: None,
            actions: RecentActions::default(),
            rereads: Rereads::default(),
            unsent: BTreeMap::new(),
        }
    }

    /// Begins at a message that the reader holds already.
    pub(crate) fn starting_with(post: Arc<Post>) -> Self {
        let added = post.actions.iter().cloned().collect();
        Self {
            start: post.timetoken,
            actions: RecentActions { added, ..RecentActions::default() },
            posts: [(post.timetoken, post)].into(),
            ..Self::new()
        }
    }

    pub(crate) fn start(&self) -> Timetoken {
        self.start
    }

    /// Drops the messages before `start`.
    pub(crate) fn set_start(&mut self, start: Timetoken) {
        self.start = start;
        while let Some(&dropped) = self.posts.keys().next().filter(|oldest| **oldest < start) {
            self.put(dropped, None);
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.posts.len()
    }

    pub(crate) fn keep_newest(&mut self, count: usize) {
        let excess = self.posts.len().saturating_sub(count);
        if let Some(first) = self.posts.keys().nth(excess).filter(|_| excess > 0) {
            self.set_start(*first);
        }
    }

    pub(crate) fn has_been_read(&self) -> bool {
        self.as_of.is_some()
    }

    pub(crate) fn on_post(&mut self, post: Post) {
        if post.timetoken >= self.start && !self.posts.contains_key(&post.timetoken) {
            self.put(post.timetoken, Some(post));
        }
    }

    /// What has changed since the last call.
    pub(crate) fn take_changes(&mut self) -> impl Iterator<Item = PostChange> {
        mem::take(&mut self.unsent).into_iter().filter_map(|(timetoken, before)| {
            let after = self.posts.get(&timetoken).cloned();
            (before != after).then_some(PostChange { timetoken, before, after })
        })
    }

    fn put(&mut self, timetoken: Timetoken, post: Option<Post>) {
        let before = match post {
            Some(post) => self.posts.insert(timetoken, Arc::new(post)),
            None => self.posts.remove(&timetoken),
        };
        self.unsent.entry(timetoken).or_insert(before);
    }

    pub(crate) fn on_action(&mut self, added: bool, action: &Action, now: Instant) {
        if !added {
            self.actions.removed.insert(action.timetoken, ());
        } else if self.actions.removed.get(&action.timetoken).is_some() {
            return;
        } else {
            let stored = |old: &mut Action| old.timetoken < action.timetoken.minus(HISTORY_LAG);
            while !self.rereads.is_in_flight() && self.actions.added.pop_front_if(stored).is_some()
            {
            }
            self.actions.added.push_back(action.clone());
        }
        if action.message < self.start {
            return;
        }
        let Some(held) = self.posts.get(&action.message) else {
            return self.rereads.twice(action.message, now);
        };
        if added
            && !held.actions.contains(action)
            && let Some(as_of) = self.as_of.filter(|as_of| action.timetoken <= *as_of)
        {
            // The last read did not show it, so it may be a late copy of one that has been removed.
            if action.timetoken <= as_of.minus(HISTORY_LAG) {
                return self.rereads.now(action.message);
            }
            self.rereads.later(action.message, now);
        }
        self.apply(added, action);
    }

    fn apply(&mut self, added: bool, action: &Action) {
        if let Some(mut post) = self.posts.get(&action.message).map(|held| Post::clone(held))
            && post.apply(added, action)
        {
            self.put(action.message, Some(post));
        }
    }

    /// `whole_since` is where the read begins, if it runs to the present.
    pub(crate) fn take_in(
        &mut self,
        as_of: Timetoken,
        stretch: &Stretch,
        whole_since: Option<Timetoken>,
    ) {
        let settled = as_of.minus(HISTORY_LAG);
        let is_stored = |message: &Timetoken| {
            stretch.posts.binary_search_by_key(message, |post| post.timetoken).is_ok()
        };
        let is_erased = |message: &Timetoken| {
            whole_since.is_some_and(|since| (since..=settled).contains(message))
                && !is_stored(message)
        };
        for erased in self.posts.keys().copied().filter(is_erased).collect::<Vec<_>>() {
            self.put(erased, None);
        }
        let stands = |action: &Action| self.actions.removed.get(&action.timetoken).is_none();
        let mut posts: Vec<_> =
            stretch.posts.iter().filter(|post| post.timetoken >= self.start).cloned().collect();
        for post in &mut posts {
            post.actions.retain(stands);
        }
        self.actions.added.retain(|action| action.timetoken > settled && stands(action));
        for post in posts {
            self.put(post.timetoken, Some(post));
        }
        for action in self.actions.added.clone() {
            self.apply(true, &action);
        }
        self.as_of = Some(as_of);
    }
}
