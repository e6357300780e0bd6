//! What a token can allow.

use std::{
    fmt,
    ops::{BitOr, Sub},
};

/// What a token allows on one resource. Combine with `|` and `-`. None implies another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Permissions(u8);

impl Permissions {
    /// Subscribing, history, presence, downloads and push registration.
    pub const READ: Self = Self(1);
    /// Publishing, signalling, adding message actions and sending files.
    pub const WRITE: Self = Self(2);
    /// Changing a channel's members, or a group's channels.
    pub const MANAGE: Self = Self(4);
    /// Deleting the object and, on a channel, its messages, message actions and files.
    pub const DELETE: Self = Self(8);
    /// Reading the object and its memberships.
    pub const GET: Self = Self(32);
    /// Creating and changing the object.
    pub const UPDATE: Self = Self(64);
    /// Writing a membership of the channel from the user's side.
    pub const JOIN: Self = Self(128);

    /// All of these, which only a channel can have.
    pub const ALL: Self = Self(
        Self::READ.0
            | Self::WRITE.0
            | Self::MANAGE.0
            | Self::DELETE.0
            | Self::GET.0
            | Self::UPDATE.0
            | Self::JOIN.0,
    );

    const NAMED: [(Self, &str); 7] = [
        (Self::READ, "READ"),
        (Self::WRITE, "WRITE"),
        (Self::MANAGE, "MANAGE"),
        (Self::DELETE, "DELETE"),
        (Self::GET, "GET"),
        (Self::UPDATE, "UPDATE"),
        (Self::JOIN, "JOIN"),
    ];

    /// Whether it allows all that `other` does.
    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// As `|`, for constants.
    pub(crate) const fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Leaves out the bits that have no meaning.
    pub(crate) fn from_bits(bits: u8) -> Self {
        Self(bits & Self::ALL.0)
    }

    pub(crate) fn bits(self) -> u8 {
        self.0
    }
}

impl BitOr for Permissions {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.and(other)
    }
}

impl Sub for Permissions {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl fmt::Debug for Permissions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let held = Self::NAMED.into_iter().filter(|(permission, _)| self.contains(*permission));
        write!(f, "Permissions({})", held.map(|(_, name)| name).collect::<Vec<_>>().join(" | "))
    }
}
