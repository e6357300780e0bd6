//! The entities, their builders, and the conventions shared with the official Chat SDK.

mod client;
pub(crate) mod conventions;
pub(crate) mod conversations;
mod entities;
mod members;
mod messages;
mod presence;

pub use self::{
    client::chat::Chat,
    conversations::{
        creating::Conversation, live::ConversationSummary, read_state::ReadReceipt,
        unread::UnreadCount,
    },
    entities::{channel::Channel, membership::Membership, user::User},
    members::invitations::Invitation,
    messages::{
        history::History,
        message::{Message, Reaction},
        outgoing::Outgoing,
        timeline::TimelineItem,
    },
};

/// Re-exported by `crate::builders`.
pub(crate) mod builders {
    #[cfg(feature = "offline")]
    pub use super::client::lifecycle::ClearStore;
    pub use super::{
        client::lifecycle::{Close, Connect},
        conversations::{
            creating::CreateConversation,
            live::LiveConversations,
            read_state::{GetReadReceipts, MarkAllRead, OnReadReceipts, SetLastRead},
            unread::{GetUnreadCount, GetUnreadCounts},
        },
        entities::{
            directory::Find,
            entity::{DeleteChannel, DeleteMembership, DeleteUser, Refresh},
            object_events::OnObjectEvents,
            writes::{CreateChannel, CreateUser, UpdateChannel, UpdateMembership, UpdateUser},
        },
        members::{
            bulk::{AddMembers, RemoveMembers},
            invitations::{Accept, Decline, Invite, InviteMultiple, OnInvited},
            joining::{Join, Leave},
            lists::IsMember,
            live::{LiveMembers, LiveMemberships},
        },
        messages::{
            changes::{DeleteMessage, EditText, RestoreMessage, ToggleReaction},
            history::GetHistory,
            live::{LiveMessages, LoadOlder},
            outgoing::{Cancel, CloseAndListUnsent, QueueText, Retry, Sent},
            receiving::OnMessageReceived,
            sending::SendText,
            timeline::LiveTimeline,
        },
        presence::{
            occupants::{IsPresent, OnPresenceChanged, WherePresent, WhoIsPresent},
            typing::{OnTypingChanged, SignalTyping},
        },
    };
}
