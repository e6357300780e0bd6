//! Decides when followers may read, so that an event storm cannot become a request storm.

mod batches;

use std::{
    collections::{BTreeSet, VecDeque},
    time::{Duration, Instant},
};

use self::batches::Planner;
use crate::{
    live::engine::{follower::Read, registry::FollowerId},
    model::{Error, Key, Map},
    realtime::Debounce,
    transport::Backoff,
};

const MAX_IN_FLIGHT: usize = 4;
/// The steady rate is 20 reads a second, below the 25 at which PubNub has said that it throttles.
const SPACING: Duration = Duration::from_millis(50);
const BURST: u32 = 40;
/// Losses that follow each other are re-read this far apart at first, then twice as far each time.
const FIRST_STORM_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_STORM_PAUSE: Duration = Duration::from_secs(4);

/// A read's turn has come.
#[derive(Debug)]
pub(crate) enum Turn {
    /// Planned here for the watchers of several objects.
    Batch(Read, Vec<FollowerId>),
    /// The follower says what to read.
    Own(FollowerId),
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Idle,
    HeldUntil(Instant),
    /// Queued or in flight.
    Underway,
}

#[derive(Debug, Default)]
struct Reader {
    /// Set for a watcher, whose reads are batched.
    key: Option<Key>,
    stage: Stage,
    failures: u32,
    /// No read starts before this.
    not_before: Option<Instant>,
    storm_pause: Duration,
}

#[derive(Debug)]
pub(crate) struct Reads {
    readers: Map<FollowerId, Reader>,
    held: BTreeSet<(Instant, FollowerId)>,
    unplanned: Vec<FollowerId>,
    debounce: Debounce,
    planner: Planner,
    turns: VecDeque<Turn>,
    batches_queued: usize,
    in_flight: usize,
    /// When the reads made so far would have ended at the steady rate.
    paid_until: Option<Instant>,
    backoff: Backoff,
    random: fastrand::Rng,
    /// The latest error of each reader whose last read failed.
    failing: Map<FollowerId, Error>,
}

impl Reads {
    pub(crate) fn new(max_pause: Duration, seed: u64) -> Self {
        Self {
            readers: Map::default(),
            held: BTreeSet::new(),
            unplanned: Vec::new(),
            debounce: Debounce::default(),
            planner: Planner::default(),
            turns: VecDeque::new(),
            batches_queued: 0,
            in_flight: 0,
            paid_until: None,
            backoff: Backoff::new(Duration::from_millis(250), max_pause),
            random: fastrand::Rng::with_seed(seed),
            failing: Map::default(),
        }
    }

    pub(crate) fn add(&mut self, id: FollowerId, key: Option<Key>) {
        self.readers.insert(id, Reader { key, ..Reader::default() });
    }

    pub(crate) fn remove(&mut self, id: FollowerId) {
        if let Some(Reader { stage: Stage::HeldUntil(until), .. }) = self.readers.remove(&id) {
            self.held.remove(&(until, id));
        }
        self.failing.remove(&id);
        self.planner.forget(id);
    }

    pub(crate) fn error(&self) -> Option<&Error> {
        self.failing.values().next()
    }

    /// The follower needs a read. Harmless if it has asked already.
    pub(crate) fn request(&mut self, id: FollowerId, now: Instant) {
        let Some(reader) = self.readers.get_mut(&id).filter(|reader| reader.stage == Stage::Idle)
        else {
            return;
        };
        if let Some(until) = reader.not_before.filter(|until| *until > now) {
            reader.stage = Stage::HeldUntil(until);
            self.held.insert((until, id));
            return;
        }
        reader.stage = Stage::Underway;
        if reader.key.is_some() {
            self.unplanned.push(id);
            self.debounce.touch(now);
        } else {
            self.turns.push_back(Turn::Own(id));
        }
    }

    /// The follower may have lost events. The first loss is read at once; a run of them, ever more rarely.
    pub(crate) fn note_loss(&mut self, id: FollowerId, now: Instant) {
        self.planner.restore_batch_size();
        let Some(reader) = self.readers.get_mut(&id).filter(|reader| reader.failures == 0) else {
            return;
        };
        match reader.not_before {
            Some(until) if until > now => {}
            Some(last) if !reader.storm_pause.is_zero() && now < last + reader.storm_pause * 2 => {
                reader.not_before = Some(last + reader.storm_pause);
                reader.storm_pause = (reader.storm_pause * 2).min(LONGEST_STORM_PAUSE);
            }
            _ => (reader.not_before, reader.storm_pause) = (Some(now), FIRST_STORM_PAUSE),
        }
    }

    /// Ends the pauses after failures, because whatever caused them may have been put right.
    pub(crate) fn retry_now(&mut self, now: Instant) {
        self.planner.trust_again();
        for id in self.failing.keys().copied().collect::<Vec<_>>() {
            self.release(id, now);
        }
    }

    fn release(&mut self, id: FollowerId, now: Instant) {
        let Some(reader) = self.readers.get_mut(&id) else { return };
        reader.not_before = reader.not_before.map(|until| until.min(now));
        if let Stage::HeldUntil(until) = reader.stage {
            self.held.remove(&(until, id));
            reader.stage = Stage::Idle;
            self.request(id, now);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let held = self.held.first().map(|(until, _)| *until);
        let plan = self.debounce.due().filter(|_| self.batches_queued == 0);
        let budget =
            self.budget_at().filter(|_| !self.turns.is_empty() && self.in_flight < MAX_IN_FLIGHT);
        [held, plan, budget].into_iter().flatten().min()
    }

    fn budget_at(&self) -> Option<Instant> {
        self.paid_until?.checked_sub(SPACING * BURST)
    }

    /// The next read that may start now. Report it with [`Self::finish`] or [`Self::cancel`].
    pub(crate) fn next_turn(&mut self, now: Instant) -> Option<Turn> {
        while let Some(&(_, id)) = self.held.first().filter(|(until, _)| *until <= now) {
            self.release(id, now);
        }
        // Planning waits for the queue to empty, so that a backlog makes fuller batches.
        if self.batches_queued == 0 && self.debounce.due().is_some_and(|due| due <= now) {
            self.debounce.clear();
            let watchers = self
                .unplanned
                .drain(..)
                .filter_map(|id| Some((id, self.readers.get(&id)?.key.clone()?)));
            for (read, ids) in self.planner.plan(watchers.collect()) {
                self.turns.push_back(Turn::Batch(read, ids));
                self.batches_queued += 1;
            }
        }
        if self.in_flight >= MAX_IN_FLIGHT || self.budget_at().is_some_and(|at| at > now) {
            return None;
        }
        let turn = self.turns.pop_front()?;
        self.batches_queued -= usize::from(matches!(turn, Turn::Batch(..)));
        self.in_flight += 1;
        self.paid_until = Some(self.paid_until.map_or(now, |paid| paid.max(now)) + SPACING);
        Some(turn)
    }

    /// A turn was not used.
    pub(crate) fn cancel(&mut self, ids: &[FollowerId]) {
        self.paid_until = self.paid_until.and_then(|paid| paid.checked_sub(SPACING));
        self.end_turn(ids);
    }

    pub(crate) fn finish(
        &mut self,
        read: &Read,
        ids: &[FollowerId],
        error: Option<&Error>,
        now: Instant,
    ) {
        self.end_turn(ids);
        let watchers = ids
            .first()
            .and_then(|id| self.readers.get(id))
            .is_none_or(|reader| reader.key.is_some());
        let live: Vec<_> = ids.iter().copied().filter(|id| self.readers.contains_key(id)).collect();
        if error.is_some_and(|error| watchers && self.planner.find_other_way(read, &live, error)) {
            return;
        }
        // One pause for all, so that they come back as one batch.
        let failures = live
            .iter()
            .filter_map(|id| self.readers.get(id))
            .map(|reader| reader.failures)
            .max()
            .unwrap_or(0);
        let retry_at = error.map(|error| {
            let asked = error.background_wait();
            now + asked + self.backoff.pause(failures.saturating_add(1), self.random.u64(..))
        });
        for id in live {
            let Some(reader) = self.readers.get_mut(&id) else { continue };
            if let Some(error) = error {
                (reader.failures, reader.not_before) = (failures.saturating_add(1), retry_at);
                self.failing.insert(id, error.clone());
            } else {
                self.mark_healthy(id);
            }
        }
    }

    /// The follower has what it needs, however its last read went.
    pub(crate) fn mark_healthy(&mut self, id: FollowerId) {
        if !self.failing.is_empty()
            && self.failing.remove(&id).is_some()
            && let Some(reader) = self.readers.get_mut(&id)
        {
            reader.failures = 0;
        }
    }

    fn end_turn(&mut self, ids: &[FollowerId]) {
        self.in_flight -= 1;
        for id in ids {
            self.readers.entry(*id).and_modify(|reader| reader.stage = Stage::Idle);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many reads start in a minute in which every follower loses events every 10 ms.
    fn reads_in_a_storm(followers: u64) -> usize {
        let (mut reads, start) = (Reads::new(Duration::from_secs(30), 0), Instant::now());
        let ids = || (0..followers).map(FollowerId);
        ids().for_each(|id| reads.add(id, None));
        let mut started = 0;
        for now in (0..6000).map(|step| start + Duration::from_millis(10) * step) {
            for id in ids() {
                reads.note_loss(id, now);
                reads.request(id, now);
            }
            while let Some(Turn::Own(id)) = reads.next_turn(now) {
                reads.finish(&Read::Time, &[id], None, now);
                started += 1;
            }
        }
        started
    }

    #[test]
    fn an_event_storm_does_not_become_a_request_storm() {
        assert!((15..=25).contains(&reads_in_a_storm(1)), "{}", reads_in_a_storm(1));
        assert!((1200..=1241).contains(&reads_in_a_storm(200)), "{}", reads_in_a_storm(200));
    }
}
