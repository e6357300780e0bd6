//! Decides when followers may read, so that an event storm cannot become a request storm.

mod batches;

use std::{
    collections::{BTreeSet, VecDeque},
    mem::{self, Discriminant, discriminant},
    time::Duration,
};

use self::batches::Planner;
use crate::{
    host::Instant,
    live::engine::{Read, Want, read::Job, registry::FollowerId},
    model::{Error, ErrorKind, Map},
    realtime::Debounce,
    transport::Backoff,
};

/// With its polls, a list of 300 conversations then stays within 40 connections.
pub(super) const MAX_IN_FLIGHT: usize = 33;
/// The steady rate is 20 reads a second, below the 25 at which PubNub has said that it throttles.
const SPACING: Duration = Duration::from_millis(50);
/// Enough to load or recover a screen of conversations at once.
const BURST: u32 = 120;
/// Losses that follow each other are re-read this far apart at first, then twice as far each time.
const FIRST_STORM_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_STORM_PAUSE: Duration = Duration::from_secs(4);

/// A read's turn has come.
#[derive(Debug)]
pub(crate) struct Turn {
    pub(crate) kind: Discriminant<Want>,
    pub(crate) followers: Vec<FollowerId>,
    /// Set for objects. Otherwise the followers say what to read.
    pub(crate) planned: Option<Read>,
}

impl Turn {
    pub(crate) fn is_shared(&self) -> bool {
        self.kind != discriminant(&Want::Own)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Idle,
    HeldUntil(Instant),
    Queued,
    InFlight,
}

#[derive(Debug, Default)]
struct Reader {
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
    /// Those whose wants tend to come one by one, and wait a moment to share a read.
    trickle: Vec<FollowerId>,
    debounce: Debounce,
    /// Those whose wants come all at once, and can be planned without waiting for more.
    unplanned: Vec<FollowerId>,
    planner: Planner,
    turns: VecDeque<Turn>,
    /// How many of the turns are shared reads.
    batches_queued: usize,
    in_flight: usize,
    /// When the reads made so far would have ended at the steady rate.
    paid_until: Option<Instant>,
    backoff: Backoff,
    after_refusals: Backoff,
    random: fastrand::Rng,
    /// The latest error of each reader whose last read failed.
    failing: Map<FollowerId, Error>,
}

impl Reads {
    pub(crate) fn new(max_pause: Duration, seed: u64) -> Self {
        Self {
            readers: Map::default(),
            held: BTreeSet::new(),
            trickle: Vec::new(),
            unplanned: Vec::new(),
            debounce: Debounce::default(),
            planner: Planner::default(),
            turns: VecDeque::new(),
            batches_queued: 0,
            in_flight: 0,
            paid_until: None,
            backoff: Backoff::new(Duration::from_millis(250), max_pause),
            after_refusals: Backoff::after_refusals(Duration::from_millis(250), max_pause),
            random: fastrand::Rng::with_seed(seed),
            failing: Map::default(),
        }
    }

    pub(crate) fn add(&mut self, id: FollowerId) {
        self.readers.insert(id, Reader::default());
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

    pub(crate) fn is_failing(&self, id: FollowerId) -> bool {
        self.failing.contains_key(&id)
    }

    pub(crate) fn lacks_token(&self) -> bool {
        self.failing.values().any(Error::is_about_token)
    }

    /// The follower needs a read. Harmless if it has asked already.
    pub(crate) fn request(&mut self, id: FollowerId, want: &Want, now: Instant) {
        let Some(reader) = self.readers.get_mut(&id).filter(|reader| reader.stage == Stage::Idle)
        else {
            return;
        };
        if let Some(until) = reader.not_before.filter(|until| *until > now) {
            reader.stage = Stage::HeldUntil(until);
            self.held.insert((until, id));
            return;
        }
        reader.stage = Stage::Queued;
        match want {
            Want::Object(_) | Want::Time => {
                self.trickle.push(id);
                self.debounce.touch(now);
            }
            Want::Latest(..) | Want::Count(_) => self.unplanned.push(id),
            Want::Own => self.turns.push_back(Turn {
                kind: discriminant(want),
                followers: vec![id],
                planned: None,
            }),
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

    /// Ends the follower's pause.
    fn release(&mut self, id: FollowerId, now: Instant) {
        let Some(reader) = self.readers.get_mut(&id) else { return };
        reader.not_before = reader.not_before.map(|until| until.min(now));
        if let Stage::HeldUntil(until) = reader.stage {
            self.held.remove(&(until, id));
            reader.stage = Stage::Queued;
            self.unplanned.push(id);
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
    pub(crate) fn next_turn(
        &mut self,
        now: Instant,
        mut want_of: impl FnMut(FollowerId) -> Option<Want>,
    ) -> Option<Turn> {
        while let Some(&(_, id)) = self.held.first().filter(|(until, _)| *until <= now) {
            self.release(id, now);
        }
        // Planning waits for the queue to empty, so that a backlog makes fuller batches.
        if self.batches_queued == 0 {
            if self.debounce.due().is_some_and(|due| due <= now) {
                self.debounce.clear();
                self.unplanned.append(&mut self.trickle);
            }
            let mut wants = Vec::new();
            for id in mem::take(&mut self.unplanned) {
                match want_of(id) {
                    Some(want) => wants.push((id, want)),
                    None => self.release_turn(&[id]),
                }
            }
            for turn in self.planner.plan(wants) {
                self.batches_queued += usize::from(turn.is_shared());
                self.turns.push_back(turn);
            }
        }
        if self.in_flight >= MAX_IN_FLIGHT || self.budget_at().is_some_and(|at| at > now) {
            return None;
        }
        let turn = self.turns.pop_front()?;
        self.batches_queued -= usize::from(turn.is_shared());
        self.in_flight += 1;
        self.paid_until = Some(self.paid_until.map_or(now, |paid| paid.max(now)) + SPACING);
        Some(turn)
    }

    /// These followers' read has begun.
    pub(crate) fn start(&mut self, ids: &[FollowerId]) {
        for id in ids {
            self.readers.entry(*id).and_modify(|reader| reader.stage = Stage::InFlight);
        }
    }

    pub(crate) fn is_in_flight(&self, id: FollowerId) -> bool {
        self.readers.get(&id).is_some_and(|reader| reader.stage == Stage::InFlight)
    }

    /// A turn was not used.
    pub(crate) fn cancel(&mut self, ids: &[FollowerId]) {
        self.paid_until = self.paid_until.and_then(|paid| paid.checked_sub(SPACING));
        self.end_turn(ids);
    }

    /// Returns whether a failed read is about to be made in another way.
    pub(crate) fn finish(&mut self, job: &Job, error: Option<&Error>, now: Instant) -> bool {
        self.end_turn(&job.followers);
        let live: Vec<_> =
            job.followers.iter().copied().filter(|id| self.readers.contains_key(id)).collect();
        let Some(error) = error else {
            for id in live {
                self.planner.on_success(id);
                self.mark_healthy(id);
            }
            return false;
        };
        if job.is_shared && self.planner.find_other_way(&job.read, &live, error) {
            return true;
        }
        // One pause for all, so that they come back as one batch.
        let failures =
            live.iter().filter_map(|id| self.readers.get(id)).map(|reader| reader.failures).max();
        let failures = failures.unwrap_or(0).saturating_add(1);
        let backoff = if error.is_service_refusal() { self.after_refusals } else { self.backoff };
        let retry_at = now + error.background_wait() + backoff.pause(failures, self.random.u64(..));
        if error.kind() == ErrorKind::RateLimited {
            // Everyone waits, and then goes on at the steady rate.
            self.paid_until = self.paid_until.max(Some(retry_at + SPACING * BURST));
        }
        for id in live {
            self.readers.entry(id).and_modify(|reader| {
                (reader.failures, reader.not_before) = (failures, Some(retry_at));
            });
            self.failing.insert(id, error.clone());
        }
        false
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
        self.release_turn(ids);
    }

    /// These followers take no part in the turn that they were given.
    pub(crate) fn release_turn(&mut self, ids: &[FollowerId]) {
        for id in ids {
            self.readers.entry(*id).and_modify(|reader| reader.stage = Stage::Idle);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{live::engine::follower::Tick, transport::refusal};

    fn job(turn: Turn) -> Job {
        Job {
            read: Read::Time,
            is_shared: false,
            started: Tick::default(),
            followers: turn.followers,
        }
    }

    /// How many reads start in a minute in which every follower loses events every 10 ms.
    fn reads_in_a_storm(followers: u64) -> usize {
        let (mut reads, start) = (Reads::new(Duration::from_secs(30), 0), Instant::now());
        let ids = || (0..followers).map(FollowerId);
        ids().for_each(|id| reads.add(id));
        let mut started = 0;
        for now in (0..6000).map(|step| start + Duration::from_millis(10) * step) {
            for id in ids() {
                reads.note_loss(id, now);
                reads.request(id, &Want::Own, now);
            }
            while let Some(turn) = reads.next_turn(now, |_| Some(Want::Own)) {
                reads.finish(&job(turn), None, now);
                started += 1;
            }
        }
        started
    }

    #[test]
    fn an_event_storm_does_not_become_a_request_storm() {
        assert!((15..=25).contains(&reads_in_a_storm(1)), "{}", reads_in_a_storm(1));
        assert!((1200..=1321).contains(&reads_in_a_storm(200)), "{}", reads_in_a_storm(200));
    }

    #[test]
    fn a_429_pauses_every_reader_and_takes_the_burst_away() {
        let (mut reads, start) = (Reads::new(Duration::from_secs(30), 0), Instant::now());
        for id in (0..100).map(FollowerId) {
            reads.add(id);
            reads.request(id, &Want::Own, start);
        }
        let first = reads.next_turn(start, |_| None).unwrap();
        reads.finish(&job(first), Some(&refusal(429, b"", Some(Duration::from_secs(5)))), start);
        let mut started_by = |millis| {
            std::iter::from_fn(|| reads.next_turn(start + Duration::from_millis(millis), |_| None))
                .count()
        };
        assert_eq!(started_by(4999), 0);
        assert!((1..=10).contains(&started_by(5500)));
    }
}
