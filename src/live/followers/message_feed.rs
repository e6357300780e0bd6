//! Delivers a channel's messages once each, refilling from history after a possible loss.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::Arc,
    time::Duration,
};

use smol_str::SmolStr;

use super::recent::Recent;
use crate::{
    host::Instant,
    live::engine::{
        follower::{Context, Follower, Interest, Tick},
        read::{Found, Read, Want},
    },
    model::{Body, ChannelId, Error, Event, GapCause, Post, Timetoken},
    rest::messaging::{HISTORY_LAG, Moment, Span, Stretch},
    stream::{Events, Sender},
};

/// A message can be published this much before one that was delivered ahead of it.
pub(super) const LATENESS: Duration = Duration::from_secs(5);
/// How many delivered timetokens are remembered, to drop repeats.
const MEMORY: usize = 1024;

/// The feeds of a group share one.
pub(crate) type PostSender = Arc<Sender<Events<(ChannelId, Post)>>>;

#[expect(clippy::struct_excessive_bools, reason = "any of them can hold at once")]
pub(crate) struct MessageFeed {
    channel: ChannelId,
    refill_limit: usize,
    wanted: fn(&Post) -> bool,
    reader: PostSender,

    covered: bool,
    /// Its group hears the events, and passes them on.
    is_in_group: bool,
    /// Nothing up to here is delivered: it predates the stream, or was dealt with long ago.
    floor: Option<Timetoken>,
    /// Each payload that has been dealt with, and whether it was wanted.
    delivered: BTreeMap<Timetoken, bool>,
    delivered_sends: Recent<SmolStr>,
    /// A refill has found everything up to here, so no later one looks further back.
    refilled_to: Timetoken,
    /// The page that it shared with other channels did not reach back far enough.
    reads_alone: bool,
    /// When the latest loss that is still to be refilled came to light.
    lost_at: Option<Tick>,
    /// When history will have stored everything up to the latest loss, and is read once more.
    confirm_at: Option<Instant>,
    /// History has not reached the held messages yet, so they wait for `confirm_at`.
    history_trails: bool,
    /// What a gap hides must not be refilled once a later message is out.
    is_in_gap: bool,
    /// Live messages that wait for the ones before them.
    held: BTreeMap<Timetoken, Post>,
    /// Held messages after which events were lost again.
    holes_after: BTreeSet<Timetoken>,
}

impl MessageFeed {
    pub(crate) fn new(
        channel: ChannelId,
        refill_limit: usize,
        wanted: fn(&Post) -> bool,
        reader: PostSender,
    ) -> Self {
        Self {
            channel,
            refill_limit,
            wanted,
            reader,
            covered: false,
            is_in_group: false,
            floor: None,
            delivered: BTreeMap::new(),
            delivered_sends: Recent::default(),
            refilled_to: Timetoken(0),
            reads_alone: false,
            lost_at: None,
            confirm_at: None,
            history_trails: false,
            is_in_gap: false,
            held: BTreeMap::new(),
            holes_after: BTreeSet::new(),
        }
    }

    /// For one channel of a group, with whatever follows `floor`. The group may have been subscribed
    /// later than that, which leaves a gap before the first live message.
    pub(crate) fn in_group(self, floor: Timetoken) -> Self {
        Self { is_in_group: true, covered: true, is_in_gap: true, floor: Some(floor), ..self }
    }

    /// Holds messages back as after a loss, but reads nothing until it is covered again.
    pub(crate) fn suspend(&mut self, context: &mut Context) {
        self.on_covered(&self.channel.clone(), false, context);
        self.covered = false;
    }

    fn deliver(&mut self, post: Post, context: &mut Context) {
        let is_wanted = (self.wanted)(&post);
        if Some(post.timetoken) <= self.floor
            || self.delivered.insert(post.timetoken, is_wanted).is_some()
        {
            return;
        }
        if self.delivered.len() > MEMORY {
            self.floor = self.delivered.pop_first().map(|(oldest, _)| oldest);
        }
        let is_first_copy =
            post.send_key.clone().is_none_or(|key| self.delivered_sends.insert(key, ()));
        if is_first_copy && is_wanted {
            self.reader.send(context.wakes, |events| events.push((self.channel.clone(), post)));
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
        let recent = self.delivered.keys().next_back().map(|newest| newest.minus(LATENESS));
        recent.max(self.floor.map(Timetoken::next)).unwrap_or(Timetoken(0)).max(self.refilled_to)
    }

    fn refill(&mut self, started: Tick, began: Moment, stretch: &Stretch, context: &mut Context) {
        let newest = stretch.posts.last().map(|newest| newest.timetoken);
        let reached = newest.max(self.floor).max(Some(self.refilled_to));
        let overdue = |message: &Timetoken| Some(*message) > reached && *message <= began.settled();
        // Other payloads, such as push notifications, may never have been meant for history.
        let delivered =
            self.delivered.range(self.refill_start()..).filter(|(_, is_wanted)| **is_wanted);
        let held =
            self.held.values().filter(|post| (self.wanted)(post)).map(|post| &post.timetoken);
        let lacks_what_we_heard = delivered.map(|(message, _)| message).chain(held).any(overdue);
        if let Some(oldest) = stretch.cut_at {
            self.report(GapCause::TooLong, context);
            // What lies before the gap must not turn up after it.
            self.floor = self.floor.max(Some(Timetoken(oldest.0.saturating_sub(1))));
            self.delivered.retain(|delivered, _| Some(*delivered) > self.floor);
        } else if lacks_what_we_heard {
            self.report(GapCause::HistoryUnavailable, context);
            self.confirm_at = None;
        } else {
            self.refilled_to = self.refilled_to.max(began.settled());
        }
        let first_live = self.held.keys().find(|message| !self.delivered.contains_key(message));
        self.history_trails = self.confirm_at.is_some() && first_live.copied() > reached;
        self.lost_at = self.lost_at.filter(|lost_at| *lost_at > started);
        (self.reads_alone, self.is_in_gap) = (false, false);

        let mut posts = mem::take(&mut self.held);
        posts.extend(stretch.posts.iter().map(|post| (post.timetoken, post.clone())));
        if self.is_holding() {
            self.held = posts.split_off(&reached.map_or(Timetoken(0), Timetoken::next));
        }
        self.holes_after.retain(|message| self.held.contains_key(message));
        for post in posts.into_values() {
            self.deliver(post, context);
        }
    }
}

impl Follower for MessageFeed {
    fn interest(&self) -> Interest {
        Interest::Channels(Vec::from_iter((!self.is_in_group).then(|| self.channel.clone())))
    }

    fn on_covered(&mut self, _: &ChannelId, first: bool, context: &mut Context) {
        self.covered = true;
        if !first {
            self.holes_after.extend(self.held.keys().next_back());
            self.note_loss(context);
        }
    }

    fn on_reread(&mut self, context: &mut Context) {
        self.lost_at = Some(context.tick);
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        let Body::Message(message) = &event.body else { return };
        let post = Post::clone(message);
        if !self.is_holding() {
            if mem::take(&mut self.is_in_gap) {
                self.refilled_to = self.refilled_to.max(post.timetoken);
            }
            return self.deliver(post, context);
        }
        self.held.insert(post.timetoken, post);
        if self.held.len() > self.refill_limit {
            self.held.pop_first().map(|(dropped, _)| self.holes_after.remove(&dropped));
            self.note_loss(context);
        }
    }

    fn wants(&self) -> Option<Want> {
        match self.lost_at {
            _ if !self.covered => None,
            _ if self.floor.is_none() => Some(Want::Time),
            Some(_) if self.reads_alone => Some(Want::Own),
            lost_at => lost_at.map(|_| Want::Latest(self.channel.clone())),
        }
    }

    /// The stream starts at a time taken after its channel is covered, so it has no hole at the start.
    fn start_read(&mut self, now: Instant) -> Option<Read> {
        if self.floor.is_none() {
            return Some(Read::Time);
        }
        let since = self.refill_start();
        if !self.reads_alone {
            // Those that share this read then share the next too.
            self.confirm_at = self.confirm_at.map(|_| now + HISTORY_LAG);
            return Some(Read::Latest([self.channel.clone()].into(), since));
        }
        // One more than the limit, to tell a gap of exactly that size from a longer one.
        let count = self.refill_limit.saturating_add(self.delivered.range(since..).count() + 1);
        Some(Read::History(Span { since: Some(since), ..Span::plain(self.channel.clone(), count) }))
    }

    fn on_read(&mut self, started: Tick, found: &Found, context: &mut Context) {
        match found {
            Found::Time(now) => {
                self.floor = Some(*now);
                self.held.retain(|timetoken, _| timetoken > now);
                self.release_held(context);
            }
            Found::History { began, stretch } => self.refill(started, *began, stretch, context),
            Found::Latest { began, pages } => {
                let (since, nothing) = (self.refill_start(), Stretch::default());
                let page = pages.get(&self.channel).unwrap_or(&nothing);
                let posts: Vec<_> =
                    page.posts.iter().filter(|post| post.timetoken >= since).cloned().collect();
                if page.reaches(since) && posts.len() <= self.refill_limit {
                    self.refill(started, *began, &Stretch { posts, cut_at: None }, context);
                } else {
                    self.reads_alone = true;
                }
            }
            _ => {}
        }
    }

    fn on_read_failed(&mut self, error: &Error, context: &mut Context) {
        if self.floor.is_some() && !error.is_transient() {
            self.report(GapCause::HistoryUnavailable, context);
            (self.lost_at, self.confirm_at, self.history_trails) = (None, None, false);
            let holes_after = mem::take(&mut self.holes_after);
            for (timetoken, post) in mem::take(&mut self.held) {
                self.deliver(post, context);
                if holes_after.contains(&timetoken) {
                    self.report(GapCause::HistoryUnavailable, context);
                }
            }
            self.refilled_to = self
                .delivered
                .keys()
                .next_back()
                .map_or(self.refilled_to, |newest| self.refilled_to.max(*newest));
            self.is_in_gap = true;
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
