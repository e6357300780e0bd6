//! The rate limiter: spaces out each channel's sends, ever further while more are waiting.

use std::time::Duration;

use crate::{
    host::Instant,
    model::{ChannelId, Map},
};

/// Uncapped, the gaps would hold a queue from a tunnel back for days.
const LONGEST_GAP: Duration = Duration::from_mins(1);

struct Pace {
    gap: Duration,
    ends: Instant,
}

pub(super) struct Pacer {
    factor: u32,
    channels: Map<ChannelId, Pace>,
}

impl Pacer {
    pub(super) fn new(factor: u32) -> Self {
        Self { factor, channels: Map::default() }
    }

    pub(super) fn next_turn(&self, channel: &ChannelId) -> Option<Instant> {
        self.channels.get(channel).map(|pace| pace.ends)
    }

    /// A send that has been ready since `ready_at` leaves now.
    pub(super) fn on_sent(
        &mut self,
        channel: &ChannelId,
        first_gap: Duration,
        ready_at: Instant,
        now: Instant,
    ) {
        let gap = match self.channels.get(channel) {
            Some(last) if ready_at <= last.ends => {
                last.gap.saturating_mul(self.factor).min(LONGEST_GAP).max(first_gap)
            }
            _ => first_gap,
        };
        self.channels.retain(|_, pace| now < pace.ends + LONGEST_GAP);
        self.channels.insert(channel.clone(), Pace { gap, ends: now + gap });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_grow_while_sends_wait_and_start_again_after_a_lull() {
        let (mut pacer, channel, start) = (Pacer::new(2), "c".into(), Instant::now());
        let mut leaves = |ready_millis| {
            let ready_at = start + Duration::from_millis(ready_millis);
            let now = pacer.next_turn(&channel).map_or(ready_at, |turn| turn.max(ready_at));
            pacer.on_sent(&channel, Duration::from_millis(200), ready_at, now);
            (now - start).as_millis()
        };
        assert_eq!([0, 0, 0, 0, 3001, 3001].map(&mut leaves), [0, 200, 600, 1400, 3001, 3201]);
        let burst = [3001; 12].map(leaves);
        assert_eq!(burst[11] - burst[10], LONGEST_GAP.as_millis());
    }
}
