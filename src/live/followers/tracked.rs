//! Merges everything heard about one object into its newest state.
//!
//! Events are patches that can be lost, repeated and reordered, and a delete event has no clock but
//! its publish time, which trails the deletion. Whatever they leave uncertain marks the object dirty,
//! and a read that began after that settles it.

use std::{hash::BuildHasher, sync::Arc, time::Duration};

use crate::{
    live::engine::follower::Tick,
    model::{Change, Event, Field, Patch, Record, Stamp, Timetoken},
};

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
struct Publication {
    channel: u64,
    at: Timetoken,
}

impl Publication {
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
    deleted_up_to: Stamp,
    last_delete: LastDelete,
    /// When the state last changed, or its absence was last confirmed.
    changed_at: Tick,
    dirty_since: Option<Tick>,
    /// The `updated` of an announced write that no read has shown, and how many more may try.
    announced: Option<(Stamp, u8)>,
}

/// The newest delete event.
#[derive(Debug, Clone, Copy)]
struct LastDelete {
    published: Stamp,
    heard_at: Tick,
}

#[derive(Debug)]
struct Held {
    record: Arc<Record>,
    /// The `updated` of the last whole record. No event up to then has anything to add.
    whole_at: Stamp,
    /// The `updated` of the write that each field's value came from.
    field_stamps: [Stamp; Field::ALL.len()],
    /// The event of the write that `record.updated` names.
    publication: Option<Publication>,
    /// The first `updated` seen, if this incarnation followed a deletion that was reported.
    recreated_at: Option<Stamp>,
    /// A delete event that may belong to this incarnation or the one before, and when it arrived.
    unconfirmed_delete: Option<(Publication, Tick)>,
}

impl Held {
    fn new(record: Arc<Record>, recreated: bool) -> Self {
        let stamp = record.stamp();
        let field_stamps = [stamp; Field::ALL.len()];
        Self {
            record,
            whole_at: stamp,
            field_stamps,
            publication: None,
            recreated_at: recreated.then_some(stamp),
            unconfirmed_delete: None,
        }
    }

    /// Whether `delete` could be the deletion that this incarnation followed.
    fn may_have_reported(&self, delete: Publication) -> bool {
        self.recreated_at.is_some_and(|recreated| delete.at.stamp() <= recreated.plus(PUBLISH_LAG))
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
            (merged.updated, self.publication) = (values.updated, None);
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
            deleted_up_to: Stamp::NEVER,
            last_delete: LastDelete { published: Stamp::NEVER, heard_at: Tick::default() },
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
        if stamp > self.last_delete.published {
            self.announced = self.announced.max(Some((stamp, RECHECKS)));
        }
        self.mark_dirty(now)
    }

    pub(super) fn on_event(&mut self, event: &Event, change: &Change, now: Tick) -> Outcome {
        let outcome = match change {
            Change::Set(patch) => self.on_set(patch, Publication::of(event), now),
            Change::Delete => self.on_delete(Publication::of(event), now),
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
            None => self.mark_deleted(),
        };
        self.note(outcome, now)
    }

    fn on_set(&mut self, patch: &Patch, publication: Publication, now: Tick) -> Outcome {
        let Some(stamp) = patch.values.updated else { return self.mark_dirty(now) };
        let Some(held) = &mut self.held else {
            // A patch cannot say whether it is the first of a new incarnation, so that is read.
            let outlived_delete =
                stamp == self.deleted_up_to && publication.at.stamp() > self.last_delete.published;
            return if stamp > self.deleted_up_to || outlived_delete {
                self.await_write(stamp, now)
            } else {
                Outcome::Same
            };
        };
        if let Some((delete, _)) = held.unconfirmed_delete {
            if stamp > held.record.stamp() {
                return self.await_write(stamp, now);
            }
            if stamp == held.record.stamp() && publication.follows(delete) == Some(true) {
                held.unconfirmed_delete = None;
            }
        }
        let outcome = if stamp > held.whole_at {
            held.merge(&patch.values, |field| patch.names(field))
        } else {
            Outcome::Same
        };
        if stamp == held.record.stamp() {
            held.publication.get_or_insert(publication);
        }
        outcome
    }

    fn on_delete(&mut self, delete: Publication, now: Tick) -> Outcome {
        let published = delete.at.stamp();
        self.last_delete =
            LastDelete { published: self.last_delete.published.max(published), heard_at: now };
        self.announced = self.announced.filter(|(stamp, _)| *stamp > published);
        let Some(held) = self.held.as_mut().filter(|held| published >= held.whole_at) else {
            return Outcome::Same;
        };
        let updated = held.record.stamp();
        if published > updated.plus(PUBLISH_LAG) {
            return self.mark_deleted();
        }
        // So close to the last write, a read must confirm whichever order is assumed below.
        self.dirty_since = Some(now);
        match held.publication.and_then(|set| delete.follows(set)) {
            _ if published < updated => Outcome::Same,
            Some(true) if !held.may_have_reported(delete) => self.mark_deleted(),
            Some(false) => Outcome::Same,
            _ => {
                held.unconfirmed_delete = Some((delete, now));
                Outcome::Same
            }
        }
    }

    fn observe_present(&mut self, started: Tick, record: &Arc<Record>, now: Tick) -> Outcome {
        let stamp = record.stamp();
        let Some(held) = &mut self.held else {
            let LastDelete { published: deleted_by, heard_at } = self.last_delete;
            if stamp < self.deleted_up_to {
                return Outcome::Same;
            }
            if self.changed_at > started || (heard_at > started && stamp <= deleted_by) {
                return self.mark_dirty(now);
            }
            self.held = Some(Held::new(record.clone(), self.deleted_up_to != Stamp::NEVER));
            return Outcome::Updated;
        };
        if let Some((delete, heard_at)) = held.unconfirmed_delete {
            if heard_at > started {
                return Outcome::Same;
            }
            held.unconfirmed_delete = None;
            if stamp > held.record.stamp() && !held.may_have_reported(delete) {
                self.deleted_up_to = held.record.stamp();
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

    fn mark_deleted(&mut self) -> Outcome {
        self.deleted_up_to =
            self.held.take().map_or(self.deleted_up_to, |held| held.record.stamp());
        Outcome::Deleted
    }

    fn note(&mut self, outcome: Outcome, now: Tick) -> Outcome {
        if outcome != Outcome::Same {
            self.changed_at = now;
        }
        outcome
    }
}
