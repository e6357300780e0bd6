//! The entities, their builders, and the conventions shared with the official Chat SDK.

mod channel;
mod client;
mod conventions;
mod conversations;
mod directory;
mod entity;
mod events;
mod history;
mod invitations;
mod live_lists;
mod members;
mod membership;
mod message;
mod own_actions;
mod presence;
mod read_state;
mod sending;
mod store;
mod typing;
mod user;
mod writes;

pub use self::{
    channel::Channel,
    client::Chat,
    conversations::Conversation,
    history::History,
    invitations::Invitation,
    membership::Membership,
    message::{Message, Reaction},
    read_state::{ReadReceipt, UnreadCount},
    user::User,
};

/// Re-exported by `crate::builders`.
pub(crate) mod builders {
    pub use super::{
        client::{Close, Connect},
        conversations::CreateConversation,
        directory::Find,
        entity::{DeleteChannel, DeleteMembership, DeleteUser, Refresh},
        events::{OnInvited, OnMessageReceived, OnObjectEvents, OnReadReceipts},
        history::GetHistory,
        invitations::{Accept, Decline, Invite, InviteMultiple},
        live_lists::{LiveMembers, LiveMemberships, LiveMessages, LoadOlder},
        members::{AddMembers, IsMember, Join, Leave, RemoveMembers},
        message::{DeleteMessage, EditText, RestoreMessage, ToggleReaction},
        presence::{IsPresent, OnPresenceChanged, WherePresent, WhoIsPresent},
        read_state::{GetReadReceipts, GetUnreadCount, GetUnreadCounts, MarkAllRead, SetLastRead},
        sending::SendText,
        typing::{OnTypingChanged, SignalTyping},
        writes::{CreateChannel, CreateUser, UpdateChannel, UpdateMembership, UpdateUser},
    };
}
