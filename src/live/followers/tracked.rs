//! Merges everything heard about one object into its newest state.
//!
//! Events are patches that can be lost, repeated and reordered, and a delete event has no clock but
//! its publish time, which trails the deletion. Whatever they leave uncertain marks the object dirty,
//! and a read that began after that settles it.

use std::{hash::BuildHasher, num::NonZeroU64, sync::Arc, time::Duration};

use super::{
    field_stamps::FieldStamps,
    rare::{Rare, Usual},
};
use crate::{
    live::engine::Tick,
    model::{Change, Event, FieldSet, Patch, Record, Stamp, Timetoken},
};

/// How far an event's publish time may trail its write. Recordings show 5 to 55 ms.
pub(super) const PUBLISH_LAG: Duration = Duration::from_secs(2);

/// A read that begins this soon after news of a write, and contradicts it, may have trailed it.
pub(super) const READ_LAG: Duration = Duration::from_secs(3);
/// Such a read is repeated after this long.
pub(super) const RECHECK_PAUSE: Duration = Duration::from_secs(1);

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
#[derive(Debug, Clone, Copy, PartialEq)]
struct Publication {
    /// A hash of the id. Never zero, so that an `Option` of this takes no more room.
    channel: NonZeroU64,
    at: Timetoken,
}

impl Publication {
    fn of(event: &Event) -> Self {
        Self {
            channel: NonZeroU64::MIN
                | foldhash::fast::FixedState::default().hash_one(&event.channel),
            at: event.timetoken,
        }
    }

    /// `None` if the two cannot be compared.
    fn follows(self, other: Self) -> Option<bool> {
        (self.channel == other.channel).then_some(self.at > other.at)
    }
}

/// A long list has two for each row, so what few of them need is boxed.
#[derive(Debug)]
pub(super) struct Tracked {
    held: Option<Held>,
    /// When the state last changed, or its absence was last confirmed.
    changed_at: Tick,
    doubts: Rare<Doubts>,
}

#[derive(Debug, Clone, PartialEq)]
struct Doubts {
    dirty_since: Option<Tick>,
    announced: Option<Announced>,
    /// The last read may have been stale.
    distrusts_read: bool,
    /// The last `updated` of an incarnation known to be deleted.
    deleted_up_to: Stamp,
    last_delete: LastDelete,
    /// The first `updated` seen, if the held incarnation followed a deletion that was reported.
    recreated_at: Option<Stamp>,
    /// A delete event that may belong to it or to the one before, and when it arrived.
    unconfirmed_delete: Option<(Publication, Tick)>,
}

impl Usual for Doubts {
    const USUAL: &'static Self = &Self {
        dirty_since: None,
        announced: None,
        distrusts_read: false,
        deleted_up_to: Stamp::NEVER,
        last_delete: LastDelete { published: Stamp::NEVER, heard_at: Tick(0) },
        recreated_at: None,
        unconfirmed_delete: None,
    };
}

impl Doubts {
    fn announce(&mut self, write: Announced) {
        if self.announced.is_none_or(|known| known.updated <= write.updated) {
            self.announced = Some(write);
        }
    }

    /// Whether `delete` could be the deletion that the held incarnation followed.
    fn may_have_reported(&self, delete: Publication) -> bool {
        self.recreated_at.is_some_and(|recreated| delete.at.stamp() <= recreated.plus(PUBLISH_LAG))
    }
}

/// The newest write that an event has told of, and that no held record shows.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Announced {
    updated: Stamp,
    publication: Publication,
    heard_at: Tick,
}

/// The newest delete event.
#[derive(Debug, Clone, Copy, PartialEq)]
struct LastDelete {
    published: Stamp,
    heard_at: Tick,
}

#[derive(Debug)]
struct Held {
    record: Arc<Record>,
    /// The `updated` of the last whole record. No event up to then has anything to add.
    whole_at: Stamp,
    heard: Rare<Heard>,
}

/// What events have added to the last whole record.
#[derive(Debug, Clone, PartialEq)]
struct Heard {
    field_stamps: FieldStamps,
    /// The event of the write that the record's `updated` names.
    publication: Option<Publication>,
    /// When an event, or the answer to an own write, last told of that write. Zero if none has.
    at: Tick,
}

impl Usual for Heard {
    const USUAL: &'static Self =
        &Self { field_stamps: FieldStamps::NONE, publication: None, at: Tick(0) };
}

impl Held {
    fn new(record: Arc<Record>) -> Self {
        Self { whole_at: record.stamp(), record, heard: Rare::default() }
    }

    /// Takes each named field of `values` unless a later write has set it.
    fn merge(&mut self, values: &Record, named: FieldSet) -> Outcome {
        let stamp = values.stamp();
        let mut merged = Record::clone(&self.record);
        let taken = self.heard.field_stamps.open_to(named, stamp);
        taken.iter().for_each(|field| merged.copy_field(field, values));
        if stamp > self.whole_at && taken != FieldSet::NONE {
            self.heard.field_stamps.set(taken, stamp);
        }
        if stamp > merged.stamp() {
            (merged.updated, merged.etag) = (values.updated, values.etag.clone());
            // Writing would box it.
            if self.heard.publication.is_some() {
                self.heard.publication = None;
            }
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
        Self { held: record.map(Held::new), changed_at: known_at, doubts: Rare::default() }
    }

    /// Sets the `known_at` of [`Self::new`], for a caller that learns it later.
    pub(super) fn mark_known_at(&mut self, now: Tick) {
        self.changed_at = now;
    }

    pub(super) fn record(&self) -> Option<&Arc<Record>> {
        self.held.as_ref().map(|held| &held.record)
    }

    pub(super) fn is_dirty(&self) -> bool {
        self.doubts.dirty_since.is_some()
    }

    pub(super) fn mark_dirty(&mut self, now: Tick) -> Outcome {
        self.doubts.dirty_since = Some(now);
        Outcome::Same
    }

    /// Whether to mark it dirty again after [`RECHECK_PAUSE`].
    pub(super) fn wants_recheck(&self) -> bool {
        self.doubts.distrusts_read && !self.is_dirty()
    }

    /// An event's values cannot be used, so a read must supply them.
    fn await_write(&mut self, updated: Stamp, publication: Publication, now: Tick) -> Outcome {
        self.doubts.announce(Announced { updated, publication, heard_at: now });
        self.mark_dirty(now)
    }

    pub(super) fn on_event(&mut self, event: &Event, change: &Change, now: Tick) -> Outcome {
        let outcome = match change {
            Change::Set(patch) => self.on_set(patch, Publication::of(event), now),
            Change::Delete => self.on_delete(Publication::of(event), now),
        };
        self.note(outcome, now)
    }

    /// Takes what a read that began at `started` found.
    pub(super) fn on_read(
        &mut self,
        started: Tick,
        found: Option<&Arc<Record>>,
        now: Tick,
    ) -> Outcome {
        let may_be_stale = self.contradicts_news(started, found);
        self.doubts.distrusts_read = may_be_stale;
        if may_be_stale && self.would_flip(found) {
            self.doubts.dirty_since.take_if(|since| *since <= started);
            return Outcome::Same;
        }
        self.observe(started, found, now)
    }

    /// Takes the outcome of an own write that began at `started`.
    pub(super) fn on_write(
        &mut self,
        started: Tick,
        written: Option<&Arc<Record>>,
        now: Tick,
    ) -> Outcome {
        let outcome = self.observe(started, written, now);
        if let Some(held) = self.held.as_mut().filter(|_| written.is_some()) {
            held.heard.at = now;
        }
        outcome
    }

    pub(super) fn was_just_deleted(&self, now: Tick) -> bool {
        is_fresh(self.doubts.last_delete.heard_at, now)
    }

    /// Whether believing a read would report a deletion that no event backs, or take one back.
    /// The next read could not unsay either.
    fn would_flip(&self, found: Option<&Arc<Record>>) -> bool {
        let delete = self.doubts.unconfirmed_delete.map(|(delete, _)| delete);
        match (found, &self.held) {
            (None, None) => false,
            (None, Some(held)) => delete
                .zip(held.heard.publication)
                .is_none_or(|(delete, set)| delete.follows(set) != Some(true)),
            (Some(record), held) => {
                (held.is_none() || delete.is_some())
                    && record.stamp() <= self.doubts.last_delete.published
            }
        }
    }

    fn contradicts_news(&self, started: Tick, found: Option<&Arc<Record>>) -> bool {
        let seen = found.map(|record| record.stamp());
        let lacks = |(stamp, heard_at)| seen < Some(stamp) && is_fresh(heard_at, started);
        let held = self.held.as_ref().map(|held| (held.record.stamp(), held.heard.at));
        self.doubts.announced.is_some_and(|write| lacks((write.updated, write.heard_at)))
            || match seen {
                // An older state does no harm, since fields are merged.
                None => held.is_some_and(lacks),
                Some(stamp) => {
                    self.was_just_deleted(started) && stamp <= self.doubts.last_delete.published
                }
            }
    }

    fn observe(&mut self, started: Tick, found: Option<&Arc<Record>>, now: Tick) -> Outcome {
        self.doubts.dirty_since.take_if(|since| *since <= started);

        let outcome = match found {
            Some(record) => self.observe_present(started, record, now),
            None if self.held.is_none() => {
                self.changed_at = now;
                Outcome::Same
            }
            None if self.changed_at > started => self.mark_dirty(now),
            None => self.mark_deleted(),
        };
        if let Some(held) = &mut self.held
            && let Some(write) =
                self.doubts.announced.take_if(|write| write.updated <= held.record.stamp())
        {
            held.heard.at = held.heard.at.max(write.heard_at);
            if write.updated == held.record.stamp() {
                held.heard.publication.get_or_insert(write.publication);
            }
        }
        self.note(outcome, now)
    }

    fn on_set(&mut self, patch: &Patch, publication: Publication, now: Tick) -> Outcome {
        let Some(stamp) = patch.values.updated else { return self.mark_dirty(now) };
        let Some(held) = &mut self.held else {
            // A patch cannot say whether it is the first of a new incarnation, so that is read.
            let outlived_delete = stamp == self.doubts.deleted_up_to
                && publication.at.stamp() > self.doubts.last_delete.published;
            return if stamp > self.doubts.deleted_up_to || outlived_delete {
                self.await_write(stamp, publication, now)
            } else {
                Outcome::Same
            };
        };
        if let Some((delete, _)) = self.doubts.unconfirmed_delete {
            if stamp > held.record.stamp() {
                return self.await_write(stamp, publication, now);
            }
            if stamp == held.record.stamp() && publication.follows(delete) == Some(true) {
                self.doubts.unconfirmed_delete = None;
            }
        }
        let outcome = if stamp > held.whole_at {
            held.merge(&patch.values, patch.named())
        } else {
            Outcome::Same
        };
        if stamp == held.record.stamp() {
            held.heard.publication.get_or_insert(publication);
            held.heard.at = now;
        }
        outcome
    }

    fn on_delete(&mut self, delete: Publication, now: Tick) -> Outcome {
        let published = delete.at.stamp();
        self.doubts.last_delete = LastDelete {
            published: self.doubts.last_delete.published.max(published),
            heard_at: now,
        };
        self.doubts.announced.take_if(|write| published > write.updated.plus(PUBLISH_LAG));
        let Some(held) = self.held.as_mut().filter(|held| published >= held.whole_at) else {
            return Outcome::Same;
        };
        let updated = held.record.stamp();
        if published > updated.plus(PUBLISH_LAG) {
            return self.mark_deleted();
        }
        // So close to the last write, a read must confirm whichever order is assumed below.
        self.doubts.dirty_since = Some(now);
        match held.heard.publication.and_then(|set| delete.follows(set)) {
            _ if published < updated => Outcome::Same,
            Some(true) if !self.doubts.may_have_reported(delete) => self.mark_deleted(),
            Some(false) => Outcome::Same,
            _ => {
                self.doubts.unconfirmed_delete = Some((delete, now));
                Outcome::Same
            }
        }
    }

    fn observe_present(&mut self, started: Tick, record: &Arc<Record>, now: Tick) -> Outcome {
        let stamp = record.stamp();
        let Some(held) = &mut self.held else {
            let LastDelete { published: deleted_by, heard_at } = self.doubts.last_delete;
            if stamp < self.doubts.deleted_up_to {
                return Outcome::Same;
            }
            if self.changed_at > started || (heard_at > started && stamp <= deleted_by) {
                return self.mark_dirty(now);
            }
            self.hold(record);
            return Outcome::Updated;
        };
        if let Some((delete, heard_at)) = self.doubts.unconfirmed_delete {
            if heard_at > started {
                return Outcome::Same;
            }
            self.doubts.unconfirmed_delete = None;
            if stamp > held.record.stamp() && !self.doubts.may_have_reported(delete) {
                self.doubts.deleted_up_to = held.record.stamp();
                self.hold(record);
                return Outcome::Recreated;
            }
        }
        if stamp < held.whole_at {
            return Outcome::Same;
        }
        held.whole_at = stamp;
        held.merge(record, FieldSet::ALL)
    }

    /// Begins a new incarnation.
    fn hold(&mut self, record: &Arc<Record>) {
        self.held = Some(Held::new(record.clone()));
        if self.doubts.deleted_up_to != Stamp::NEVER {
            self.doubts.recreated_at = Some(record.stamp());
        }
    }

    fn mark_deleted(&mut self) -> Outcome {
        if let Some(held) = self.held.take() {
            self.doubts.deleted_up_to = held.record.stamp();
            // The delete event may have been the late one of an earlier incarnation.
            if let Heard { publication: Some(publication), at: heard_at, .. } = *held.heard {
                self.doubts.announce(Announced {
                    updated: held.record.stamp(),
                    publication,
                    heard_at,
                });
            }
        }
        (self.doubts.recreated_at, self.doubts.unconfirmed_delete) = (None, None);
        Outcome::Deleted
    }

    fn note(&mut self, outcome: Outcome, now: Tick) -> Outcome {
        if outcome != Outcome::Same {
            self.changed_at = now;
        }
        self.doubts.free_if_usual();
        outcome
    }
}

fn is_fresh(heard_at: Tick, now: Tick) -> bool {
    heard_at > Tick(0) && now < heard_at.plus(READ_LAG)
}
