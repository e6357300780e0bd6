//! The four lists of App Context, and their rows.

use std::sync::Arc;

use smol_str::SmolStr;

use super::{ChannelData, ChannelId, Key, MembershipData, Record, Result, UserData, UserId};

/// A user or a channel: an object with an id of its own, and a list of memberships.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Owner {
    User(UserId),
    Channel(ChannelId),
}

impl Owner {
    pub(crate) fn id(&self) -> &SmolStr {
        match self {
            Self::User(id) => &id.0,
            Self::Channel(id) => &id.0,
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::User(id) => id.check(),
            Self::Channel(id) => id.check(),
        }
    }

    pub(crate) fn check_writable(&self) -> Result<()> {
        match self {
            Self::User(id) => id.check_writable(),
            Self::Channel(id) => id.check_writable(),
        }
    }

    pub(crate) fn key(&self) -> Key {
        match self.clone() {
            Self::User(id) => Key::User(id),
            Self::Channel(id) => Key::Channel(id),
        }
    }

    /// The far side of this owner's membership with the row id `id`.
    pub(crate) fn far_side(&self, id: &SmolStr) -> Self {
        match self {
            Self::User(_) => Self::Channel(ChannelId(id.clone())),
            Self::Channel(_) => Self::User(UserId(id.clone())),
        }
    }

    pub(crate) fn membership(&self, id: &SmolStr) -> Key {
        match self.clone() {
            Self::User(user) => Key::Membership(user, ChannelId(id.clone())),
            Self::Channel(channel) => Key::Membership(UserId(id.clone()), channel),
        }
    }

    /// A row of this owner's list as a whole membership. The owner has only its id.
    pub(crate) fn membership_data(&self, entry: Entry) -> MembershipData {
        let (user, channel) = match self.clone() {
            Self::User(id) => {
                (UserData::new(id, None), ChannelData::new(ChannelId(entry.id), entry.side))
            }
            Self::Channel(id) => {
                (UserData::new(UserId(entry.id), entry.side), ChannelData::new(id, None))
            }
        };
        MembershipData::new(user, channel, entry.record)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Listing {
    Users,
    Channels,
    Memberships(Owner),
}

/// One row of any [`Listing`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Entry {
    /// For a membership, the id of its far side. Empty if the service sent none.
    pub(crate) id: SmolStr,
    pub(crate) record: Arc<Record>,
    /// A membership's far side, if it was embedded and has metadata.
    pub(crate) side: Option<Arc<Record>>,
}

impl Entry {
    pub(crate) fn into_user(self) -> UserData {
        UserData::new(UserId(self.id), Some(self.record))
    }

    pub(crate) fn into_channel(self) -> ChannelData {
        ChannelData::new(ChannelId(self.id), Some(self.record))
    }
}
