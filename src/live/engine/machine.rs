//! Joins the subscription, the followers and their reads. Reads no clock and does no I/O.

use std::{
    any::Any,
    collections::BTreeSet,
    mem,
    time::{Duration, Instant},
};

use tokio::sync::oneshot;

use super::{
    follower::{Context, Follower, Found, Interest, OwnWrite, Read, Tick},
    reads::{Reads, Turn},
    registry::{FollowerId, Registry},
};
use crate::{
    config::Config,
    model::{ChannelId, ConnectionState, Error, Map, Result, Status},
    realtime::{Answer, Output, Poll, ShardId, Subscription},
    stream::Wakes,
};

/// I/O for the driver to do.
#[derive(Debug)]
pub(crate) enum Command {
    Poll(Poll),
    Stop(ShardId),
    Heartbeat(Vec<ChannelId>),
    Leave(Vec<ChannelId>),
    Read(Job),
}

#[derive(Debug)]
pub(crate) struct Job {
    pub(crate) read: Read,
    started: Tick,
    followers: Vec<FollowerId>,
}

pub(crate) struct Slot {
    follower: Box<dyn Follower>,
    interest: Interest,
    channels: BTreeSet<ChannelId>,
    /// The channels that it began with and that have never been covered. Only an opener needs it.
    uncovered: BTreeSet<ChannelId>,
    /// A call that waits for the first load.
    opener: Option<oneshot::Sender<Result<()>>>,
    timer: Option<Instant>,
    /// It is new or may have lost events, and has not finished reading.
    catching_up: bool,
}

pub(crate) struct Engine {
    subscription: Subscription,
    registry: Registry,
    reads: Reads,
    slots: Map<FollowerId, Slot>,
    timers: BTreeSet<(Instant, FollowerId)>,
    reread_interval: Option<Duration>,
    next_reread: Option<Instant>,
    catching_up: usize,
    tick: Tick,
    closed: bool,
    commands: Vec<Command>,
    pub(crate) wakes: Wakes,
}

impl Engine {
    pub(crate) fn new(config: &Config, seed: u64) -> Self {
        Self {
            subscription: Subscription::new(config, seed),
            registry: Registry::default(),
            reads: Reads::new(config.max_reconnect_delay, seed),
            slots: Map::default(),
            timers: BTreeSet::new(),
            reread_interval: config.reread_interval,
            next_reread: None,
            catching_up: 0,
            tick: Tick::default(),
            closed: false,
            commands: Vec::new(),
            wakes: Wakes::default(),
        }
    }

    pub(crate) fn next_tick(&mut self) -> Tick {
        self.tick.0 += 1;
        self.tick
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.closed
    }

    pub(crate) fn status(&self) -> Status {
        let mut status = self.subscription.status();
        status.catching_up |= self.catching_up > 0;
        status.error = status.error.or_else(|| self.reads.error().cloned());
        if self.closed {
            status = Status {
                state: ConnectionState::Closed,
                catching_up: false,
                refused: Vec::new(),
                error: None,
            };
        }
        status
    }

    /// `opener` hears when the follower is loaded, or why it will not be.
    pub(crate) fn follow(
        &mut self,
        mut follower: Box<dyn Follower>,
        opener: Option<oneshot::Sender<Result<()>>>,
        now: Instant,
    ) -> FollowerId {
        let id = FollowerId(self.next_tick().0);
        follower.on_start(self.tick);
        let interest = follower.interest();
        let (key, channels) = match &interest {
            Interest::Object(key) => (Some(key.clone()), vec![key.home_channel()]),
            Interest::Message(channel, _) => (None, vec![channel.clone()]),
            Interest::Channels(channels) => (None, channels.clone()),
        };
        if opener.is_some() {
            for channel in &channels {
                self.subscription.hurry(channel, now);
            }
        }
        self.registry.set_interest(id, &interest, true);
        self.reads.add(id, key);
        let slot = Slot {
            follower,
            interest,
            channels: BTreeSet::new(),
            uncovered: channels.iter().filter(|_| opener.is_some()).cloned().collect(),
            opener,
            timer: None,
            catching_up: false,
        };
        self.slots.insert(id, slot);
        self.listen(id, channels.into_iter().map(|channel| (channel, true)).collect(), now);
        self.next_reread = self.next_reread.or(self.reread_interval.map(|interval| now + interval));
        id
    }

    /// Returns the follower, to be dropped under no lock.
    pub(crate) fn unfollow(&mut self, id: FollowerId, now: Instant) -> Option<Slot> {
        let slot = self.slots.remove(&id)?;
        for channel in &slot.channels {
            let wanted = self.registry.set_channel(id, channel, false);
            self.subscription.set_wanted(channel, wanted, now);
        }
        self.registry.set_interest(id, &slot.interest, false);
        self.reads.remove(id);
        slot.timer.map(|at| self.timers.remove(&(at, id)));
        self.catching_up -= usize::from(slot.catching_up);
        self.next_reread = self.next_reread.filter(|_| !self.slots.is_empty());
        Some(slot)
    }

    /// Returns the followers, to be dropped under no lock.
    pub(crate) fn close(&mut self, now: Instant) -> Vec<Slot> {
        self.closed = true;
        self.subscription.close(now);
        self.handle_outputs(now);
        mem::take(&mut self.slots).into_values().collect()
    }

    /// Tries everything again at once. `lost` says that events may have been missed.
    pub(crate) fn restart(&mut self, lost: bool, now: Instant) {
        self.subscription.restart(lost, now);
        self.reads.retry_now(now);
        self.handle_outputs(now);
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
            self.call(id, now, |follower, context| follower.on_write(started, write, context));
        }
    }

    pub(crate) fn on_answer(&mut self, poll: &Poll, answer: Result<Answer>, now: Instant) {
        let events = match answer {
            Ok(answer)
                if self.subscription.on_answer(poll, answer.position, answer.events.len(), now) =>
            {
                answer.events
            }
            Ok(_) => return,
            Err(error) => {
                self.subscription.on_failure(poll, error, now);
                Vec::new()
            }
        };
        if poll.position.is_none()
            && events.is_empty()
            && self.reads.error().is_some_and(Error::is_transient)
        {
            // Reads that failed in an outage need not sit out their pause once it is over.
            if self.subscription.status().state == ConnectionState::Connected {
                self.reads.retry_now(now);
            }
        }
        // A loss is announced before the events that follow it.
        self.handle_outputs(now);
        let mut followers = Vec::new();
        for event in events.iter().flatten() {
            self.registry.route_event(event, &mut followers);
            for id in followers.drain(..) {
                self.call(id, now, |follower, context| follower.on_event(event, context));
            }
        }
    }

    pub(crate) fn on_left(&mut self, channels: Vec<ChannelId>, now: Instant) {
        self.subscription.on_left(channels);
        self.handle_outputs(now);
    }

    pub(crate) fn on_read(&mut self, job: &Job, found: &Result<Found>, now: Instant) {
        self.reads.finish(&job.read, &job.followers, found.as_ref().err(), now);
        for &id in &job.followers {
            match found {
                Ok(found) => self.call(id, now, |follower, context| {
                    follower.on_read(job.started, found, context);
                }),
                Err(error) => {
                    self.fail_opener(id, error);
                    self.call(id, now, |follower, context| follower.on_read_failed(error, context));
                }
            }
        }
    }

    /// When [`Self::advance`] next has something to do.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        let timer = self.timers.first().map(|(at, _)| *at);
        [self.subscription.deadline(), self.reads.deadline(), timer, self.next_reread]
            .into_iter()
            .flatten()
            .min()
    }

    /// Does what is due, and returns all the I/O that is waiting.
    pub(crate) fn advance(&mut self, now: Instant) -> Vec<Command> {
        if !self.closed {
            self.subscription.advance(now);
            self.handle_outputs(now);
            self.fire_timers(now);
            while let Some(turn) = self.reads.next_turn(now) {
                self.start_read(turn, now);
            }
        }
        mem::take(&mut self.commands)
    }

    fn fire_timers(&mut self, now: Instant) {
        while let Some(&(at, id)) = self.timers.first().filter(|(at, _)| *at <= now) {
            self.timers.remove(&(at, id));
            self.slots.entry(id).and_modify(|slot| slot.timer = None);
            self.call(id, now, |follower, context| follower.on_timer(context));
        }
        if self.next_reread.is_some_and(|due| due <= now) {
            self.next_reread = self.reread_interval.map(|interval| now + interval);
            for id in self.slots.keys().copied().collect::<Vec<_>>() {
                self.call(id, now, |follower, context| follower.on_reread(context));
            }
        }
    }

    fn start_read(&mut self, turn: Turn, now: Instant) {
        let needed =
            |id: &FollowerId| self.slots.get(id).is_some_and(|slot| slot.follower.needs_read());
        let (read, followers) = match turn {
            Turn::Batch(read, followers) => {
                (followers.iter().any(needed).then_some(read), followers)
            }
            Turn::Own(id) if needed(&id) => {
                (self.slots.get_mut(&id).and_then(|slot| slot.follower.start_read(now)), vec![id])
            }
            Turn::Own(id) => (None, vec![id]),
        };
        match read {
            Some(read) => {
                let started = self.next_tick();
                self.commands.push(Command::Read(Job { read, started, followers }));
            }
            None => self.reads.cancel(&followers),
        }
    }

    fn handle_outputs(&mut self, now: Instant) {
        for output in self.subscription.take_outputs() {
            match output {
                Output::Poll(poll) => self.commands.push(Command::Poll(poll)),
                Output::Stop(shard) => self.commands.push(Command::Stop(shard)),
                Output::Heartbeat(channels) => self.commands.push(Command::Heartbeat(channels)),
                Output::Leave(channels) => self.commands.push(Command::Leave(channels)),
                Output::Covered(channels) => {
                    for channel in &channels {
                        self.registry
                            .subscribers(channel)
                            .into_iter()
                            .for_each(|id| self.cover(id, channel, now));
                    }
                }
                Output::Unavailable(channels, error) => {
                    for channel in &channels {
                        self.registry
                            .subscribers(channel)
                            .into_iter()
                            .for_each(|id| self.fail_opener(id, &error));
                    }
                }
            }
        }
    }

    fn cover(&mut self, id: FollowerId, channel: &ChannelId, now: Instant) {
        let Some(slot) = self.slots.get_mut(&id) else { return };
        let first = self.registry.mark_covered(id, channel);
        if first {
            slot.uncovered.remove(channel);
        } else {
            self.reads.note_loss(id, now);
        }
        self.catching_up += usize::from(!mem::replace(&mut slot.catching_up, true));
        self.call(id, now, |follower, context| follower.on_covered(channel, first, context));
    }

    fn fail_opener(&mut self, id: FollowerId, error: &Error) {
        if let Some(opener) = self.slots.get_mut(&id).and_then(|slot| slot.opener.take()) {
            let _ = opener.send(Err(error.clone()));
        }
    }

    fn listen(&mut self, id: FollowerId, changes: Vec<(ChannelId, bool)>, now: Instant) {
        let mut covered_already = Vec::new();
        for (channel, listens) in changes {
            let Some(slot) = self.slots.get_mut(&id) else { return };
            let is_news = if listens {
                slot.channels.insert(channel.clone())
            } else {
                slot.channels.remove(&channel)
            };
            if is_news {
                let wanted = self.registry.set_channel(id, &channel, listens);
                self.subscription.set_wanted(&channel, wanted, now);
                covered_already
                    .extend((listens && self.subscription.covers(&channel)).then_some(channel));
            }
        }
        for channel in &covered_already {
            self.cover(id, channel, now);
        }
    }

    /// Runs one of a follower's methods, then acts on the state that it is left in.
    fn call(
        &mut self,
        id: FollowerId,
        now: Instant,
        method: impl FnOnce(&mut dyn Follower, &mut Context),
    ) {
        let tick = self.next_tick();
        let Some(slot) = self.slots.get_mut(&id) else { return };
        let mut context = Context { now, tick, wakes: &mut self.wakes, listen: Vec::new() };
        method(&mut *slot.follower, &mut context);
        let listen = context.listen;

        if slot.follower.needs_read() {
            self.reads.request(id, now);
        } else {
            self.reads.mark_healthy(id);
            self.catching_up -= usize::from(mem::take(&mut slot.catching_up));
        }
        let timer = slot.follower.timer();
        if timer != slot.timer {
            mem::replace(&mut slot.timer, timer).map(|at| self.timers.remove(&(at, id)));
            self.timers.extend(timer.map(|at| (at, id)));
        }
        if let Some(opener) =
            slot.opener.take_if(|_| slot.uncovered.is_empty() && slot.follower.is_loaded())
        {
            let _ = opener.send(Ok(()));
        }
        if !listen.is_empty() {
            self.listen(id, listen, now);
        }
    }
}
