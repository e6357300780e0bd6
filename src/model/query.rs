//! What a list includes and how it is ordered.

use std::ops::BitOr;

/// Which optional fields an answer carries. Combine with `|`.
///
/// "Embedded" is the far side of a membership: the user in a channel's members, and the channel in
/// a user's memberships. On other routes those flags do nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Include(u8);

impl Include {
    /// Only the fields that are always there.
    pub const NONE: Self = Self(0);
    /// The object's custom data.
    pub const CUSTOM: Self = Self(1);
    /// The object's status.
    pub const STATUS: Self = Self(1 << 1);
    /// The object's kind.
    pub const KIND: Self = Self(1 << 2);
    /// The embedded side's name and other fields that are always there.
    pub const EMBEDDED: Self = Self(1 << 3);
    /// The embedded side, with its custom data.
    pub const EMBEDDED_CUSTOM: Self = Self(1 << 4 | Self::EMBEDDED.0);
    /// The embedded side, with its status.
    pub const EMBEDDED_STATUS: Self = Self(1 << 5 | Self::EMBEDDED.0);
    /// The embedded side, with its kind.
    pub const EMBEDDED_KIND: Self = Self(1 << 6 | Self::EMBEDDED.0);
    /// Everything. This is the default.
    pub const ALL: Self = Self(u8::MAX);

    pub(crate) fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitOr for Include {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A field to order a list by. On its own it means ascending.
///
/// The service disregards case and punctuation unless two texts differ in nothing else, so its
/// order is not that of Rust's strings.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SortBy {
    /// The id. In a list of memberships, the embedded user's or channel's.
    Id,
    /// The name. In a list of memberships, the embedded user's or channel's.
    Name,
    /// When the row last changed.
    Updated,
    /// The row's status.
    Status,
    /// The row's kind.
    Kind,
    /// When the embedded user or channel last changed. Memberships only.
    EmbeddedUpdated,
    /// The embedded user's or channel's status. Memberships only.
    EmbeddedStatus,
    /// The embedded user's or channel's kind. Memberships only.
    EmbeddedKind,
}

impl SortBy {
    /// Smallest first.
    pub fn asc(self) -> Sort {
        Sort { by: self, descending: false }
    }

    /// Largest first.
    pub fn desc(self) -> Sort {
        Sort { by: self, descending: true }
    }
}

/// A [`SortBy`] with a direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Sort {
    pub(crate) by: SortBy,
    pub(crate) descending: bool,
}

impl From<SortBy> for Sort {
    fn from(by: SortBy) -> Self {
        by.asc()
    }
}
