//! Follows a window of messages, or a single one, with the actions on them.

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
    sync::Arc,
    time::Instant,
};

use smol_str::ToSmolStr;
use tokio::sync::oneshot;

use super::recent::Recent;
use crate::{
    live::engine::follower::{
        Context, Follower, Found, HISTORY_LAG, Interest, OwnWrite, Read, Tick,
    },
    messaging::{Span, Stretch},
    model::{Action, Body, ChannelId, Error, Event, Post, Result, Timetoken},
    stream::{Changes, Sender, States},
};

const BEGINNING: Timetoken = Timetoken(0);

enum Reader {
    List(Sender<Changes<Arc<Post>>>),
    One(Timetoken, Sender<States<Arc<Post>>>),
}

enum Reading {
    /// From this timetoken to the present.
    Since(Timetoken),
    Older,
}

pub(crate) struct Timeline {
    channel: ChannelId,
    reader: Reader,
    first_load: usize,
    capacity: usize,

    posts: BTreeMap<Timetoken, Arc<Post>>,
    /// The window's lower bound. Every message from here on is held, or will be.
    start: Timetoken,
    /// The service's time just before the latest read.
    as_of: Option<Timetoken>,
    removed_actions: Recent<Timetoken>,
    /// Messages from here on are to be read again.
    stale_since: Option<Timetoken>,
    /// When history will have caught up with a doubt about the messages from here on.
    confirm: Option<(Instant, Timetoken)>,
    reading: Option<Reading>,
    /// Added actions that a read may be too early to show.
    fresh_actions: VecDeque<Action>,
    older_wanted: VecDeque<(usize, oneshot::Sender<Result<bool>>)>,
    /// Messages changed since the reader was last told, as they were then.
    unsent: BTreeMap<Timetoken, Option<Arc<Post>>>,
}

impl Timeline {
    /// The latest `first_load` messages, growing to `capacity` before the oldest are dropped.
    pub(crate) fn latest(
        channel: ChannelId,
        first_load: usize,
        capacity: usize,
        reader: Sender<Changes<Arc<Post>>>,
    ) -> Self {
        Self::new(channel, Reader::List(reader), first_load, capacity.max(first_load))
    }

    pub(crate) fn one(
        channel: ChannelId,
        post: Arc<Post>,
        reader: Sender<States<Arc<Post>>>,
    ) -> Self {
        let start = post.timetoken;
        Self {
            fresh_actions: post.actions.iter().cloned().collect(),
            posts: [(start, post)].into(),
            start,
            ..Self::new(channel, Reader::One(start, reader), 1, 1)
        }
    }

    fn new(channel: ChannelId, reader: Reader, first_load: usize, capacity: usize) -> Self {
        Self {
            channel,
            reader,
            first_load,
            capacity,
            posts: BTreeMap::new(),
            start: BEGINNING,
            as_of: None,
            removed_actions: Recent::default(),
            stale_since: None,
            reading: None,
            confirm: None,
            fresh_actions: VecDeque::new(),
            older_wanted: VecDeque::new(),
            unsent: BTreeMap::new(),
        }
    }

    fn mark_stale(&mut self, since: Timetoken) {
        self.stale_since = Some(self.stale_since.map_or(since, |earlier| earlier.min(since)));
    }

    fn confirm_later(&mut self, since: Timetoken, now: Instant) {
        let since = self.confirm.map_or(since, |(_, earlier)| earlier.min(since));
        self.confirm = Some((now + HISTORY_LAG, since));
    }

    fn read_twice(&mut self, since: Timetoken, now: Instant) {
        self.mark_stale(since);
        self.confirm_later(since, now);
    }

    fn put(&mut self, timetoken: Timetoken, post: Option<Post>) {
        let before = match post {
            Some(post) => self.posts.insert(timetoken, Arc::new(post)),
            None => self.posts.remove(&timetoken),
        };
        self.unsent.entry(timetoken).or_insert(before);
    }

    fn on_post(&mut self, post: Post) {
        if matches!(self.reader, Reader::List(_))
            && post.timetoken >= self.start
            && !self.posts.contains_key(&post.timetoken)
        {
            self.put(post.timetoken, Some(post));
        }
    }

    fn on_action(&mut self, added: bool, action: &Action, now: Instant) {
        if !added {
            self.removed_actions.insert(action.timetoken, ());
        } else if self.removed_actions.get(&action.timetoken).is_some() {
            return;
        } else {
            let stored = |old: &mut Action| old.timetoken < action.timetoken.minus(HISTORY_LAG);
            while self.reading.is_none() && self.fresh_actions.pop_front_if(stored).is_some() {}
            self.fresh_actions.push_back(action.clone());
        }
        if action.message < self.start {
            return;
        }
        let Some(held) = self.posts.get(&action.message) else {
            return self.read_twice(action.message, now);
        };
        if added
            && !held.actions.contains(action)
            && let Some(as_of) = self.as_of.filter(|as_of| action.timetoken <= *as_of)
        {
            // The last read did not show it, so it may be a late copy of one that has been removed.
            if action.timetoken <= as_of.minus(HISTORY_LAG) {
                return self.mark_stale(action.message);
            }
            self.confirm_later(action.message, now);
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
    fn take_in(&mut self, as_of: Timetoken, stretch: &Stretch, whole_since: Option<Timetoken>) {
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
        let stands = |action: &Action| self.removed_actions.get(&action.timetoken).is_none();
        let mut posts: Vec<_> =
            stretch.posts.iter().filter(|post| post.timetoken >= self.start).cloned().collect();
        for post in &mut posts {
            post.actions.retain(stands);
        }
        self.fresh_actions.retain(|action| action.timetoken > settled && stands(action));
        for post in posts {
            self.put(post.timetoken, Some(post));
        }
        for action in self.fresh_actions.clone() {
            self.apply(true, &action);
        }
        self.as_of = Some(as_of);
    }

    fn finish(&mut self, context: &mut Context) {
        if self.older_wanted.is_empty() && self.posts.len() > self.capacity {
            self.start = self
                .posts
                .keys()
                .nth(self.posts.len() - self.capacity)
                .map_or(self.start, |first| self.start.max(*first));
        }
        while let Some(&dropped) = self.posts.keys().next().filter(|oldest| **oldest < self.start) {
            self.put(dropped, None);
        }
        let unsent = mem::take(&mut self.unsent).into_iter();
        let changed = unsent
            .map(|(timetoken, before)| (timetoken, before, self.posts.get(&timetoken).cloned()));
        let changed = changed.filter(|(_, before, now)| before != now);
        match &self.reader {
            Reader::List(reader) => reader.send(context.wakes, |changes| {
                changed.for_each(|(timetoken, before, now)| {
                    changes.push(timetoken.to_smolstr(), now, before.is_some());
                });
            }),
            Reader::One(_, reader) => reader
                .send(context.wakes, |states| changed.for_each(|(_, _, now)| states.push(0, now))),
        }
    }
}

impl Follower for Timeline {
    fn interest(&self) -> Interest {
        match self.reader {
            Reader::List(_) => Interest::Channels(vec![self.channel.clone()]),
            Reader::One(message, _) => Interest::Message(self.channel.clone(), message),
        }
    }

    fn on_covered(&mut self, _: &ChannelId, _: bool, context: &mut Context) {
        self.read_twice(BEGINNING, context.now);
    }

    fn on_reread(&mut self, _: &mut Context) {
        self.mark_stale(BEGINNING);
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        match &event.body {
            Body::Message(message) => self.on_post(message.to_post(event.timetoken)),
            Body::Action { added, action } => self.on_action(*added, action, context.now),
            _ => return,
        }
        self.finish(context);
    }

    fn on_write(&mut self, _: Tick, write: &OwnWrite, context: &mut Context) {
        match write {
            OwnWrite::Post(channel, post) if *channel == self.channel => self.on_post(post.clone()),
            OwnWrite::Action { channel, added, action } if *channel == self.channel => {
                self.on_action(*added, action, context.now);
            }
            _ => return,
        }
        self.finish(context);
    }

    fn needs_read(&self) -> bool {
        self.stale_since.is_some() || !self.older_wanted.is_empty()
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        let span = |since, before, count| Span {
            channel: self.channel.clone(),
            since,
            before,
            count,
            with_actions: true,
        };
        let (reading, span) =
            match (self.stale_since.take().map(|since| since.max(self.start)), &self.reader) {
                (Some(since), Reader::One(message, _)) => {
                    (Reading::Since(since), Span::only(self.channel.clone(), *message))
                }
                (Some(since), _) if self.as_of.is_none() => {
                    (Reading::Since(since), span(None, None, self.first_load))
                }
                (Some(since), _) => (
                    Reading::Since(since),
                    span(Some(since).filter(|since| *since > BEGINNING), None, self.capacity),
                ),
                (None, _) => {
                    (Reading::Older, span(None, Some(self.start), self.older_wanted.front()?.0))
                }
            };
        self.reading = Some(reading);
        Some(Read::History(span))
    }

    fn on_read(&mut self, _: Tick, found: &Found, context: &mut Context) {
        let (Some(reading), Found::History { as_of, stretch }) = (self.reading.take(), found)
        else {
            return;
        };
        let reached =
            stretch.posts.first().map(|oldest| oldest.timetoken).filter(|_| !stretch.complete);
        let (whole_since, reply) = match reading {
            Reading::Since(since) => {
                // A read that ran out leaves a hole behind it, so the window ends there.
                self.start = self.start.max(reached.unwrap_or(BEGINNING));
                (Some(since), None)
            }
            Reading::Older => {
                let before = mem::replace(&mut self.start, reached.unwrap_or(BEGINNING));
                if before > as_of.minus(HISTORY_LAG) {
                    self.confirm_later(self.start, context.now);
                }
                (None, self.older_wanted.pop_front())
            }
        };
        self.take_in(*as_of, stretch, whole_since);
        if reply.is_some() {
            self.capacity = self.posts.len().max(self.capacity.saturating_add(stretch.posts.len()));
        }
        self.finish(context);
        // With the beginning reached, the calls that wait behind this one have their answer too.
        let done = if self.start == BEGINNING { self.older_wanted.len() } else { 0 };
        for (_, reply) in reply.into_iter().chain(self.older_wanted.drain(..done)) {
            let _ = reply.send(Ok(self.start > BEGINNING));
        }
    }

    fn on_read_failed(&mut self, error: &Error, _: &mut Context) {
        if let Some(Reading::Since(since)) = self.reading.take() {
            self.mark_stale(since);
        }
        for (_, reply) in self.older_wanted.drain(..) {
            let _ = reply.send(Err(error.clone()));
        }
    }

    fn is_loaded(&self) -> bool {
        self.as_of.is_some()
    }

    fn timer(&self) -> Option<Instant> {
        self.confirm.map(|(at, _)| at)
    }

    fn on_timer(&mut self, _: &mut Context) {
        if let Some((_, since)) = self.confirm.take() {
            self.mark_stale(since);
        }
    }

    fn load_older(&mut self, count: usize, reply: oneshot::Sender<Result<bool>>) {
        if self.start == BEGINNING {
            let _ = reply.send(Ok(false));
        } else {
            self.older_wanted.push_back((count, reply));
        }
    }
}
