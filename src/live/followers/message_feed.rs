//! Delivers a channel's messages once each, refilling from history after a possible loss.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    time::{Duration, Instant},
};

use crate::{
    live::engine::follower::{Context, Follower, Found, Interest, Read, Tick},
    messaging::{HISTORY_LAG, Span, Stretch},
    model::{Body, ChannelId, Error, Event, GapCause, Post, Timetoken},
    stream::{Events, Sender},
};

/// A message can be published this much before one that was delivered ahead of it.
const LATENESS: Duration = Duration::from_secs(5);
/// How many delivered timetokens are remembered, to drop repeats.
const MEMORY: usize = 1024;

pub(crate) struct MessageFeed<T> {
    channel: ChannelId,
    refill_limit: usize,
    read: fn(Post) -> Option<T>,
    reader: Sender<Events<T>>,

    covered: bool,
    /// Nothing up to here is delivered: it predates the stream, or was dealt with long ago.
    floor: Option<Timetoken>,
    delivered: BTreeSet<Timetoken>,
    /// When the latest loss that is still to be refilled came to light.
    lost_at: Option<Tick>,
    /// When history will have stored everything up to the latest loss, and is read once more.
    confirm_at: Option<Instant>,
    /// History has not reached the held messages yet, so they wait for `confirm_at`.
    history_trails: bool,
    /// Live messages that wait for the ones before them.
    held: BTreeMap<Timetoken, Post>,
}

impl<T: Send + 'static> MessageFeed<T> {
    /// `read` turns the messages that the reader wants into its items.
    pub(crate) fn new(
        channel: ChannelId,
        refill_limit: usize,
        read: fn(Post) -> Option<T>,
        reader: Sender<Events<T>>,
    ) -> Self {
        Self {
            channel,
            refill_limit,
            read,
            reader,
            covered: false,
            floor: None,
            delivered: BTreeSet::new(),
            lost_at: None,
            confirm_at: None,
            history_trails: false,
            held: BTreeMap::new(),
        }
    }

    fn deliver(&mut self, post: Post, context: &mut Context) {
        if Some(post.timetoken) <= self.floor || !self.delivered.insert(post.timetoken) {
            return;
        }
        if self.delivered.len() > MEMORY {
            self.floor = self.delivered.pop_first();
        }
        if let Some(item) = (self.read)(post) {
            self.reader.send(context.wakes, |events| events.push(item));
        }
    }

    /// Whether live messages may have a hole before them.
    fn is_holding(&self) -> bool {
        self.floor.is_none() || self.lost_at.is_some() || self.history_trails
    }

    fn release_held(&mut self, context: &mut Context) {
        if !self.is_holding() {
            for post in mem::take(&mut self.held).into_values() {
                self.deliver(post, context);
            }
        }
    }

    fn note_loss(&mut self, context: &Context) {
        (self.lost_at, self.confirm_at) = (Some(context.tick), Some(context.now + HISTORY_LAG));
    }

    fn report(&self, cause: GapCause, context: &mut Context) {
        self.reader.send(context.wakes, |events| events.push_gap(cause));
    }

    fn refill_start(&self) -> Timetoken {
        let recent = self.delivered.last().map(|newest| newest.minus(LATENESS));
        recent.max(self.floor.map(Timetoken::next)).unwrap_or(Timetoken(0))
    }

    fn refill(
        &mut self,
        started: Tick,
        as_of: Timetoken,
        stretch: &Stretch,
        context: &mut Context,
    ) {
        let reached = stretch.posts.last().map(|newest| newest.timetoken).max(self.floor);
        let overdue =
            |message: &Timetoken| Some(*message) > reached && *message <= as_of.minus(HISTORY_LAG);
        let lacks_what_we_heard =
            self.delivered.range(self.refill_start()..).chain(self.held.keys()).any(overdue);
        if !stretch.complete {
            self.report(GapCause::TooLong, context);
            // What lies before the gap must not turn up after it.
            let oldest =
                stretch.posts.first().map(|post| Timetoken(post.timetoken.0.saturating_sub(1)));
            self.floor = self.floor.max(oldest);
            self.delivered.retain(|delivered| Some(*delivered) > self.floor);
        } else if lacks_what_we_heard {
            self.report(GapCause::HistoryUnavailable, context);
            self.confirm_at = None;
        }
        let first_live = self.held.keys().find(|message| !self.delivered.contains(message));
        self.history_trails = self.confirm_at.is_some() && first_live.copied() > reached;
        self.lost_at = self.lost_at.filter(|lost_at| *lost_at > started);

        let mut posts = mem::take(&mut self.held);
        posts.extend(stretch.posts.iter().map(|post| (post.timetoken, post.clone())));
        if self.is_holding() {
            self.held = posts.split_off(&reached.map_or(Timetoken(0), Timetoken::next));
        }
        for post in posts.into_values() {
            self.deliver(post, context);
        }
    }
}

impl<T: Send + 'static> Follower for MessageFeed<T> {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.channel.clone()])
    }

    fn on_covered(&mut self, _: &ChannelId, first: bool, context: &mut Context) {
        self.covered = true;
        if !first {
            self.note_loss(context);
        }
    }

    fn on_reread(&mut self, context: &mut Context) {
        self.lost_at = Some(context.tick);
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        let Body::Message(message) = &event.body else { return };
        let post = message.to_post(event.timetoken);
        if !self.is_holding() {
            return self.deliver(post, context);
        }
        self.held.insert(post.timetoken, post);
        if self.held.len() > self.refill_limit {
            self.held.pop_first();
            self.note_loss(context);
        }
    }

    fn needs_read(&self) -> bool {
        self.covered && (self.floor.is_none() || self.lost_at.is_some())
    }

    /// The stream starts at a time taken after its channel is covered, so it has no hole at the start.
    fn start_read(&mut self, _: Instant) -> Option<Read> {
        if self.floor.is_none() {
            return Some(Read::Time);
        }
        let since = self.refill_start();
        // One more than the limit, to tell a gap of exactly that size from a longer one.
        let count = self.refill_limit.saturating_add(self.delivered.range(since..).count() + 1);
        Some(Read::History(Span {
            channel: self.channel.clone(),
            since: Some(since),
            before: None,
            count,
            with_actions: false,
        }))
    }

    fn on_read(&mut self, started: Tick, found: &Found, context: &mut Context) {
        match found {
            Found::Time(now) => {
                self.floor = Some(*now);
                self.held.retain(|timetoken, _| timetoken > now);
                self.release_held(context);
            }
            Found::History { as_of, stretch } => self.refill(started, *as_of, stretch, context),
            _ => {}
        }
    }

    fn on_read_failed(&mut self, error: &Error, context: &mut Context) {
        if self.floor.is_some() && !error.is_transient() {
            self.report(GapCause::HistoryUnavailable, context);
            (self.lost_at, self.confirm_at, self.history_trails) = (None, None, false);
            self.release_held(context);
        }
    }

    fn is_loaded(&self) -> bool {
        self.floor.is_some()
    }

    fn timer(&self) -> Option<Instant> {
        self.confirm_at
    }

    fn on_timer(&mut self, context: &mut Context) {
        (self.lost_at, self.confirm_at) = (Some(context.tick), None);
    }
}
