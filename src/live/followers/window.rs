//! Merges what is heard and read about a run of messages, and the actions on them.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::{Range, RangeBounds},
    sync::Arc,
};

use smol_str::SmolStr;

use super::{recent::Recent, rereads::Rereads};
use crate::{
    host::Instant,
    live::engine::follower::OwnWrite,
    model::{Action, Body, ChannelId, Event, Map, Post, Timetoken},
    rest::messaging::{HISTORY_LAG, Moment, Span, Stretch},
};

pub(crate) const BEGINNING: Timetoken = Timetoken(0);
pub(crate) const END: Timetoken = Timetoken(u64::MAX);

/// A message as its reader last saw it, and as it is now.
pub(crate) struct PostChange {
    pub(crate) before: Option<Arc<Post>>,
    pub(crate) after: Option<Arc<Post>>,
}

impl PostChange {
    pub(crate) fn post(&self) -> Option<&Post> {
        self.after.as_deref().or(self.before.as_deref())
    }
}

pub(crate) struct Window {
    posts: BTreeMap<Timetoken, Arc<Post>>,
    /// The lower bound. Every message from here on is held, or will be.
    start: Timetoken,
    /// Other payloads are not held.
    is_message: fn(&Post) -> bool,
    /// The one copy that is held of each send: the earliest.
    sends: Map<SmolStr, Timetoken>,
    /// When the latest read with actions began.
    last_read: Option<Moment>,
    actions: RecentActions,
    /// By this client. History may show them a little longer.
    erased: Recent<Timetoken>,
    pub(crate) rereads: Rereads,
    /// What each change since the reader was last told has replaced.
    unsent: Vec<(Timetoken, Option<Arc<Post>>)>,
}

/// What events said that a read may be too early to show.
#[derive(Default)]
struct RecentActions {
    added: VecDeque<Action>,
    removed: Recent<Timetoken>,
}

impl Window {
    pub(crate) fn new(is_message: fn(&Post) -> bool) -> Self {
        Self {
            is_message,
            sends: Map::default(),
            posts: BTreeMap::new(),
            start: BEGINNING,
            last_read: None,
            actions: RecentActions::default(),
            erased: Recent::default(),
            rereads: Rereads::default(),
            unsent: Vec::new(),
        }
    }

    /// Begins at a message that the reader holds already.
    pub(crate) fn starting_with(post: Arc<Post>) -> Self {
        let added = post.actions.iter().cloned().collect();
        Self {
            start: post.timetoken,
            actions: RecentActions { added, ..RecentActions::default() },
            posts: [(post.timetoken, post)].into(),
            ..Self::new(|_| true)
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

    /// Whether it holds a copy of this send.
    pub(crate) fn has_send(&self, key: &str) -> bool {
        self.sends.contains_key(key)
    }

    /// The newest `count` messages, with their actions.
    pub(crate) fn span(&self, channel: &ChannelId, count: usize) -> Span {
        Span { wanted: self.is_message, ..Span::full(channel.clone(), count) }
    }

    /// Oldest first.
    pub(crate) fn posts(
        &self,
        within: impl RangeBounds<Timetoken>,
    ) -> impl DoubleEndedIterator<Item = &Arc<Post>> {
        self.posts.range(within).map(|(_, post)| post)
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

    /// Returns whether the event concerns messages.
    pub(crate) fn on_event(&mut self, event: &Event, now: Instant) -> bool {
        match &event.body {
            Body::Message(message) => self.on_post(message.clone()),
            Body::Action { added, action } => self.on_action(*added, action, now),
            _ => return false,
        }
        true
    }

    /// Returns whether the write concerns the messages of `own_channel`.
    pub(crate) fn on_write(
        &mut self,
        own_channel: &ChannelId,
        write: &OwnWrite,
        now: Instant,
    ) -> bool {
        match write {
            OwnWrite::Post(channel, post) if channel == own_channel => self.on_post(post.clone()),
            OwnWrite::Erased(channel, message) if channel == own_channel => {
                self.erased.insert(*message, ());
                self.put(*message, None);
            }
            OwnWrite::Action { channel, added, action } if channel == own_channel => {
                self.on_action(*added, action, now);
            }
            _ => return false,
        }
        true
    }

    /// Keeps what it holds of a message already.
    pub(crate) fn on_post(&mut self, post: impl Into<Arc<Post>>) {
        let post = post.into();
        if !self.posts.contains_key(&post.timetoken) {
            self.admit(post);
        }
    }

    /// Replaces what it holds of the message.
    fn admit(&mut self, post: Arc<Post>) {
        if post.timetoken < self.start
            || self.erased.get(&post.timetoken).is_some()
            || !(self.is_message)(&post)
        {
            return;
        }

        if let Some(key) = &post.send_key {
            match self.sends.get(key).copied() {
                Some(held) if held < post.timetoken => return,
                Some(held) if held > post.timetoken => self.put(held, None),
                _ => {}
            }
            self.sends.insert(key.clone(), post.timetoken);
        }
        self.put(post.timetoken, Some(post));
    }

    /// What has changed since the last call.
    pub(crate) fn take_changes(&mut self) -> impl Iterator<Item = PostChange> {
        self.unsent.sort_by_key(|(timetoken, _)| *timetoken);
        self.unsent.dedup_by_key(|(timetoken, _)| *timetoken);
        self.unsent.drain(..).filter_map(|(timetoken, before)| {
            let after = self.posts.get(&timetoken).cloned();
            (before != after).then_some(PostChange { before, after })
        })
    }

    fn put(&mut self, timetoken: Timetoken, post: Option<Arc<Post>>) {
        let before = match post {
            Some(post) => self.posts.insert(timetoken, post),
            None => self.posts.remove(&timetoken).inspect(|removed| {
                removed.send_key.as_ref().map(|key| self.sends.remove(key));
            }),
        };
        self.unsent.push((timetoken, before));
    }

    fn on_action(&mut self, added: bool, action: &Action, now: Instant) {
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
            && let Some(read) = self.last_read.filter(|read| action.timetoken <= read.latest)
        {
            // The last read did not show it, so it may be a late copy of one that has been removed.
            if action.timetoken <= read.settled() {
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
            self.put(action.message, Some(post.into()));
        }
    }

    /// Takes a read with actions. A message within `whole` that it lacks has been erased.
    pub(crate) fn take_in(
        &mut self,
        began: Moment,
        stretch: &Stretch,
        whole: Range<Timetoken>,
        now: Instant,
    ) {
        self.drop_erased(stretch, whole.start..whole.end.min(began.settled()));
        let RecentActions { added, removed } = &mut self.actions;
        added.retain(|action| {
            action.timetoken > began.settled() && removed.get(&action.timetoken).is_none()
        });
        for mut post in stretch.posts.iter().cloned() {
            post.actions.retain(|action| self.actions.removed.get(&action.timetoken).is_none());
            if let Some(held) = self.posts.get(&post.timetoken) {
                // A row keeps its key, whatever a later answer says.
                post.send_key.clone_from(&held.send_key);
            }
            self.admit(post.into());
        }
        for action in self.actions.added.clone() {
            // The read may be too early for it, or its removal was lost. Only a later read can tell.
            let lacks_it = |held: &Arc<Post>| !held.actions.contains(&action);
            if action.timetoken <= began.latest
                && self.posts.get(&action.message).is_some_and(lacks_it)
            {
                self.rereads.later(action.message, now);
            }
            self.apply(true, &action);
        }
        self.last_read = Some(began);
    }

    pub(crate) fn drop_erased(&mut self, stretch: &Stretch, within: Range<Timetoken>) {
        let is_stored = |message: &Timetoken| {
            stretch.posts.binary_search_by_key(message, |post| post.timetoken).is_ok()
        };
        let erased =
            self.posts.keys().filter(|message| within.contains(message) && !is_stored(message));
        for erased in erased.copied().collect::<Vec<_>>() {
            self.put(erased, None);
        }
    }
}
