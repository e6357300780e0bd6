//! What tells users, channels and memberships apart. All other code treats them alike.

/// A text field: its name, on the wire and in SQL, and its greatest length in characters.
pub(super) type Field = (&'static str, usize);

const NAME: Field = ("name", 2048);
const TYPE: Field = ("type", 50);
const STATUS: Field = ("status", 50);

pub(super) const MEMBERSHIP_FIELDS: &[Field] = &[TYPE, STATUS];

/// A user or a channel.
pub(in crate::local) struct Kind {
    /// Its name in events, in membership rows and as a column of `memberships`.
    pub(super) wire: &'static str,
    pub(super) title: &'static str,
    pub(super) table: &'static str,
    pub(super) fields: &'static [Field],
    /// The other side of its memberships.
    pub(super) other: &'static Kind,
}

pub(in crate::local) static USER: Kind = Kind {
    wire: "uuid",
    title: "User",
    table: "users",
    fields: &[NAME, ("externalId", 2048), ("profileUrl", 2048), ("email", 320), TYPE, STATUS],
    other: &CHANNEL,
};

pub(in crate::local) static CHANNEL: Kind = Kind {
    wire: "channel",
    title: "Channel",
    table: "channels",
    fields: &[NAME, ("description", 2048), TYPE, STATUS],
    other: &USER,
};

impl Kind {
    pub(super) fn is_user(&self) -> bool {
        self.wire == USER.wire
    }
}
