//! When something is read again: at once, or once the service has had time to catch up.

use std::time::Duration;

use crate::{host::Instant, live::engine::Input, model::Timetoken, rest::messaging::HISTORY_LAG};

/// Everything is read again, rather than history from some message on.
pub(crate) const ALL: Timetoken = Timetoken(0);

/// Each read goes back to a timetoken. Two that wait together become one, from the earlier.
pub(crate) struct Rereads {
    /// How far what is read can trail the events.
    lag: Duration,
    due: Option<Timetoken>,
    later: Option<(Instant, Timetoken)>,
    flight: Flight,
}

enum Flight {
    Idle,
    /// Holds what was due when the read began. A read can have other reasons.
    Reading(Option<Timetoken>),
}

impl Rereads {
    pub(crate) fn new(lag: Duration) -> Self {
        Self { lag, due: None, later: None, flight: Flight::Idle }
    }

    pub(crate) fn of_history() -> Self {
        Self::new(HISTORY_LAG)
    }

    pub(crate) fn now(&mut self, since: Timetoken) {
        self.due = Some(self.due.map_or(since, |earlier| earlier.min(since)));
    }

    pub(crate) fn later(&mut self, since: Timetoken, now: Instant) {
        let since = self.later.map_or(since, |(_, earlier)| earlier.min(since));
        self.later = Some((now + self.lag, since));
    }

    pub(crate) fn twice(&mut self, since: Timetoken, now: Instant) {
        self.now(since);
        self.later(since, now);
    }

    /// Forgets a read that is due, unless it goes back further than `since`.
    pub(crate) fn cancel_from(&mut self, since: Timetoken) {
        self.due.take_if(|due| *due >= since);
    }

    pub(crate) fn cancel_later(&mut self) {
        self.later = None;
    }

    /// Notes that a read begins, and gives how far back one was due.
    pub(crate) fn begin(&mut self) -> Option<Timetoken> {
        self.flight = Flight::Reading(self.due);
        self.due.take()
    }

    /// Times the later read from this one, so that followers which share it share that too.
    pub(crate) fn begin_shared(&mut self, now: Instant) {
        self.later = self.later.map(|(_, since)| (now + self.lag, since));
        self.begin();
    }

    /// Takes every input of the follower, before the follower does.
    pub(crate) fn step(&mut self, input: Input, now: Instant) {
        match input {
            Input::Timer if let Some((_, since)) = self.later.take_if(|(at, _)| *at <= now) => {
                self.now(since);
            }
            Input::ReadDropped if let Flight::Reading(Some(since)) = self.flight => {
                self.flight = Flight::Idle;
                self.now(since);
            }
            Input::Found(..) | Input::ReadDropped => self.flight = Flight::Idle,
            _ => {}
        }
    }

    pub(crate) fn is_due(&self) -> bool {
        self.due.is_some()
    }

    pub(crate) fn is_in_flight(&self) -> bool {
        matches!(self.flight, Flight::Reading(_))
    }

    pub(crate) fn timer(&self) -> Option<Instant> {
        self.later.map(|(at, _)| at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::engine::{Found, Tick};

    #[test]
    fn the_second_read_is_due_only_once_the_lag_has_passed() {
        let (mut rereads, start) = (Rereads::of_history(), Instant::now());
        rereads.twice(Timetoken(7), start);
        assert_eq!(rereads.begin(), Some(Timetoken(7)));
        rereads.step(Input::Found(Tick(1), &Found::Time(ALL)), start);
        rereads.step(Input::Timer, start + HISTORY_LAG / 2);
        assert!(!rereads.is_due() && !rereads.is_in_flight());
        rereads.step(Input::Timer, start + HISTORY_LAG);
        assert_eq!((rereads.begin(), rereads.timer()), (Some(Timetoken(7)), None));
    }

    #[test]
    fn a_dropped_read_joins_what_became_due_meanwhile() {
        let mut rereads = Rereads::of_history();
        rereads.now(Timetoken(3));
        rereads.begin();
        rereads.now(Timetoken(9));
        rereads.step(Input::ReadDropped, Instant::now());
        assert!(!rereads.is_in_flight());
        assert_eq!(rereads.begin(), Some(Timetoken(3)));
    }

    #[test]
    fn followers_that_share_a_read_are_next_due_together() {
        let start = Instant::now();
        let timers = [start, start + HISTORY_LAG / 3].map(|lost_at| {
            let mut rereads = Rereads::of_history();
            rereads.twice(ALL, lost_at);
            rereads.begin_shared(start + HISTORY_LAG / 2);
            rereads.timer()
        });
        assert_eq!(timers, [Some(start + HISTORY_LAG / 2 + HISTORY_LAG); 2]);
    }
}
