//! When a run of messages is read from history again.

use crate::{host::Instant, model::Timetoken, rest::messaging::HISTORY_LAG};

/// From which message on history is to be read again.
#[derive(Default)]
pub(crate) struct Rereads {
    due: Option<Timetoken>,
    /// Due once history has had time to store everything.
    later: Option<(Instant, Timetoken)>,
    in_flight: bool,
    /// The one that the read in flight stands for.
    begun: Option<Timetoken>,
}

impl Rereads {
    pub(crate) fn now(&mut self, since: Timetoken) {
        self.due = Some(self.due.map_or(since, |earlier| earlier.min(since)));
    }

    pub(crate) fn later(&mut self, since: Timetoken, now: Instant) {
        let since = self.later.map_or(since, |(_, earlier)| earlier.min(since));
        self.later = Some((now + HISTORY_LAG, since));
    }

    pub(crate) fn twice(&mut self, since: Timetoken, now: Instant) {
        self.now(since);
        self.later(since, now);
    }

    pub(crate) fn is_due(&self) -> bool {
        self.due.is_some()
    }

    /// Notes that a read begins, and gives the one that was due.
    pub(crate) fn begin(&mut self) -> Option<Timetoken> {
        (self.in_flight, self.begun) = (true, self.due.take());
        self.begun
    }

    pub(crate) fn is_in_flight(&self) -> bool {
        self.in_flight
    }

    /// The read has found what it looked for. Gives what [`Self::begin`] gave.
    pub(crate) fn end(&mut self) -> Option<Timetoken> {
        self.in_flight = false;
        self.begun.take()
    }

    /// The read is due again.
    pub(crate) fn undo(&mut self) {
        if let Some(since) = self.end() {
            self.now(since);
        }
    }

    pub(crate) fn timer(&self) -> Option<Instant> {
        self.later.map(|(at, _)| at)
    }

    pub(crate) fn on_timer(&mut self) {
        if let Some((_, since)) = self.later.take() {
            self.now(since);
        }
    }
}
