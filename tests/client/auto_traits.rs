//! Auto traits are API too. These are checked by compiling.

use std::fmt::Debug;

use pubnub_chat::{builders::*, *};

const fn shareable<T: Send + Sync + Unpin + Debug + 'static>() {}

const fn spawnable<
    T: IntoFuture<IntoFuture: Send + 'static> + Send + Sync + Unpin + Debug + 'static,
>() {
}

macro_rules! each {
    ($check:ident: $($kind:ty),*) => { $(const _: () = $check::<$kind>();)* };
}

each!(shareable: Chat, Config, Objects, User, Channel, Membership, Message, Error, Status, Gap, Filter, Custom);
each!(shareable: UserData, ChannelData, MembershipData, ObjectEvent, Page<User>, History, Conversation, Invitation);
each!(shareable: Updates<User>, LiveList<Membership>, Paged<Message>, LocalServer, LocalServerBuilder, Faults);
each!(spawnable: Connect, Close, CreateUser, UpdateUser, CreateChannel, UpdateChannel, UpdateMembership, DeleteUser, DeleteChannel, DeleteMembership);
each!(spawnable: Find<User>, Refresh<User>, ListRequest<User>, CreateConversation<Conversation>, Join, Leave);
each!(spawnable: AddMembers, Invite, LiveMembers, LiveMemberships, LiveMessages, SendText, GetHistory);
each!(spawnable: GetObject<UserData>, SetUser, SetChannel, RemoveObject, ManageMemberships<UserId>);
each!(shareable: ConversationSummary, Outgoing, TimelineItem, UnreadCount, LiveList<ConversationSummary>, LiveList<TimelineItem>);
each!(spawnable: LiveConversations, ChangeSetting, LiveTimeline, QueueText, Sent, Retry, Cancel, CloseAndListUnsent, ClearStore, GetUnreadCounts);
each!(shareable: SearchResults, DownloadedHistory);
each!(spawnable: SearchMessages, DownloadHistory);
each!(shareable: Draft, Suggestion, Link, Element, Quote, Mention, Report, Restriction, ChannelEvent, History<Mention>);
each!(spawnable: GetSuggestions, SaveDraft, GetSavedDraft, EmitCustomEvent, OnCustomEvent<u8>, GetHistory<Report>, OnMentioned, PinMessage, RemoveThread, EraseMessage, MuteUser, UnmuteUser, UnpinMessage, SetRestrictions);
each!(shareable: Token, Grant, Permissions, Attachment, SharedFile, ChannelGroup, PushDevice, RecordedPush, Encryption);
each!(spawnable: GrantToken, RevokeToken, Download, GetFiles, DeleteFile, AddGroupChannels, RegisterPushChannels);
