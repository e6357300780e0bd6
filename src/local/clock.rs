//! A clock that never repeats itself or runs backwards, even across a restart.

use std::time::{SystemTime, UNIX_EPOCH};

/// Timetokens count 100 ns.
pub(super) const TICKS_PER_SECOND: i64 = 10_000_000;
const TICKS_PER_MICROSECOND: i64 = 10;

pub(super) struct Clock {
    last: i64,
    /// The stored bound on every timetoken given out. A restart resumes from it.
    ceiling: i64,
}

impl Clock {
    pub(super) fn resume(ceiling: i64) -> Self {
        Self { last: ceiling, ceiling }
    }

    pub(super) fn timetoken(&mut self) -> i64 {
        self.last = wall().max(self.last.saturating_add(1));
        self.last
    }

    /// A microsecond for `updated`. It is used up whole, so later timetokens lie beyond it.
    pub(super) fn microsecond(&mut self) -> i64 {
        let microsecond = self.timetoken() / TICKS_PER_MICROSECOND;
        self.last = (microsecond * TICKS_PER_MICROSECOND).saturating_add(TICKS_PER_MICROSECOND - 1);
        microsecond
    }

    /// The ceiling to store before the latest timetoken may be shown, if the old one is too low.
    ///
    /// It lies a second ahead, so that polls and signals seldom cost a write.
    pub(super) fn ceiling_due(&self) -> Option<i64> {
        (self.last > self.ceiling)
            .then(|| wall().saturating_add(TICKS_PER_SECOND).max(self.last.saturating_add(10_000)))
    }

    pub(super) fn ceiling_stored(&mut self, ceiling: i64) {
        self.ceiling = ceiling;
    }
}

/// The system's time as a timetoken.
pub(super) fn wall() -> i64 {
    let elapsed = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    i64::try_from(elapsed.as_nanos() / 100).unwrap_or(i64::MAX)
}

/// Reads a timetoken that a client sent. One beyond our range is later than all of ours.
pub(super) fn parse_timetoken(text: &str) -> Option<i64> {
    text.parse::<u64>().ok().map(|ticks| i64::try_from(ticks).unwrap_or(i64::MAX))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_ahead_of_the_system_still_moves_forward() {
        let ahead = wall() + 3600 * TICKS_PER_SECOND;
        let mut clock = Clock::resume(ahead);
        let (first, second) = (clock.microsecond(), clock.microsecond());
        let timetoken = clock.timetoken();
        assert!(ahead / 10 <= first && first < second && second < timetoken / 10);
        assert!(clock.ceiling_due().is_some_and(|ceiling| ceiling > timetoken));
    }
}
