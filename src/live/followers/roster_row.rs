//! One membership in a list, and the user or channel on its far side.

use smol_str::SmolStr;

use super::tracked::{Outcome, Tracked};
use crate::{conventions::following::is_followed, live::engine::Tick, model::Entry};

pub(super) struct RosterRow {
    pub(super) membership: Tracked,
    /// The embedded user or channel.
    pub(super) side: Tracked,
}

impl RosterRow {
    pub(super) fn on_read(
        &mut self,
        started: Tick,
        found: Option<&Entry>,
        now: Tick,
    ) -> [Outcome; 2] {
        let side = match found {
            Some(entry) => self.side.on_read(started, entry.side.as_ref(), now),
            None => Outcome::Same,
        };
        [self.membership.on_read(started, found.map(|entry| &entry.record), now), side]
    }

    pub(super) fn on_write(
        &mut self,
        started: Tick,
        written: Option<&Entry>,
        embeds_far_side: bool,
        now: Tick,
    ) -> [Outcome; 2] {
        let is_new = written.is_some() && !self.is_listed();
        let record = written.map(|entry| &entry.record);
        let outcomes = if embeds_far_side {
            let side = written.map(|entry| self.side.on_read(started, entry.side.as_ref(), now));
            [self.membership.on_write(started, record, now), side.unwrap_or(Outcome::Same)]
        } else if is_new {
            [Outcome::Same; 2]
        } else {
            if self.membership.is_dirty() {
                // This settles the membership, but the read that was due would have brought both.
                self.side.mark_dirty(now);
            }
            [self.membership.on_write(started, record, now), Outcome::Same]
        };
        if is_new {
            // Nobody listened for changes to its far side while the write was in flight.
            self.membership.mark_dirty(now);
        }
        outcomes
    }

    pub(super) fn entry(&self, id: &SmolStr) -> Option<Entry> {
        Some(Entry {
            id: id.clone(),
            record: self.membership.record()?.clone(),
            side: self.side.record().cloned(),
        })
    }

    pub(super) fn is_listed(&self) -> bool {
        self.membership.record().is_some()
    }

    /// Whether there is a membership, other than that of a followed thread.
    pub(super) fn is_joined(&self) -> bool {
        self.membership.record().is_some_and(|record| !is_followed(record))
    }

    pub(super) fn wants_recheck(&self) -> bool {
        self.membership.wants_recheck()
            || (self.side.wants_recheck() && self.membership.record().is_some())
    }

    pub(super) fn can_be_forgotten(&self, now: Tick) -> bool {
        !self.is_listed()
            && !self.is_dirty()
            && !self.wants_recheck()
            && !self.membership.was_just_deleted(now)
    }

    pub(super) fn is_dirty(&self) -> bool {
        // A read that is to be repeated brings the side too.
        let awaits_side = self.membership.record().is_some() && !self.membership.wants_recheck();
        self.membership.is_dirty() || (self.side.is_dirty() && awaits_side)
    }
}
