//! Where this client has said that it is typing.

use std::time::Duration;

use parking_lot::Mutex;

use crate::{
    host::{self, Instant},
    model::{ChannelId, Map},
};

/// A signal is renewed this long before it would run out.
const RENEWAL_MARGIN: Duration = Duration::from_millis(500);

struct Signal {
    at: Instant,
    /// A message has ended it for this crate's readers, though not for the official SDK's.
    ended_by_message: bool,
}

/// The last signal on each channel where it still holds.
#[derive(Default)]
pub(crate) struct OwnTyping {
    signals: Mutex<Map<ChannelId, Signal>>,
}

impl OwnTyping {
    /// Records the new state, and returns whether others need to hear of it.
    pub(crate) fn change(&self, channel: &ChannelId, typing: bool, timeout: Duration) -> bool {
        let mut signals = self.signals.lock();
        signals.retain(|_, signal| host::elapsed(signal.at) < timeout);
        if !typing {
            return signals.remove(channel).is_some();
        }
        let due = signals.get(channel).is_none_or(|signal| {
            signal.ended_by_message || host::elapsed(signal.at) + RENEWAL_MARGIN >= timeout
        });
        signals.extend(
            due.then(|| (channel.clone(), Signal { at: host::now(), ended_by_message: false })),
        );
        due
    }

    pub(crate) fn on_sent(&self, channel: &ChannelId) {
        if let Some(signal) = self.signals.lock().get_mut(channel) {
            signal.ended_by_message = true;
        }
    }
}
