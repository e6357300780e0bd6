//! Where this client has said that it is typing.

use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::model::ChannelId;

/// A signal is renewed this long before it would run out.
const RENEWAL_MARGIN: Duration = Duration::from_millis(500);

/// When this client last said that it is typing, for each channel where that still holds.
#[derive(Default)]
pub(crate) struct OwnTyping {
    signalled: Mutex<HashMap<ChannelId, Instant>>,
}

impl OwnTyping {
    /// Records the new state, and returns whether others need to hear of it.
    pub(crate) fn change(&self, channel: &ChannelId, typing: bool, timeout: Duration) -> bool {
        let mut signalled = self.signalled.lock();
        signalled.retain(|_, at| at.elapsed() < timeout);
        if !typing {
            return signalled.remove(channel).is_some();
        }
        let due = signalled.get(channel).is_none_or(|at| at.elapsed() + RENEWAL_MARGIN >= timeout);
        signalled.extend(due.then(|| (channel.clone(), Instant::now())));
        due
    }
}
