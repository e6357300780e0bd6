//! Changes that can wait in the outbox. Each names a state, so bringing it about twice is harmless.

use serde::{Deserialize, Serialize};

use super::{ActionKind, Switch, Timetoken};

/// Its JSON is part of the outbox's format.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Intent {
    /// The value is the action's, before any encryption.
    Edit {
        message: Timetoken,
        value: String,
    },
    Delete {
        message: Timetoken,
    },
    React {
        message: Timetoken,
        value: String,
        is_on: bool,
    },
    Set {
        switch: Switch,
        is_on: bool,
    },
}

impl Intent {
    /// The message that it changes, unless it is a setting.
    pub(crate) fn message(&self) -> Option<Timetoken> {
        match self {
            Self::Edit { message, .. } | Self::Delete { message } | Self::React { message, .. } => {
                Some(*message)
            }
            Self::Set { .. } => None,
        }
    }

    pub(crate) fn action_kind(&self) -> Option<ActionKind> {
        match self {
            Self::Edit { .. } => Some(ActionKind::Edit),
            Self::Delete { .. } => Some(ActionKind::Delete),
            Self::React { .. } => Some(ActionKind::Reaction),
            Self::Set { .. } => None,
        }
    }

    /// Whether the later of the two makes the earlier needless, on one channel.
    pub(crate) fn has_subject_of(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Set { switch, .. }, Self::Set { switch: other, .. }) => switch == other,
            (Self::React { value, .. }, Self::React { value: other, .. })
                if !is_same_reaction(value, other) =>
            {
                false
            }
            _ => (self.message(), self.action_kind()) == (other.message(), other.action_kind()),
        }
    }

    pub(crate) fn is_unread_mark(&self) -> bool {
        matches!(self, Self::Set { switch: Switch::MarkedUnread, .. })
    }
}

/// Keyboards differ in whether they add a variation selector to an emoji.
pub(crate) fn plain_reaction(reaction: &str) -> impl Iterator<Item = char> {
    reaction.chars().filter(|c| !matches!(c, '\u{fe0e}' | '\u{fe0f}'))
}

pub(crate) fn is_same_reaction(one: &str, other: &str) -> bool {
    plain_reaction(one).eq(plain_reaction(other))
}
