//! Read positions that wait to be written.

use std::{collections::BTreeMap, time::Duration};

use super::Job;
use crate::{
    host::Instant,
    model::{ChannelId, Timetoken},
};

/// The call that set a position tries first, and has this long before the outbox does too.
const CALLERS_TURN: Duration = Duration::from_secs(5);
const MAX_IN_FLIGHT: usize = 8;

struct Pending {
    position: Timetoken,
    /// `None` while it is being written.
    due: Option<Instant>,
    failures: u32,
}

#[derive(Default)]
pub(super) struct Positions {
    pending: BTreeMap<ChannelId, Pending>,
}

impl Positions {
    /// Returns the later of `position` and any that was waiting.
    pub(super) fn keep(
        &mut self,
        channel: ChannelId,
        position: Timetoken,
        now: Instant,
    ) -> Timetoken {
        let fresh = Pending { position, due: Some(now + CALLERS_TURN), failures: 0 };
        let pending = self.pending.entry(channel).or_insert(fresh);
        pending.position = pending.position.max(position);
        pending.position
    }

    /// `position` needs no more writing. Returns whether nothing is left for the channel.
    pub(super) fn settle(
        &mut self,
        channel: &ChannelId,
        position: Timetoken,
        now: Instant,
    ) -> bool {
        match self.pending.get_mut(channel) {
            Some(later) if later.position > position => {
                later.due.get_or_insert(now);
                false
            }
            _ => self.pending.remove(channel).is_some(),
        }
    }

    /// `pause` is given the number of failures in a row.
    pub(super) fn defer(&mut self, channel: &ChannelId, pause: impl FnOnce(u32) -> Instant) {
        if let Some(pending) = self.pending.get_mut(channel) {
            pending.failures = pending.failures.saturating_add(1);
            pending.due = Some(pause(pending.failures));
        }
    }

    pub(super) fn hurry(&mut self, now: Instant) {
        for pending in self.pending.values_mut().filter(|pending| pending.failures > 0) {
            pending.due = pending.due.min(Some(now));
        }
    }

    /// Starts what is due, and says when more will be.
    pub(super) fn advance(&mut self, now: Instant, jobs: &mut Vec<Job>) -> Option<Instant> {
        let mut in_flight = self.pending.values().filter(|pending| pending.due.is_none()).count();
        for (channel, pending) in &mut self.pending {
            if in_flight < MAX_IN_FLIGHT && pending.due.take_if(|due| *due <= now).is_some() {
                in_flight += 1;
                jobs.push(Job::WritePosition(channel.clone(), pending.position));
            }
        }
        self.pending.values().filter_map(|pending| pending.due).filter(|due| *due > now).min()
    }

    pub(super) fn get(&self, channel: &ChannelId) -> Option<Timetoken> {
        self.pending.get(channel).map(|pending| pending.position)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (&ChannelId, Timetoken)> {
        self.pending.iter().map(|(channel, pending)| (channel, pending.position))
    }
}
