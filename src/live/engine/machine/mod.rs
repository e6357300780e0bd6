//! Joins the subscription, the followers and their reads. Reads no clock and does no I/O.

mod calls;

use std::{any::Any, collections::BTreeSet, mem, sync::Arc, time::Duration};

use parking_lot::Mutex;

use crate::{
    config::Config,
    host::Instant,
    live::engine::{
        Context, Follower, Found, Input, Notice, OwnWrite, Read, Tick,
        publisher::{self, Publisher},
        read::Job,
        reads::{MAX_IN_FLIGHT, Reads, Turn},
        registry::{FollowerId, Registry},
        slots::{Opener, Slots},
    },
    model::{Body, ChannelId, ConnectionState, Error, ErrorKind, Result, Status, UserId},
    realtime::{Answer, Output, Poll, ShardId, Subscription},
    stream::Wakes,
};

/// Once some channels are covered, reads wait up to this long for the other handshakes under way,
/// so that one batch serves them all.
const GATHERING: Duration = Duration::from_millis(250);
/// The pages of a list and the shared reads, which run beside those of single channels.
const SHARED_READS: usize = 4;

/// I/O for the driver to do.
#[derive(Debug)]
pub(crate) enum Command {
    Poll(Poll),
    Stop(ShardId),
    Heartbeat(Vec<ChannelId>),
    Leave(Vec<ChannelId>),
    Read(Job),
    /// So many requests will soon be open at once.
    Expect(usize),
}

pub(crate) struct Engine {
    me: UserId,
    subscription: Subscription,
    registry: Registry,
    reads: Reads,
    slots: Slots,
    gathering_until: Option<Instant>,
    timers: BTreeSet<(Instant, FollowerId)>,
    reread_interval: Option<Duration>,
    next_reread: Option<Instant>,
    catching_up: usize,
    tick: Tick,
    first_tick_at: Option<Instant>,
    closed: bool,
    commands: Vec<Command>,
    pub(crate) wakes: Wakes,
}

impl Engine {
    pub(crate) fn new(config: &Config, seed: u64) -> Self {
        Self {
            me: config.user_id.clone(),
            subscription: Subscription::new(config, seed),
            registry: Registry::default(),
            reads: Reads::new(config.max_reconnect_delay, seed),
            slots: Slots::default(),
            gathering_until: None,
            timers: BTreeSet::new(),
            reread_interval: config.reread_interval,
            next_reread: None,
            catching_up: 0,
            tick: Tick::default(),
            first_tick_at: None,
            closed: false,
            commands: Vec::new(),
            wakes: Wakes::default(),
        }
    }

    pub(crate) fn next_tick(&mut self, now: Instant) -> Tick {
        let elapsed = now.saturating_duration_since(*self.first_tick_at.get_or_insert(now));
        self.tick = Tick(self.tick.0 + 1).max(Tick::default().plus(elapsed));
        self.tick
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.closed
    }

    pub(crate) fn status(&self) -> Status {
        if self.closed {
            let state = ConnectionState::Closed;
            return Status { state, catching_up: false, refused: Vec::new(), error: None };
        }
        let mut status = self.subscription.status();
        status.catching_up |= self.catching_up > 0;
        status.error = status.error.or_else(|| self.reads.error().cloned());
        status
    }

    /// `opener` hears when the follower is loaded, or why it will not be.
    pub(crate) fn follow(
        &mut self,
        follower: Box<dyn Follower>,
        opener: Option<Opener>,
        now: Instant,
    ) -> FollowerId {
        let (id, interest) = (FollowerId(self.next_tick(now).0), follower.interest());
        self.slots.followers.insert(id, follower);
        self.add_slot(id, None, interest, opener, now);
        id
    }

    /// Returns the follower, to be dropped under no lock.
    pub(crate) fn unfollow(&mut self, id: FollowerId, now: Instant) -> Option<Box<dyn Follower>> {
        for (_, part) in self.slots.parts.remove(&id).unwrap_or_default() {
            self.unfollow(part, now);
        }
        let slot = self.slots.by_id.remove(&id)?;
        for channel in &slot.channels {
            let wanted = self.registry.set_channel(id, channel, false);
            self.subscription.set_wanted(channel, wanted, now);
        }
        self.registry.set_interest(id, &slot.interest, false);
        self.reads.remove(id);
        slot.timer.map(|at| self.timers.remove(&(at, id)));
        self.catching_up -= usize::from(slot.catching_up);
        self.next_reread = self.next_reread.filter(|_| !self.slots.by_id.is_empty());
        self.slots.followers.remove(&id)
    }

    /// Returns the followers, to be dropped under no lock.
    pub(crate) fn close(&mut self, now: Instant) -> Slots {
        self.closed = true;
        self.subscription.close(now);
        self.handle_outputs(now);
        mem::take(&mut self.slots)
    }

    /// Tries everything again at once. `lost` says that events may have been missed.
    pub(crate) fn restart(&mut self, lost: bool, now: Instant) {
        self.subscription.restart(lost, now);
        self.reads.retry_now(now);
        self.handle_outputs(now);
        self.on_online(now);
    }

    /// A new token may allow what the last one did not.
    pub(crate) fn retry_refused(&mut self, now: Instant) {
        self.subscription.hurry_refused(now);
        if self.reads.lacks_token() {
            self.reads.retry_now(now);
        }
        if let Some(publisher) = self.slots.publisher.clone() {
            self.with_publisher(&publisher, now, Publisher::on_new_token);
        }
    }

    /// Whether all whom the read serves have failed at their last one.
    pub(crate) fn is_retry(&self, job: &Job) -> bool {
        job.followers.iter().all(|id| self.reads.is_failing(*id))
    }

    /// Its channels have changed. Who is present on them must be read again.
    pub(crate) fn restart_group(&mut self, group: &str, now: Instant) {
        let group = ChannelId::for_group(group);
        self.subscription.restart_shard_of(&group, false, now);
        self.subscription.restart_shard_of(&group.presence(), true, now);
        self.handle_outputs(now);
    }

    pub(crate) fn set_paused(&mut self, is_paused: bool, now: Instant) {
        self.subscription.set_paused(is_paused, now);
        self.handle_outputs(now);
    }

    pub(crate) fn notify(&mut self, notice: &Notice, now: Instant) {
        for id in self.registry.route_notice(notice) {
            self.step(id, Input::Notice(notice), now);
        }
    }

    fn on_online(&mut self, now: Instant) {
        self.notify(&Notice::Online, now);
        if let Some(publisher) = self.slots.publisher.clone() {
            self.with_publisher(&publisher, now, Publisher::on_online);
        }
    }

    /// The engine keeps it until it closes.
    pub(crate) fn set_publisher(&mut self, publisher: Arc<Mutex<dyn Publisher>>) {
        self.slots.publisher = Some(publisher);
    }

    /// Runs `action`, and tells the followers what came of it.
    pub(crate) fn with_publisher<P: Publisher + ?Sized, R>(
        &mut self,
        publisher: &Mutex<P>,
        now: Instant,
        action: impl FnOnce(&mut P, &mut publisher::Context) -> R,
    ) -> R {
        let is_cut_off = self.subscription.is_reconnecting();
        let mut context =
            publisher::Context { now, is_cut_off, writes: Vec::new(), notices: Vec::new() };
        let result = action(&mut publisher.lock(), &mut context);
        context.writes.iter().for_each(|write| self.on_write(self.tick, write, now));
        context.notices.iter().for_each(|notice| self.notify(notice, now));
        result
    }

    /// Runs `action` on a follower, if it is still there and of that kind.
    pub(crate) fn with_follower<F: Follower, R>(
        &mut self,
        id: FollowerId,
        now: Instant,
        action: impl FnOnce(&mut F, &mut Context) -> R,
    ) -> Option<R> {
        let mut result = None;
        self.call(id, now, |follower, context| {
            result =
                (follower as &mut dyn Any).downcast_mut().map(|follower| action(follower, context));
        });
        result
    }

    pub(crate) fn on_write(&mut self, started: Tick, write: &OwnWrite, now: Instant) {
        for id in self.registry.route_write(write) {
            self.step(id, Input::Write(started, write), now);
        }
    }

    pub(crate) fn on_answer(&mut self, poll: &Poll, answer: Result<Answer>, now: Instant) {
        let answer = match answer {
            Ok(answer) => answer,
            Err(error) => {
                self.subscription.on_failure(poll, error, now);
                return self.handle_outputs(now);
            }
        };
        if !self.subscription.on_answer(poll, answer.cursor, answer.events.len(), now) {
            return;
        }
        // A handshake shows that an outage is over, so what failed in it is tried again at once.
        if poll.cursor.is_none() && self.subscription.status().state == ConnectionState::Connected {
            let error = self.reads.error().filter(|error| error.kind() != ErrorKind::RateLimited);
            if error.is_some_and(Error::is_transient) {
                self.reads.retry_now(now);
            }
            self.on_online(now);
        }
        // A loss is announced before the events that follow it.
        self.handle_outputs(now);
        let mut followers = Vec::new();
        for event in answer.events.iter().flatten() {
            match poll.group() {
                Some(group) => followers.extend(self.registry.subscribers(group)),
                None => self.registry.route_event(event, &mut followers),
            }
            for id in followers.drain(..) {
                self.step(id, Input::Event(event), now);
            }
            if let Body::Message(message) = &event.body
                && message.publisher.as_ref() == Some(&self.me)
                && poll.group().is_none()
                && let Some(publisher) = self.slots.publisher.clone()
            {
                self.with_publisher(&publisher, now, |publisher, context| {
                    publisher.on_echo(&event.channel, message, context);
                });
            }
        }
    }

    #[cfg(test)]
    pub(crate) fn audience(&self, event: &crate::model::Event) -> Vec<FollowerId> {
        let mut followers = Vec::new();
        self.registry.route_event(event, &mut followers);
        followers
    }

    pub(crate) fn on_left(&mut self, channels: Vec<ChannelId>, now: Instant) {
        self.subscription.on_left(channels);
        self.handle_outputs(now);
    }

    pub(crate) fn on_read(&mut self, job: &Job, found: &Result<Found>, now: Instant) {
        let tries_other_way = self.reads.finish(job, found.as_ref().err(), now);
        for &id in &job.followers {
            match found {
                Ok(found) => self.step(id, Input::Found(job.started, found), now),
                Err(_) if tries_other_way => self.step(id, Input::ReadDropped, now),
                Err(error) => {
                    self.slots.fail_opener(id, error);
                    self.call(id, now, |follower, context| {
                        follower.step(Input::ReadDropped, context);
                        follower.step(Input::ReadFailed(error), context);
                    });
                }
            }
        }
    }

    /// When [`Self::advance`] next has something to do.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        let timer = self.timers.first().map(|(at, _)| *at);
        let reads = self.gathering_until.or_else(|| self.reads.deadline());
        [self.subscription.deadline(), reads, timer, self.next_reread].into_iter().flatten().min()
    }

    /// Does what is due, and returns all the I/O that is waiting.
    pub(crate) fn advance(&mut self, now: Instant) -> Vec<Command> {
        if !self.closed {
            self.subscription.advance(now);
            self.handle_outputs(now);
            self.fire_timers(now);
            self.gathering_until = self
                .gathering_until
                .filter(|until| *until > now && self.subscription.is_handshaking());
            while self.gathering_until.is_none()
                && let Some(turn) = self.reads.next_turn(now, |id| self.slots.want(id))
            {
                self.start_read(turn, now);
            }
        }
        mem::take(&mut self.commands)
    }

    fn fire_timers(&mut self, now: Instant) {
        while let Some(&(at, id)) = self.timers.first().filter(|(at, _)| *at <= now) {
            self.timers.remove(&(at, id));
            self.slots.by_id.entry(id).and_modify(|slot| slot.timer = None);
            self.step(id, Input::Timer, now);
        }
        if self.next_reread.is_some_and(|due| due <= now) {
            self.next_reread = self.reread_interval.map(|interval| now + interval);
            let due = self.slots.by_id.keys().filter(|_| !self.subscription.is_paused());
            for id in due.copied().collect::<Vec<_>>() {
                self.step(id, Input::Reread, now);
            }
        }
    }

    /// What a follower wants can change while it waits for its turn. It then waits for another.
    fn start_read(&mut self, turn: Turn, now: Instant) {
        let is_shared = turn.is_shared();
        let (followers, others): (Vec<_>, Vec<_>) = turn.followers.into_iter().partition(|id| {
            self.slots.want(*id).is_some_and(|want| mem::discriminant(&want) == turn.kind)
        });
        let read = turn.planned.or_else(|| {
            let reads = followers.iter().filter_map(|id| self.slots.get(*id)?.1.start_read(now));
            reads.reduce(Read::merge)
        });
        let revisited = [&followers[..], &others].concat();
        self.reads.release_turn(&others);
        if let Some(read) = read.filter(|_| !followers.is_empty()) {
            let started = self.next_tick(now);
            self.reads.start(&followers);
            self.commands.push(Command::Read(Job { read, is_shared, started, followers }));
        } else {
            self.reads.cancel(&followers);
        }
        for id in revisited {
            self.run(id, now, |_, _| {});
        }
    }

    /// Says what will follow the handshakes that now begin, if that is more than one read.
    fn foresee_reads(&mut self) {
        let reads_of = |id, most| {
            let channels = self.slots.by_id.get(id).into_iter().flat_map(|slot| &slot.channels);
            let uncovered = channels.filter(|channel| !self.subscription.covers(channel));
            let unrefused = uncovered.filter(|channel| !self.subscription.is_refused(channel));
            unrefused.take(most).count()
        };
        let reads: usize =
            self.slots.followers.iter().map(|(id, it)| reads_of(id, it.reads_once_covered())).sum();
        if reads > 1 {
            let reads = (reads + SHARED_READS).min(MAX_IN_FLIGHT + 1);
            self.commands.push(Command::Expect(self.subscription.polls() + reads));
        }
    }

    fn handle_outputs(&mut self, now: Instant) {
        let outputs = self.subscription.take_outputs();
        if outputs
            .iter()
            .any(|output| matches!(output, Output::Poll(poll) if poll.cursor.is_none()))
        {
            self.foresee_reads();
        }
        for output in outputs {
            match output {
                Output::Poll(poll) => self.commands.push(Command::Poll(poll)),
                Output::Stop(shard) => self.commands.push(Command::Stop(shard)),
                Output::Heartbeat(channels) => self.commands.push(Command::Heartbeat(channels)),
                Output::Leave(channels) => self.commands.push(Command::Leave(channels)),
                Output::Covered(channels) => {
                    self.gathering_until.get_or_insert(now + GATHERING);
                    for channel in &channels {
                        for id in self.registry.subscribers(channel) {
                            self.cover(id, channel, now);
                        }
                    }
                }
                Output::Unavailable(channels, error) => {
                    for channel in &channels {
                        for id in self.registry.subscribers(channel) {
                            self.uncover(id, channel, &error, now);
                        }
                    }
                }
            }
        }
    }
}
