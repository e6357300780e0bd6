//! Merges everything heard about one object into its newest state.
//!
//! Events are patches that can be lost, repeated and reordered, and a delete event has no clock but
//! its publish time, which trails the deletion. Whatever they leave in doubt marks the object dirty,
//! and a read that began after that settles it.

use std::{hash::BuildHasher, sync::Arc, time::Duration};

use super::Tick;
use crate::model::{Change, Event, Field, Patch, Record, Stamp, Timetoken};

/// How far an event's publish time may trail its write. Recordings show 5 to 55 ms.
pub(super) const PUBLISH_LAG: Duration = Duration::from_secs(2);

/// A read that contradicts an event may have trailed it. It is repeated this far apart, this often.
pub(super) const RECHECK_PAUSE: Duration = Duration::from_secs(1);
const RECHECKS: u8 = 3;

/// What a reader must be told.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Same,
    Updated,
    Deleted,
    /// Deleted, and then created again.
    Recreated,
}

/// Where and when an event was published. Publish times are comparable only on one channel.
#[derive(Debug, Clone, Copy)]
struct Sighting {
    channel: u64,
    at: Timetoken,
}

impl Sighting {
    fn of(event: &Event) -> Self {
        Self {
            channel: foldhash::fast::FixedState::default().hash_one(&event.channel),
            at: event.timetoken,
        }
    }

    /// `None` if the two cannot be compared.
    fn follows(self, other: Self) -> Option<bool> {
        (self.channel == other.channel).then_some(self.at > other.at)
    }
}

#[derive(Debug)]
pub(super) struct Tracked {
    held: Option<Held>,
    /// The last `updated` of an incarnation known to be deleted.
    dead_until: Stamp,
    /// The newest delete event: its publish time, and when it arrived.
    last_delete: (Stamp, Tick),
    /// When the state last changed, or its absence was last confirmed.
    changed_at: Tick,
    dirty_since: Option<Tick>,
    /// The `updated` of an announced write that no read has shown, and how many more may try.
    announced: Option<(Stamp, u8)>,
}

#[derive(Debug)]
struct Held {
    record: Arc<Record>,
    /// The `updated` of the last whole record. No event up to then has anything to add.
    whole_at: Stamp,
    /// The `updated` of the write that each field's value came from.
    field_stamps: [Stamp; Field::ALL.len()],
    /// The event of the write that `record.updated` names.
    sighting: Option<Sighting>,
    /// The first `updated` seen, if this incarnation followed a deletion that was reported.
    reborn_at: Option<Stamp>,
    /// A delete event that may belong to this incarnation or the one before, and when it arrived.
    doubt: Option<(Sighting, Tick)>,
}

impl Held {
    fn new(record: Arc<Record>, reborn: bool) -> Self {
        let stamp = record.stamp();
        let field_stamps = [stamp; Field::ALL.len()];
        Self {
            record,
            whole_at: stamp,
            field_stamps,
            sighting: None,
            reborn_at: reborn.then_some(stamp),
            doubt: None,
        }
    }

    /// Whether `delete` could be the deletion that this incarnation followed.
    fn may_have_reported(&self, delete: Sighting) -> bool {
        self.reborn_at.is_some_and(|reborn| delete.at.stamp() <= reborn.plus(PUBLISH_LAG))
    }

    /// Takes each named field of `values` unless a later write has set it.
    fn merge(&mut self, values: &Record, named: impl Fn(Field) -> bool) -> Outcome {
        let stamp = values.stamp();
        let mut merged = Record::clone(&self.record);
        for (field, held) in Field::ALL.into_iter().zip(&mut self.field_stamps) {
            if named(field) && stamp >= *held {
                *held = stamp;
                merged.copy_field(field, values);
            }
        }
        if stamp > merged.stamp() {
            (merged.updated, self.sighting) = (values.updated, None);
            merged.etag.clone_from(&values.etag);
        } else if merged == *self.record {
            return Outcome::Same;
        }
        self.record = Arc::new(merged);
        Outcome::Updated
    }
}

impl Tracked {
    /// Anything observed by a request that began before `known_at` is checked by a read.
    pub(super) fn new(record: Option<Arc<Record>>, known_at: Tick) -> Self {
        Self {
            held: record.map(|record| Held::new(record, false)),
            dead_until: Stamp::NEVER,
            last_delete: (Stamp::NEVER, Tick::default()),
            changed_at: known_at,
            dirty_since: None,
            announced: None,
        }
    }

    /// Sets the `known_at` of [`Self::new`], for a caller that learns it later.
    pub(super) fn mark_known_at(&mut self, now: Tick) {
        self.changed_at = now;
    }

    pub(super) fn record(&self) -> Option<&Arc<Record>> {
        self.held.as_ref().map(|held| &held.record)
    }

    pub(super) fn is_dirty(&self) -> bool {
        self.dirty_since.is_some()
    }

    pub(super) fn mark_dirty(&mut self, now: Tick) -> Outcome {
        self.dirty_since = Some(now);
        Outcome::Same
    }

    /// Whether to mark it dirty again after [`RECHECK_PAUSE`].
    pub(super) fn wants_recheck(&self) -> bool {
        self.announced.is_some() && !self.is_dirty()
    }

    /// An event's values cannot be used, so a read must supply them.
    fn await_write(&mut self, stamp: Stamp, now: Tick) -> Outcome {
        if stamp > self.last_delete.0 {
            self.announced = self.announced.max(Some((stamp, RECHECKS)));
        }
        self.mark_dirty(now)
    }

    pub(super) fn on_event(&mut self, event: &Event, change: &Change, now: Tick) -> Outcome {
        let outcome = match change {
            Change::Set(patch) => self.on_set(patch, Sighting::of(event), now),
            Change::Delete => self.on_delete(Sighting::of(event), now),
        };
        self.note(outcome, now)
    }

    /// Takes the whole state, as some moment of a read or an own write that began at `started` saw it.
    pub(super) fn observe(
        &mut self,
        started: Tick,
        found: Option<&Arc<Record>>,
        now: Tick,
    ) -> Outcome {
        self.dirty_since = self.dirty_since.filter(|since| *since > started);
        let (seen, cost) = (found.map(|record| record.stamp()), u8::from(!self.is_dirty()));
        let unseen = self.announced.filter(|(stamp, _)| seen < Some(*stamp));
        self.announced = unseen.and_then(|(stamp, tries)| Some((stamp, tries.checked_sub(cost)?)));
        let outcome = match found {
            Some(record) => self.observe_present(started, record, now),
            None if self.held.is_none() => {
                self.changed_at = now;
                Outcome::Same
            }
            None if self.changed_at > started => self.mark_dirty(now),
            None => self.bury(),
        };
        self.note(outcome, now)
    }

    fn on_set(&mut self, patch: &Patch, sighting: Sighting, now: Tick) -> Outcome {
        let Some(stamp) = patch.values.updated else { return self.mark_dirty(now) };
        let Some(held) = &mut self.held else {
            // A patch cannot say whether it is the first of a new incarnation, so that is read.
            let outlived_delete =
                stamp == self.dead_until && sighting.at.stamp() > self.last_delete.0;
            return if stamp > self.dead_until || outlived_delete {
                self.await_write(stamp, now)
            } else {
                Outcome::Same
            };
        };
        if let Some((delete, _)) = held.doubt {
            if stamp > held.record.stamp() {
                return self.await_write(stamp, now);
            }
            if stamp == held.record.stamp() && sighting.follows(delete) == Some(true) {
                held.doubt = None;
            }
        }
        let outcome = if stamp > held.whole_at {
            held.merge(&patch.values, |field| patch.names(field))
        } else {
            Outcome::Same
        };
        if stamp == held.record.stamp() {
            held.sighting.get_or_insert(sighting);
        }
        outcome
    }

    fn on_delete(&mut self, delete: Sighting, now: Tick) -> Outcome {
        let published = delete.at.stamp();
        self.last_delete = (self.last_delete.0.max(published), now);
        self.announced = self.announced.filter(|(stamp, _)| *stamp > published);
        let Some(held) = self.held.as_mut().filter(|held| published >= held.whole_at) else {
            return Outcome::Same;
        };
        let updated = held.record.stamp();
        if published > updated.plus(PUBLISH_LAG) {
            return self.bury();
        }
        // So close to the last write, a read must confirm whichever order is assumed below.
        self.dirty_since = Some(now);
        match held.sighting.and_then(|set| delete.follows(set)) {
            _ if published < updated => Outcome::Same,
            Some(true) if !held.may_have_reported(delete) => self.bury(),
            Some(false) => Outcome::Same,
            _ => {
                held.doubt = Some((delete, now));
                Outcome::Same
            }
        }
    }

    fn observe_present(&mut self, started: Tick, record: &Arc<Record>, now: Tick) -> Outcome {
        let stamp = record.stamp();
        let Some(held) = &mut self.held else {
            let (deleted_by, heard_at) = self.last_delete;
            if stamp < self.dead_until {
                return Outcome::Same;
            }
            if self.changed_at > started || (heard_at > started && stamp <= deleted_by) {
                return self.mark_dirty(now);
            }
            self.held = Some(Held::new(record.clone(), self.dead_until != Stamp::NEVER));
            return Outcome::Updated;
        };
        if let Some((delete, heard_at)) = held.doubt {
            if heard_at > started {
                return Outcome::Same;
            }
            held.doubt = None;
            if stamp > held.record.stamp() && !held.may_have_reported(delete) {
                self.dead_until = held.record.stamp();
                *held = Held::new(record.clone(), true);
                return Outcome::Recreated;
            }
        }
        if stamp < held.whole_at {
            return Outcome::Same;
        }
        held.whole_at = stamp;
        held.merge(record, |_| true)
    }

    fn bury(&mut self) -> Outcome {
        self.dead_until = self.held.take().map_or(self.dead_until, |held| held.record.stamp());
        Outcome::Deleted
    }

    fn note(&mut self, outcome: Outcome, now: Tick) -> Outcome {
        if outcome != Outcome::Same {
            self.changed_at = now;
        }
        outcome
    }
}
