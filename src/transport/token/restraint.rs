//! Bounds the tokens that are fetched in vain. Reads no clock.

use std::time::Duration;

use foldhash::HashMap;

use crate::host::Instant;

const FIRST_PAUSE: Duration = Duration::from_secs(2);
/// So many tokens may be fetched in vain at once, whatever for, and then one in each `SPACING`.
const BURST: u32 = 16;
const SPACING: Duration = Duration::from_secs(10);
/// A refusal that has not been met for this long counts as new.
const MEMORY: Duration = Duration::from_mins(15);
const MOST_REMEMBERED: usize = 1024;

/// What the service has refused.
#[derive(Clone, Copy)]
pub(crate) struct Refused {
    /// Equal for refusals that the same grant would cure.
    pub(crate) lack: u64,
    /// For want of a permission. Any other is for the token itself.
    pub(crate) is_plain: bool,
    /// The client is repeating by itself what has failed before.
    pub(crate) is_retry: bool,
}

/// The new tokens that did not cure one lack.
struct Futile {
    tokens: u32,
    generation: u64,
    at: Instant,
}

pub(super) struct Restraint {
    /// So many tokens in a row are fetched for one lack with no pause.
    free: u32,
    longest_pause: Duration,
    futile: HashMap<u64, Futile>,
    /// When the tokens fetched in vain would have been due at the steady rate.
    paid_until: Option<Instant>,
    /// The newest of those.
    paid_for: u64,
}

impl Restraint {
    /// For what the app asks for. The user may have been let in a moment ago.
    pub(super) fn of_calls() -> Self {
        Self::new(3, Duration::from_secs(10))
    }

    /// For what the client repeats by itself.
    pub(super) fn of_retries() -> Self {
        Self::new(1, Duration::from_mins(5))
    }

    fn new(free: u32, longest_pause: Duration) -> Self {
        Self { free, longest_pause, futile: HashMap::default(), paid_until: None, paid_for: 0 }
    }

    /// Whether to ask for a token. A pause counts from `not_before` if that is later than its cause.
    pub(super) fn allows(
        &self,
        refused: Refused,
        not_before: Option<Instant>,
        now: Instant,
    ) -> bool {
        let is_pausing = self.futile.get(&refused.lack).is_some_and(|futile| {
            let since = not_before.map_or(futile.at, |at| at.max(futile.at));
            futile.tokens.checked_sub(self.free).is_some_and(|excess| {
                now < since + (FIRST_PAUSE * (1 << excess.min(16))).min(self.longest_pause)
            })
        });
        // Missing permissions must not keep an expired token from being replaced.
        let is_spent = refused.is_plain
            && self.paid_until.is_some_and(|until| until > now + SPACING * (BURST - 1));
        !is_pausing && !is_spent
    }

    /// The token of this generation was asked for after the refusal, and was refused too.
    pub(super) fn note(&mut self, refused: Refused, generation: u64, now: Instant) {
        if generation > self.paid_for {
            self.paid_for = generation;
            self.paid_until = Some(self.paid_until.map_or(now, |until| until.max(now)) + SPACING);
        }
        self.futile.retain(|_, futile| now < futile.at + MEMORY);
        if self.futile.len() < MOST_REMEMBERED {
            self.futile.entry(refused.lack).or_insert(Futile { tokens: 0, generation: 0, at: now });
        }
        if let Some(futile) =
            self.futile.get_mut(&refused.lack).filter(|futile| generation > futile.generation)
        {
            *futile = Futile { tokens: futile.tokens.saturating_add(1), generation, at: now };
        }
    }
}
