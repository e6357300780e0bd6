//! What a token can allow.

use std::{
    fmt,
    ops::{BitOr, Sub},
};

/// What a token allows on one resource. Combine with `|` and `-`. None implies another.
///
/// # What each call needs
///
/// A user's *inbox* is the channel that has their id for its name.
///
/// ## Users, channels and memberships
///
/// | To | The token needs |
/// |---|---|
/// | Connect | `GET` on the user, and also `UPDATE` if the user must be created |
/// | Read or refresh a user or a channel | `GET` on it |
/// | Create or update a user or a channel | `GET` and `UPDATE` on it |
/// | Delete a user or a channel | `DELETE` on it |
/// | Read a channel's members, invitees or read receipts | `GET` on the channel |
/// | Read a user's memberships | `GET` on the user |
/// | Join, leave or change one's own membership | `JOIN` on the channel and `GET` on the user. Grant `UPDATE` on the user too, because PubNub's documentation leaves open whether it is needed. |
/// | Add or remove members, or change another user's membership | `MANAGE` and `GET` on the channel |
/// | Call `invite` | `GET` and `JOIN` on the channel, and `WRITE` on the invitee's inbox. It writes the membership from the invitee's side, as the Chat SDK does, and uses `MANAGE` if that is refused. |
/// | Call `invite_multiple` | `MANAGE` and `GET` on the channel, and `WRITE` on each invitee's inbox |
/// | Create a direct conversation | What `invite` needs, and `UPDATE` on the channel unless it exists |
/// | Create a group conversation | What `invite_multiple` needs, `JOIN` on the channel, and `UPDATE` on it unless it exists |
///
/// ## Streams and live lists
///
/// | To | The token needs |
/// |---|---|
/// | Open the conversation list | `GET` on the user, `READ` on their inbox, and `READ` and `GET` on each channel |
/// | Follow a user or their memberships | `GET` on the user and `READ` on their inbox |
/// | Follow a channel, a membership or a member list | `READ` and `GET` on the channel |
/// | Receive invitations | `READ` on the inbox |
/// | Follow presence | `READ` on the channel and on `{channel}-pnpres` |
///
/// ## Messages
///
/// | To | The token needs |
/// |---|---|
/// | Receive messages, typing or receipts | `READ` on the channel |
/// | Read history, unread counts or who is present | `READ` on the channel |
/// | Send a text, a file, typing or a receipt | `WRITE` on the channel |
/// | Edit a message, mark it as deleted or add a reaction | `WRITE` on the channel |
/// | Restore or erase a message, remove a reaction or delete a file | `DELETE` on the channel |
/// | Edit a message back to the wording of an earlier edit, without encryption | `DELETE` on the channel |
/// | Start a thread | `UPDATE` on the thread and `WRITE` on its parent channel |
/// | Remove a thread, or erase the message that has it | `DELETE` on the channel and on the thread |
/// | Delete or restore a message that has a thread | In addition, `GET` and `UPDATE` on the thread and `WRITE` on the channel |
/// | Pin a message | `GET` and `UPDATE` on the channel |
/// | Mention a user | `WRITE` on that user's inbox |
/// | List or download files | `READ` on the channel |
/// | Register a device for pushes | `READ` on the channel |
/// | Report a message | `WRITE` on `PUBNUB_INTERNAL_MODERATION_{channel}` |
/// | Read reports | `READ` on `PUBNUB_INTERNAL_MODERATION_{channel}` |
///
/// ## Channel groups
///
/// | To | The token needs |
/// |---|---|
/// | Change a group | `MANAGE` on the group |
/// | Receive its messages | `READ` on the group. Catching up after an outage also needs `READ` on its channels. |
/// | Follow its presence | `READ` on the group and on `{group}-pnpres` |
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
