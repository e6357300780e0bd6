//! Gathers a burst of changes into one batch.

use std::time::Duration;

use crate::host::Instant;

const QUIET: Duration = Duration::from_millis(10);
const LONGEST: Duration = Duration::from_millis(250);

/// Due once changes have stopped for a moment, or have gone on for too long.
#[derive(Debug, Default)]
pub(crate) struct Debounce {
    first_and_last: Option<(Instant, Instant)>,
}

impl Debounce {
    pub(crate) fn touch(&mut self, now: Instant) {
        self.first_and_last = Some((self.first_and_last.map_or(now, |(first, _)| first), now));
    }

    pub(crate) fn due(&self) -> Option<Instant> {
        self.first_and_last.map(|(first, last)| (first + LONGEST).min(last + QUIET))
    }

    pub(crate) fn clear(&mut self) {
        self.first_and_last = None;
    }
}
