//! What keeps a preview from loading. The list does not wait for one that is hindered.

use crate::model::{ChannelId, Error};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Hindrance {
    None,
    /// Its subscription or a read fails, which says nothing of the user's right to the channel.
    Failing,
    /// The token lacks the channel, but a later one has yet to be tried.
    Refused,
    /// So does the best token that can be had.
    ShutOut,
}

impl Hindrance {
    pub(super) fn is_refusal(self) -> bool {
        matches!(self, Self::Refused | Self::ShutOut)
    }

    /// Only a subscription that succeeds ends a refusal.
    pub(super) fn after_read(self, is_failing: bool) -> Self {
        match self {
            Self::Refused | Self::ShutOut => self,
            _ if is_failing => Self::Failing,
            _ => Self::None,
        }
    }

    pub(super) fn after_subscribing(self, channel: &ChannelId, error: &Error) -> Self {
        if error.forbids(channel) && self != Self::ShutOut {
            return Self::Refused;
        }
        self.after_read(!error.is_transient())
    }
}
