//! What a user can switch on for one conversation or thread.

use serde::{Deserialize, Serialize};

use super::ChannelId;

/// Its JSON is part of the outbox's format, and of what the service stores.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Switch {
    Starred,
    Archived,
    Muted,
    MarkedUnread,
    /// The user has left this thread, so no earlier notice makes them follow it again.
    Unfollowed,
}

impl Switch {
    /// Whether it matters when it was last switched on.
    pub(crate) fn is_timed(self) -> bool {
        matches!(self, Self::MarkedUnread | Self::Unfollowed)
    }
}

/// One switch of one channel.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Setting {
    pub(crate) channel: ChannelId,
    pub(crate) switch: Switch,
}

impl Setting {
    pub(crate) fn new(channel: &ChannelId, switch: Switch) -> Self {
        Self { channel: channel.clone(), switch }
    }
}

/// The switches that are on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Switches(u8);

impl Switches {
    pub(crate) fn has(self, switch: Switch) -> bool {
        self.with(switch, true) == self
    }

    pub(crate) fn without(self, switch: Switch) -> Self {
        Self(self.0 & !Self::default().with(switch, true).0)
    }

    /// With `switch` added, if it `is_on`.
    pub(crate) fn with(self, switch: Switch, is_on: bool) -> Self {
        Self(self.0 | u8::from(is_on) << switch as u8)
    }
}
