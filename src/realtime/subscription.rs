//! Decides what to subscribe to and when. Reads no clock and does no I/O.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    time::Duration,
};

use super::{
    Debounce, Poll, ShardId, SubscribeCursor,
    shard::{Phase, Shard},
};
use crate::{
    config::Config,
    host::Instant,
    model::{ChannelId, ConnectionState, Error, ErrorKind, Map, Status},
    transport::{Backoff, LONGEST_WAIT_IN_A_CALL},
};

/// A poll that stood this long was working, whatever ended it.
const HEALTHY_POLL: Duration = Duration::from_secs(10);
/// Calls that wait for a channel give up after this many failures in a row.
const FAILURES_TO_REPORT: u32 = 3;
/// The longest that changes wait for the requests that the previous changes started.
const MAX_SETTLE: Duration = Duration::from_secs(1);
/// A server that keeps answering at once with nothing is polled only this often.
const EMPTY_ANSWER_PAUSE: Duration = Duration::from_millis(500);
const INSTANT_EMPTY_ANSWERS_ALLOWED: u32 = 20;

#[derive(Debug)]
pub(crate) enum Output {
    Poll(Poll),
    /// Cancel the shard's request and drop its connection.
    Stop(ShardId),
    Heartbeat(Vec<ChannelId>),
    Leave(Vec<ChannelId>),
    /// From now on these channels' events arrive. Earlier ones may not have.
    Covered(Vec<ChannelId>),
    /// These channels will not be covered soon.
    Unavailable(Vec<ChannelId>, Error),
}

#[derive(Debug)]
pub(crate) struct Subscription {
    event_buffer: usize,
    heartbeat_interval: Option<Duration>,
    reconnect: Backoff,
    retry_denied: Backoff,
    random: fastrand::Rng,

    /// Changes that the shards do not reflect yet: `true` to add, `false` to remove.
    changes: BTreeMap<ChannelId, bool>,
    debounce: Debounce,
    /// Changing the set aborts polls. Done without pause, no poll would live to deliver anything.
    settling_until: Option<Instant>,
    round_trip: Duration,
    placement: Map<ChannelId, ShardId>,
    /// Wanted, but with names that would change the meaning of a subscribe URL.
    unusable: BTreeSet<ChannelId>,
    shards: BTreeMap<ShardId, Shard>,
    last_serial: u64,
    next_heartbeat: Option<Instant>,
    /// Channels are still placed in shards, but nothing is sent.
    is_paused: bool,
    outputs: Vec<Output>,
}

impl Subscription {
    pub(crate) fn new(config: &Config, seed: u64) -> Self {
        Self {
            event_buffer: config.event_buffer,
            heartbeat_interval: config
                .sends_heartbeats
                .then(|| (config.presence_timeout / 2).saturating_sub(Duration::from_secs(1))),
            reconnect: Backoff::new(Duration::from_millis(200), config.max_reconnect_delay),
            retry_denied: Backoff::after_refusals(
                Duration::from_secs(2),
                config.max_reconnect_delay,
            ),
            random: fastrand::Rng::with_seed(seed),
            changes: BTreeMap::new(),
            debounce: Debounce::default(),
            settling_until: None,
            round_trip: Duration::ZERO,
            placement: Map::default(),
            unusable: BTreeSet::new(),
            shards: BTreeMap::new(),
            last_serial: 0,
            next_heartbeat: None,
            is_paused: false,
            outputs: Vec::new(),
        }
    }

    pub(crate) fn take_outputs(&mut self) -> Vec<Output> {
        mem::take(&mut self.outputs)
    }

    pub(crate) fn set_wanted(&mut self, channel: &ChannelId, wanted: bool, now: Instant) {
        if !is_usable(channel) {
            self.unusable.remove(channel);
            self.unusable.extend(wanted.then(|| channel.clone()));
        } else if wanted == self.placement.contains_key(channel) {
            self.changes.remove(channel);
        } else {
            self.changes.insert(channel.clone(), wanted);
            self.debounce.touch(now);
        }
    }

    pub(crate) fn covers(&self, channel: &ChannelId) -> bool {
        self.placement
            .get(channel)
            .and_then(|id| self.shards.get(id))
            .is_some_and(|shard| shard.covers(channel))
    }

    pub(crate) fn polls(&self) -> usize {
        self.shards.len()
    }

    /// Whether more channels are about to be covered.
    pub(crate) fn is_handshaking(&self) -> bool {
        self.shards
            .values()
            .any(|shard| matches!(shard.phase, Phase::Handshaking { .. }) && !shard.is_denied())
    }

    /// Cuts short the pause of a failing shard, because a caller is waiting for `channel`.
    pub(crate) fn hurry(&mut self, channel: &ChannelId, now: Instant) {
        if let Some(shard) = self.placement.get(channel).and_then(|id| self.shards.get_mut(id)) {
            shard.is_asked_for = true;
            shard.end_pause(now);
        }
    }

    pub(crate) fn is_refused(&self, channel: &ChannelId) -> bool {
        self.placement.get(channel).and_then(|id| self.shards.get(id)).is_some_and(Shard::is_denied)
    }

    pub(crate) fn hurry_refused(&mut self, now: Instant) {
        let lacks_token = |shard: &Shard| shard.trouble.as_ref().is_some_and(Error::is_about_token);
        for shard in self.shards.values_mut().filter(|shard| lacks_token(shard)) {
            shard.end_pause(now);
        }
    }

    /// Starts every shard afresh from its saved cursor. `lost` says that events may be missing.
    pub(crate) fn restart(&mut self, lost: bool, now: Instant) {
        for id in self.shards.keys().copied().collect::<Vec<_>>() {
            self.restart_shard(id, lost, now);
        }
    }

    pub(crate) fn restart_shard_of(&mut self, channel: &ChannelId, lost: bool, now: Instant) {
        if let Some(&id) = self.placement.get(channel) {
            self.restart_shard(id, lost, now);
        }
    }

    fn restart_shard(&mut self, id: ShardId, lost: bool, now: Instant) {
        if let Some(shard) = self.shards.get_mut(&id).filter(|_| lost) {
            shard.lose_cover();
        }
        self.outputs.push(Output::Stop(id));
        self.send(id, true, now);
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.is_paused
    }

    /// Stops every poll and leaves every channel, but keeps the cursors.
    pub(crate) fn set_paused(&mut self, is_paused: bool, now: Instant) {
        if mem::replace(&mut self.is_paused, is_paused) == is_paused {
            return;
        }
        self.restart(true, now);
        for shard in self.shards.values().filter(|shard| is_paused && !shard.is_denied()) {
            let channels = shard.attended();
            self.outputs.extend((!channels.is_empty()).then_some(Output::Leave(channels)));
        }
    }

    /// A leave can overtake the request that subscribes to its channels again.
    pub(crate) fn on_left(&mut self, mut channels: Vec<ChannelId>) {
        channels.retain(|channel| !self.is_paused && self.placement.contains_key(channel));
        self.outputs.extend((!channels.is_empty()).then_some(Output::Heartbeat(channels)));
    }

    /// Stops every poll and leaves every channel.
    pub(crate) fn close(&mut self, now: Instant) {
        self.changes = self.placement.keys().map(|channel| (channel.clone(), false)).collect();
        self.unusable.clear();
        self.apply_changes(now);
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let pauses = self.shards.values().filter_map(|shard| match shard.phase {
            Phase::Pausing { until } => Some(until),
            _ => None,
        });
        pauses
            .chain(self.next_heartbeat)
            .filter(|_| !self.is_paused)
            .chain(self.changes_due())
            .min()
    }

    pub(crate) fn advance(&mut self, now: Instant) {
        if self.changes_due().is_some_and(|due| due <= now) {
            self.apply_changes(now);
        }
        if self.is_paused {
            return;
        }
        let rested =
            |shard: &Shard| matches!(shard.phase, Phase::Pausing { until } if until <= now);
        let rested: Vec<_> =
            self.shards.iter().filter(|(_, shard)| rested(shard)).map(|(id, _)| *id).collect();
        for id in rested {
            self.send(id, false, now);
        }
        if self.next_heartbeat.is_some_and(|due| due <= now) {
            self.next_heartbeat = self.heartbeat_interval.map(|interval| now + interval);
            for shard in self.shards.values().filter(|shard| shard.trouble.is_none()) {
                let channels = shard.attended();
                self.outputs.extend((!channels.is_empty()).then_some(Output::Heartbeat(channels)));
            }
        }
    }

    /// Returns whether the answer's events are to be delivered, after the outputs are handled.
    pub(crate) fn on_answer(
        &mut self,
        poll: &Poll,
        cursor: SubscribeCursor,
        events: usize,
        now: Instant,
    ) -> bool {
        let Some(shard) =
            self.shards.get_mut(&poll.shard).filter(|shard| shard.serial == poll.serial)
        else {
            return false;
        };
        let waited = shard.waited(now);
        if poll.cursor.is_none() {
            // A handshake's own timetoken would skip whatever happened since the saved one.
            let timetoken = shard.cursor.map_or(cursor.timetoken, |saved| saved.timetoken);
            shard.cursor = Some(SubscribeCursor { timetoken, ..cursor });
            let reconnected = shard.trouble.take().is_some();
            tracing::debug!(channels = poll.channels.len(), reconnected, ?waited, "subscribed");
            self.round_trip = waited;
            self.settling_until = Some(now + (waited * 2).min(MAX_SETTLE));
        } else {
            shard.cursor = Some(cursor);
            shard.failures = 0;
            shard.instant_empty_answers = if events == 0 && waited < EMPTY_ANSWER_PAUSE {
                shard.instant_empty_answers + 1
            } else {
                0
            };
            if events >= self.event_buffer {
                tracing::debug!(events, "a full answer may have lost events");
                shard.lose_cover();
            }
        }
        if !shard.covers_all() {
            self.outputs.push(Output::Covered(shard.cover()));
        }
        if shard.instant_empty_answers > INSTANT_EMPTY_ANSWERS_ALLOWED {
            shard.instant_empty_answers = INSTANT_EMPTY_ANSWERS_ALLOWED;
            shard.phase = Phase::Pausing { until: now + EMPTY_ANSWER_PAUSE };
        } else {
            self.send(poll.shard, false, now);
        }
        true
    }

    pub(crate) fn on_failure(&mut self, poll: &Poll, error: Error, now: Instant) {
        let Some(shard) =
            self.shards.get_mut(&poll.shard).filter(|shard| shard.serial == poll.serial)
        else {
            return;
        };
        tracing::debug!(error = %error.for_log(), channels = poll.channels.len(), "subscribe failed");
        let was_polling = poll.cursor.is_some();
        if was_polling && shard.waited(now) >= HEALTHY_POLL {
            shard.failures = 0;
        }
        if error.kind() == ErrorKind::AccessDenied {
            if was_polling {
                // A handshake renews the token if it can, and shows whether the refusal stands.
                shard.failures += 1;
                if shard.failures < FAILURES_TO_REPORT {
                    return self.send(poll.shard, true, now);
                }
            }
            let named = |channel: &&ChannelId| error.refuses(channel);
            let refused: Vec<_> = shard.channels().filter(named).cloned().collect();
            if !refused.is_empty() && refused.len() < shard.channels().len() {
                return self.set_aside(poll.shard, refused, &error, now);
            }
        } else if was_polling
            && matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::InvalidResponse)
        {
            // The same cursor would get the same answer for ever.
            shard.cursor = None;
        }
        self.pause(poll.shard, error, now);
    }

    pub(crate) fn is_reconnecting(&self) -> bool {
        !self.is_paused && self.shards.values().any(|it| !it.is_denied() && it.trouble.is_some())
    }

    pub(crate) fn status(&self) -> Status {
        let (denied, working): (Vec<_>, Vec<_>) =
            self.shards.values().partition(|shard| shard.is_denied());
        let adding = self.changes.values().any(|added| *added);
        let mut refused: Vec<_> = denied
            .iter()
            .flat_map(|shard| shard.channels())
            .chain(&self.unusable)
            .cloned()
            .collect();
        refused.sort();
        let state = if self.is_paused {
            ConnectionState::Paused
        } else if self.is_reconnecting() {
            ConnectionState::Reconnecting
        } else if working.iter().any(|shard| shard.cursor.is_some()) {
            ConnectionState::Connected
        } else if adding || !working.is_empty() {
            ConnectionState::Connecting
        } else if refused.is_empty() {
            ConnectionState::Idle
        } else {
            ConnectionState::Denied
        };
        let troubles = working.iter().chain(&denied).filter_map(|shard| shard.trouble.as_ref());
        let error = troubles.min_by_key(|error| !error.is_signed_out()).cloned();
        let error = error.or_else(|| self.unusable.first()?.check().err());
        Status {
            state,
            catching_up: adding || working.iter().any(|shard| !shard.covers_all()),
            refused,
            error,
        }
    }

    fn changes_due(&self) -> Option<Instant> {
        self.debounce.due().map(|due| self.settling_until.map_or(due, |settled| settled.max(due)))
    }

    fn apply_changes(&mut self, now: Instant) {
        self.debounce.clear();
        let (added, removed): (Vec<_>, Vec<_>) =
            mem::take(&mut self.changes).into_iter().partition(|(_, added)| *added);
        let mut touched = BTreeSet::new();
        let mut left = Vec::new();
        for (channel, _) in removed {
            let Some(id) = self.placement.remove(&channel) else { continue };
            let Some(shard) = self.shards.get_mut(&id) else { continue };
            shard.remove(&channel);
            touched.insert(id);
            left.extend(
                (!self.is_paused && !shard.is_denied() && !channel.is_presence())
                    .then_some(channel),
            );
        }
        for id in &touched {
            if self.shards.get(id).is_some_and(|shard| shard.channels().len() == 0) {
                self.shards.remove(id);
                self.outputs.push(Output::Stop(*id));
            }
        }
        // A failing shard keeps to its schedule unless it gains a channel.
        touched.retain(|id| {
            self.shards.get(id).is_some_and(|shard| !matches!(shard.phase, Phase::Pausing { .. }))
        });
        let settle =
            if added.is_empty() { (self.round_trip * 2).min(MAX_SETTLE) } else { MAX_SETTLE };
        self.settling_until = Some(now + settle);
        for (channel, _) in added {
            touched.insert(self.place(channel, false, now));
        }
        for id in touched {
            self.send(id, false, now);
        }
        let leaves = crate::transport::chunks(&left, ChannelId::as_str);
        self.outputs.extend(leaves.into_iter().map(|channels| Output::Leave(channels.to_vec())));
        let first_heartbeat = self.heartbeat_interval.map(|interval| now + interval);
        self.next_heartbeat =
            self.next_heartbeat.or(first_heartbeat).filter(|_| !self.shards.is_empty());
    }

    /// Refused channels share shards only with each other.
    fn place(&mut self, channel: ChannelId, denied: bool, now: Instant) -> ShardId {
        let fits = |shard: &Shard| shard.is_denied() == denied && shard.has_room_for(&channel);
        let id = self.shards.iter().rev().find(|(_, shard)| fits(shard)).map(|(id, _)| *id);
        let id = id.unwrap_or_else(|| {
            self.last_serial += 1;
            ShardId(self.last_serial)
        });
        self.placement.insert(channel.clone(), id);
        self.shards.entry(id).or_insert_with(|| Shard::new(now)).insert(channel);
        id
    }

    fn set_aside(&mut self, from: ShardId, refused: Vec<ChannelId>, error: &Error, now: Instant) {
        let Some(shard) = self.shards.get_mut(&from) else { return };
        for channel in &refused {
            shard.remove(channel);
        }
        // The rest may be welcome, even if the whole shard was refused before.
        let were_refused = shard.trouble.take().is_some_and(|error| error.is_about_token());
        let failures = if were_refused { shard.failures } else { 0 };
        let mut asides = BTreeSet::new();
        for channel in refused {
            let id = self.place(channel, true, now);
            // One that is newly refused does not inherit the long pauses of the others.
            self.shards.entry(id).and_modify(|shard| {
                (shard.trouble, shard.failures) = (Some(error.clone()), failures);
            });
            asides.insert(id);
        }
        for id in asides {
            self.pause(id, error.clone(), now);
        }
        self.send(from, true, now);
    }

    fn pause(&mut self, id: ShardId, error: Error, now: Instant) {
        let Some(shard) = self.shards.get_mut(&id) else { return };
        shard.failures = shard.failures.saturating_add(1);
        shard.serial = 0;
        shard.lose_cover();
        let backoff = if error.is_service_refusal() { self.retry_denied } else { self.reconnect };
        let asked = error.background_wait();
        let pause = asked + backoff.pause(shard.failures, self.random.u64(..));
        tracing::debug!(failures = shard.failures, ?pause, "reconnecting");
        shard.phase = Phase::Pausing { until: now + pause };
        self.settling_until = None;
        self.outputs.push(Output::Stop(id));
        if !error.is_transient()
            || shard.failures >= FAILURES_TO_REPORT
            || asked > LONGEST_WAIT_IN_A_CALL
        {
            self.outputs
                .push(Output::Unavailable(shard.channels().cloned().collect(), error.clone()));
        }
        shard.trouble = Some(error);
    }

    /// A channel is covered only after a handshake, which proves that it is reachable and permitted.
    fn send(&mut self, id: ShardId, force_handshake: bool, now: Instant) {
        let Some(shard) = self.shards.get_mut(&id) else { return };
        if self.is_paused {
            (shard.serial, shard.phase) = (0, Phase::Pausing { until: now });
            return;
        }
        let cursor = shard.cursor.filter(|_| shard.covers_all() && !force_handshake);
        self.last_serial += 1;
        shard.serial = self.last_serial;
        shard.phase = if cursor.is_some() {
            Phase::Polling { since: now }
        } else {
            Phase::Handshaking { since: now }
        };
        self.outputs.push(Output::Poll(Poll {
            shard: id,
            serial: shard.serial,
            channels: shard.names(),
            cursor,
            is_retry: !mem::take(&mut shard.is_asked_for) && shard.is_denied(),
        }));
    }
}

/// Looser than the rule for ids that we write, since the service may hold ids that break that one.
fn is_usable(channel: &ChannelId) -> bool {
    let name = channel.as_str();
    !matches!(name, "" | "." | "..") && name.chars().count() <= 1000 && !name.contains([',', '*'])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn heartbeats_can_be_switched_off() {
        let heartbeats_in_an_hour = |are_on| {
            let (config, start) = (Config::new("sub", "me").heartbeats(are_on), Instant::now());
            let mut subscription = Subscription::new(&config, 0);
            subscription.set_wanted(&"room".into(), true, start);
            (1..=3600).for_each(|at| subscription.advance(start + Duration::from_secs(at)));
            let outputs = subscription.take_outputs();
            outputs.iter().filter(|output| matches!(output, Output::Heartbeat(_))).count()
        };
        assert_eq!([true, false].map(heartbeats_in_an_hour), [24, 0]);
    }
}
