//! The entities and their builders.

mod backend;
pub(crate) mod client;
mod conversations;
mod drafts;
mod entities;
mod ledger;
mod members;
pub(crate) mod messages;
mod moderation;
mod platform;
mod presence;

#[cfg(fuzzing)]
pub(crate) use self::backend::fuzz::request as fuzz_request;
#[cfg(feature = "offline")]
pub use self::messages::{downloading::DownloadedHistory, searching::SearchResults};
pub use self::{
    backend::{
        Backend,
        policy::{Operation, OperationKind},
    },
    client::chat::Chat,
    conversations::{
        creating::Conversation, live::ConversationSummary, read_state::ReadReceipt,
        unread::UnreadCount,
    },
    drafts::{draft::Draft, suggestions::Suggestion},
    entities::{channel::Channel, membership::Membership, user::User},
    members::invitations::Invitation,
    messages::{
        events::ChannelEvent,
        files::SharedFile,
        history::History,
        mentions::Mention,
        message::{Message, Reaction},
        outgoing::Outgoing,
        queued_changes::{ChangeKind, QueuedChange},
        quoting::Quote,
        timeline::TimelineItem,
    },
    moderation::{reports::Report, restrictions::Restriction},
    platform::{groups::ChannelGroup, sign_out::SignedOut},
};

/// Re-exported by `crate::builders`.
pub(crate) mod builders {
    #[cfg(feature = "offline")]
    pub use super::client::lifecycle::ClearStore;
    #[cfg(feature = "offline")]
    pub use super::messages::{downloading::DownloadHistory, searching::SearchMessages};
    pub use super::{
        backend::{AdmitMembers, DeleteConversation, HandleRequest},
        client::{
            background::KeepTrying,
            lifecycle::{Close, Connect},
            renewal::RefreshToken,
        },
        conversations::{
            creating::CreateConversation,
            live::LiveConversations,
            read_state::{GetReadReceipts, MarkAllRead, OnReadReceipts, SetLastRead},
            settings::ChangeSetting,
            unread::{GetUnreadCount, GetUnreadCounts},
        },
        drafts::{
            saving::{GetSavedDraft, SaveDraft},
            suggestions::GetSuggestions,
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
            changes::{DeleteMessage, RestoreMessage},
            editing::EditText,
            erasing::EraseMessage,
            events::{EmitCustomEvent, OnCustomEvent},
            files::{DeleteFile, Download, GetFiles},
            history::GetHistory,
            live::{LiveMessages, LoadOlder},
            mentions::OnMentioned,
            outgoing::{Cancel, CloseAndListUnsent, EditOutgoing, QueueText, Retry, Sent},
            pins::{PinMessage, UnpinMessage},
            queued_changes::{Applied, Enqueue},
            reactions::{SetReaction, ToggleReaction},
            receiving::OnMessageReceived,
            sending::SendText,
            threads::RemoveThread,
            timeline::{LiveTimeline, LoadNewer},
        },
        moderation::{
            mutes::{MuteUser, UnmuteUser},
            reports::{OnMessageReported, ReportMessage},
            restrictions::{OnRestrictionChanged, SetRestrictions},
        },
        platform::{
            groups::{
                AddGroupChannels, DeleteGroup, ListGroupChannels, OnGroupPresenceChanged,
                RemoveGroupChannels, WhoIsInGroup,
            },
            push::{GetPushChannels, RegisterPushChannels, UnregisterPushChannels},
            sign_out::SignOut,
            tokens::{GrantToken, RevokeToken},
        },
        presence::{
            occupants::{IsPresent, OnPresenceChanged, WherePresent, WhoIsPresent},
            typing::{OnTypingChanged, SignalTyping},
        },
    };
}
