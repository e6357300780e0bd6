//! Growing, jittered pauses.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};

/// Pauses that double with each failure, up to a cap.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Backoff {
    first: Duration,
    cap: Duration,
}

impl Backoff {
    pub(crate) const fn new(first: Duration, cap: Duration) -> Self {
        Self { first, cap }
    }

    /// A refusal seldom passes by itself and a new token ends its pause, so its pauses grow longer
    /// than those of an outage: to five minutes by default.
    pub(crate) const fn after_refusals(first: Duration, cap_in_outages: Duration) -> Self {
        Self::new(first, cap_in_outages.saturating_mul(10))
    }

    /// The pause after `failures` in a row. `seed` picks the jitter, so simulations can repeat it.
    pub(crate) fn pause(self, failures: u32, seed: u64) -> Duration {
        // Jitter adds up to as much again, and must still vary once the cap is reached.
        let mut pauses = ExponentialBuilder::new()
            .with_min_delay(self.first.min(self.cap / 2))
            .with_max_delay(self.cap / 2)
            .with_jitter()
            .with_jitter_seed(seed)
            .without_max_times()
            .build();
        pauses.nth(failures.clamp(1, 32) as usize - 1).map_or(self.cap, |pause| pause.min(self.cap))
    }
}
