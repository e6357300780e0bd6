//! Delivers a channel's messages once each, refilling from history after a possible loss.

mod state;

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::Arc,
    time::Duration,
};

use self::state::{Cause, State};
use super::rereads::{ALL, Rereads};
use crate::{
    host::Instant,
    live::engine::{Context, Depth, Follower, Found, Input, Interest, Needs, Read, Want},
    model::{Body, ChannelId, Event, GapCause, Post, Repeats, Timetoken},
    rest::messaging::{Moment, SHORT_PAGE, Span, Stretch},
    stream::{Events, Sender},
};

/// A message can be published this much before one that was delivered ahead of it.
pub(crate) const LATENESS: Duration = Duration::from_secs(5);
/// How many delivered timetokens are remembered, so that none is delivered twice.
const MEMORY: usize = 1024;

/// What the feeds of a group share.
#[derive(Clone)]
pub(crate) struct FeedSettings {
    pub(crate) refill_limit: usize,
    pub(crate) wanted: fn(&Post) -> bool,
    pub(crate) reader: Arc<Sender<Events<(ChannelId, Post)>>>,
}

pub(crate) struct MessageFeed {
    channel: ChannelId,
    settings: FeedSettings,
    /// Where it begins, unless that is when it opens.
    start: Option<Timetoken>,
    state: State,
    rereads: Rereads,
    /// Nothing up to here is delivered: it predates the stream, or was dealt with long ago.
    floor: Timetoken,
    /// Each payload that has been dealt with, and whether it was wanted.
    delivered: BTreeMap<Timetoken, bool>,
    repeats: Repeats,
    /// A refill has found everything up to here, so no later one looks further back.
    refilled_to: Timetoken,
    /// Live messages that wait for the ones before them.
    held: BTreeMap<Timetoken, Post>,
    /// Held messages after which events were lost again.
    holes_after: BTreeSet<Timetoken>,
}

impl MessageFeed {
    pub(crate) fn new(channel: ChannelId, settings: FeedSettings) -> Self {
        Self {
            channel,
            settings,
            start: None,
            state: State::Uncovered,
            rereads: Rereads::of_history(),
            floor: Timetoken(0),
            delivered: BTreeMap::new(),
            repeats: Repeats::default(),
            refilled_to: Timetoken(0),
            held: BTreeMap::new(),
            holes_after: BTreeSet::new(),
        }
    }

    /// Begins after `start` rather than now, as if what has followed that had been lost.
    pub(crate) fn after(self, start: Option<Timetoken>) -> Self {
        Self { start, ..self }
    }

    /// For one channel of a group, with whatever follows `floor`. The group may have been subscribed
    /// later than that, which leaves a gap before the first live message.
    pub(crate) fn in_group(self, floor: Timetoken) -> Self {
        Self { state: State::AfterGap, floor, ..self }
    }

    /// Holds messages back as after a loss, but reads nothing until it is covered again.
    pub(crate) fn suspend(&mut self, now: Instant) {
        self.on_loss(now);
        self.shift(Cause::Suspended);
    }

    /// Whatever the cause, a refill that is due keeps the feed from being live.
    fn shift(&mut self, cause: Cause) {
        self.state = self.state.step(cause);
        if self.rereads.is_due() {
            self.state = self.state.step(Cause::RefillDue);
        }
    }

    fn on_loss(&mut self, now: Instant) {
        self.holes_after.extend(self.held.keys().next_back());
        self.rereads.twice(ALL, now);
    }

    fn on_message(&mut self, post: Post, context: &mut Context) {
        if self.state == State::AfterGap {
            self.refilled_to = self.refilled_to.max(post.timetoken);
            self.shift(Cause::Heard);
        }
        if !self.state.is_holding() {
            return self.deliver(post, context);
        }
        self.held.insert(post.timetoken, post);
        if self.held.len() > self.settings.refill_limit {
            self.held.pop_first().map(|(dropped, _)| self.holes_after.remove(&dropped));
            self.rereads.twice(ALL, context.now);
            self.shift(Cause::RefillDue);
        }
    }

    fn deliver(&mut self, post: Post, context: &mut Context) {
        let is_wanted = (self.settings.wanted)(&post);
        if post.timetoken <= self.floor
            || self.delivered.insert(post.timetoken, is_wanted).is_some()
        {
            return;
        }
        if self.delivered.len() > MEMORY {
            self.floor = self.delivered.pop_first().map_or(self.floor, |(oldest, _)| oldest);
        }
        if self.repeats.admits(&post) && is_wanted {
            let item = (self.channel.clone(), post);
            self.settings.reader.send(context.wakes, |events| events.push(item));
        }
    }

    /// Delivers the held messages up to `whole_to`, or all of them if the feed is live.
    fn release(&mut self, whole_to: Timetoken, context: &mut Context) {
        let mut posts = mem::take(&mut self.held);
        if self.state.is_holding() {
            self.held = posts.split_off(&whole_to.next());
        }
        self.holes_after.retain(|message| self.held.contains_key(message));
        for post in posts.into_values() {
            self.deliver(post, context);
        }
    }

    fn report(&self, cause: GapCause, context: &mut Context) {
        self.settings.reader.send(context.wakes, |events| events.push_gap(cause));
    }

    fn refill_start(&self) -> Timetoken {
        let recent = self.delivered.keys().next_back().map(|newest| newest.minus(LATENESS));
        self.floor.next().max(self.refilled_to).max(recent.unwrap_or(self.floor))
    }

    fn on_shared_page(&mut self, began: Moment, page: &Stretch, context: &mut Context) {
        let since = self.refill_start();
        let posts: Vec<_> =
            page.posts.iter().filter(|post| post.timetoken >= since).cloned().collect();
        if page.reaches(since) && posts.len() <= self.settings.refill_limit {
            self.refill(began, &Stretch { posts, cut_at: None }, context);
        } else {
            self.rereads.now(ALL);
            self.shift(Cause::PageTooShort);
        }
    }

    fn refill(&mut self, began: Moment, stretch: &Stretch, context: &mut Context) {
        let newest = stretch.posts.last().map_or(self.floor, |newest| newest.timetoken);
        let reached = newest.max(self.floor).max(self.refilled_to);
        let overdue = |message: &Timetoken| *message > reached && *message <= began.settled();
        // Other payloads, such as push notifications, may never have been meant for history.
        let delivered =
            self.delivered.range(self.refill_start()..).filter(|(_, is_wanted)| **is_wanted);
        let held = self.held.iter().filter(|(_, post)| (self.settings.wanted)(post));
        let mut heard =
            delivered.map(|(message, _)| message).chain(held.map(|(message, _)| message));
        if let Some(oldest) = stretch.cut_at {
            self.report(GapCause::TooLong, context);
            // What lies before the gap must not turn up after it.
            self.floor = self.floor.max(Timetoken(oldest.0.saturating_sub(1)));
            self.delivered.retain(|delivered, _| *delivered > self.floor);
        } else if heard.any(overdue) {
            self.report(GapCause::HistoryUnavailable, context);
            self.rereads.cancel_later();
        } else {
            self.refilled_to = self.refilled_to.max(began.settled());
        }
        let first_live = self.held.keys().find(|message| !self.delivered.contains_key(message));
        let trails = self.rereads.timer().is_some() && first_live > Some(&reached);
        self.shift(if trails { Cause::HistoryTrails } else { Cause::CaughtUp });
        self.held.extend(stretch.posts.iter().map(|post| (post.timetoken, post.clone())));
        self.release(reached, context);
    }

    /// Delivers what is held, with a gap wherever events were lost.
    fn give_up_refill(&mut self, context: &mut Context) {
        self.report(GapCause::HistoryUnavailable, context);
        self.rereads = Rereads::of_history();
        self.shift(Cause::HistoryRefused);
        let holes_after = mem::take(&mut self.holes_after);
        for (timetoken, post) in mem::take(&mut self.held) {
            self.deliver(post, context);
            if holes_after.contains(&timetoken) {
                self.report(GapCause::HistoryUnavailable, context);
            }
        }
        if let Some(newest) = self.delivered.keys().next_back() {
            self.refilled_to = self.refilled_to.max(*newest);
        }
    }
}

impl Follower for MessageFeed {
    /// One that is in a group is covered from the start, and the group passes its events on.
    fn interest(&self) -> Interest {
        Interest::Channels(Vec::from_iter(
            (self.state == State::Uncovered).then(|| self.channel.clone()),
        ))
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        self.rereads.step(input, context.now);
        match input {
            Input::Event(Event { body: Body::Message(post), .. }) => {
                self.on_message(Post::clone(post), context);
            }
            Input::Covered { first, .. } => {
                if !first {
                    self.on_loss(context.now);
                }
                self.shift(Cause::Covered);
            }
            Input::Reread | Input::Timer => {
                self.rereads.now(ALL);
                self.shift(Cause::RefillDue);
            }
            Input::Found(_, Found::Time(now)) => {
                self.floor = self.start.unwrap_or(*now);
                if self.floor < *now {
                    self.rereads.twice(ALL, context.now);
                }
                self.shift(Cause::CaughtUp);
                self.release(self.floor, context);
            }
            Input::Found(_, Found::Latest { began, pages }) => {
                let nothing = Stretch::default();
                self.on_shared_page(*began, pages.get(&self.channel).unwrap_or(&nothing), context);
            }
            Input::Found(_, Found::History { began, stretch }) => {
                self.refill(*began, stretch, context);
            }
            Input::ReadFailed(error) if self.state.has_started() && !error.is_transient() => {
                self.give_up_refill(context);
            }
            _ => {}
        }
    }

    fn needs(&self) -> Needs {
        let read = match self.state {
            State::Starting => Some(Want::Time),
            State::Refilling => Some(Want::Latest(self.channel.clone(), Depth::News)),
            State::RefillingAlone => Some(Want::Own),
            _ => None,
        };
        Needs { read, timer: self.rereads.timer(), is_loading: !self.state.has_started() }
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        let (channel, since) = (self.channel.clone(), self.refill_start());
        match self.state {
            State::Starting => Some(Read::Time),
            State::Refilling => {
                self.rereads.begin_shared(now);
                Some(Read::Latest([channel].into(), since, SHORT_PAGE))
            }
            State::RefillingAlone => {
                self.rereads.begin();
                // One more than the limit, to tell a gap of exactly that size from a longer one.
                let extra = self.delivered.range(since..).count() + 1;
                let count = self.settings.refill_limit.saturating_add(extra);
                Some(Read::History(Span { since: Some(since), ..Span::plain(channel, count) }))
            }
            _ => None,
        }
    }
}
