//! Object events as the raw API shows them.

use std::sync::Arc;

use super::{
    Change, ChannelData, ChannelId, Field, Key, MembershipData, Timetoken, UserData, UserId,
};

/// A change to a user, channel or membership, as the service announced it.
///
/// A `set` event is a patch: its record holds only the fields that the write named. Use
/// [`changes`](Self::changes) to tell a cleared field from an untouched one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ObjectEvent {
    channel: ChannelId,
    timetoken: Timetoken,
    change: ObjectChange,
    fields: Vec<Field>,
}

/// Which object changed, and how. Creating and updating both count as setting.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum ObjectChange {
    /// A user was created or updated.
    UserSet(UserData),
    /// A user was deleted.
    UserDeleted(UserId),
    /// A channel was created or updated.
    ChannelSet(ChannelData),
    /// A channel was deleted.
    ChannelDeleted(ChannelId),
    /// A membership was created or updated. Its user and channel hold only their ids.
    MembershipSet(MembershipData),
    /// A membership was deleted.
    MembershipDeleted(UserId, ChannelId),
}

impl ObjectEvent {
    pub(crate) fn new(channel: ChannelId, timetoken: Timetoken, key: Key, change: &Change) -> Self {
        let (record, fields) = match change {
            Change::Set(patch) => {
                (Some(Arc::new(patch.values.clone())), patch.named().iter().collect())
            }
            Change::Delete => (None, Vec::new()),
        };
        let change = match (key, record) {
            (Key::User(id), None) => ObjectChange::UserDeleted(id),
            (Key::User(id), record) => ObjectChange::UserSet(UserData::new(id, record)),
            (Key::Channel(id), None) => ObjectChange::ChannelDeleted(id),
            (Key::Channel(id), record) => ObjectChange::ChannelSet(ChannelData::new(id, record)),
            (Key::Membership(user, channel), None) => {
                ObjectChange::MembershipDeleted(user, channel)
            }
            (Key::Membership(user, channel), Some(record)) => {
                ObjectChange::MembershipSet(MembershipData::new(
                    UserData::new(user, None),
                    ChannelData::new(channel, None),
                    record,
                ))
            }
        };
        Self { channel, timetoken, change, fields }
    }

    /// What happened.
    pub fn change(&self) -> &ObjectChange {
        &self.change
    }

    /// Whether the event sets or clears `field`.
    pub fn changes(&self, field: Field) -> bool {
        self.fields.contains(&field)
    }

    /// The channel on which the event first arrived.
    pub fn channel(&self) -> &ChannelId {
        &self.channel
    }

    /// When the event was published, which is a little after the write.
    pub fn timetoken(&self) -> Timetoken {
        self.timetoken
    }
}
