//! Users, channels, memberships and messages on PubNub, with update streams and live lists that
//! catch up by themselves after an outage. This is not an official PubNub product.
//!
//! Start with the guide [Build a chat app](manual::build_a_chat_app), and then read
//! [Going to production](manual::going_to_production). The [`manual`] has a page for each topic.
//!
//! ```
//! use pubnub_chat::{Chat, LocalServer};
//!
//! # #[tokio::main] async fn main() -> pubnub_chat::Result<()> {
//! let server = LocalServer::start().await?;
//! // On PubNub: Config::new(subscribe_key, "alice").publish_key(publish_key)
//! let chat = Chat::connect(server.config("alice")).await?;
//!
//! let room = chat.create_channel("support").name("Support").await?;
//! let mine = room.join().await?;
//! let mut updates = mine.on_updated();
//! mine.update().status("away").await?;
//! assert_eq!(updates.next().await.unwrap().status(), Some("away"));
//! # Ok(()) }
//! ```
//!
//! | To | Start at |
//! |---|---|
//! | Connect | [`Config`], [`Chat`] |
//! | Read and change things | [`User`], [`Channel`], [`Membership`], [`Message`] |
//! | Follow changes | [`Updates`], [`LiveList`], [`Status`] |
//! | Call from a frame loop | [`Chat::spawn`], [`Chat::keep_trying`] |
//! | List conversations, and send offline | [`Chat::live_conversations`], [`Channel::queue_text`] |
//! | Write with mentions and links | [`Draft`], [`Message::elements`] |
//! | Sign users in and out | [`Backend`], [`Config::backend`], [`Chat::sign_out`] |
//! | Send files | [`Attachment`] |
//! | Search messages | `Chat::search_messages`, under the feature `offline` |
//! | Filter and page | [`Filter`], [`Page`], [`Paged`] |
//! | Use App Context without the chat conventions | [`Objects`] |
//! | Run with no account | `LocalServer`, under the feature `local` |
//!
//! A call that makes a request returns one of the [`builders`], which takes options and is then
//! awaited. A stream that starts from a snapshot, such as [`User::on_updated`], returns at once.
//! Any other is awaited until it is subscribed.

// The helpers of TLS and the WebSocket. The native build still reports what is unused everywhere.
#![cfg_attr(target_family = "wasm", allow(dead_code, unused_imports))]

mod awaitable;
mod backend_format;
mod chat;
mod cipher;
mod codec;
mod config;
mod conventions;
mod host;

#[cfg(fuzzing)]
pub mod fuzzing;
mod live;
#[cfg(feature = "local")]
mod local;
#[cfg(any(doc, doctest))]
pub mod manual;
mod model;
mod outbox;
mod realtime;
mod rest;
#[cfg(test)]
mod simulation;
mod store;
mod stream;
mod transport;
mod unsent;

#[cfg(feature = "offline")]
pub use self::chat::{DownloadedHistory, SearchResults};
#[cfg(feature = "local")]
pub use self::local::{Faults, LocalServer, LocalServerBuilder, RecordedPush, Route};
pub use self::{
    chat::{
        Backend, ChangeKind, Channel, ChannelEvent, ChannelGroup, Chat, Conversation,
        ConversationSummary, Draft, History, Invitation, Membership, Mention, Message, Operation,
        OperationKind, Outgoing, QueuedChange, Quote, Reaction, ReadReceipt, Report, Restriction,
        SharedFile, SignedOut, Suggestion, TimelineItem, UnreadCount, User,
    },
    config::Config,
    model::{
        ApnsEnvironment, Attachment, ChannelData, ChannelId, ConnectionState, Cursor, Custom,
        Element, Encryption, Error, ErrorDetail, ErrorKind, Field, Filter, FilterValue, Gap,
        GapCause, Grant, Include, Link, MembershipData, ObjectChange, ObjectEvent, Page,
        Permissions, PushDevice, Resource, Result, SendState, Sort, SortBy, Status, Timetoken,
        Token, UserData, UserId,
    },
    rest::objects::{MembershipEntry, Objects},
    stream::{ListDiff, LiveList, Paged, Updates},
};

/// What calls return before they are awaited. You seldom need to name these types.
///
/// A builder owns its data, so it can be stored, sent to another thread or spawned. Its setters
/// never fail: bad input is reported at the await, before any request.
pub mod builders {
    pub use crate::{
        chat::builders::*,
        model::{EmbeddedFields, FilterField},
        rest::objects::{
            GetObject, ListRequest, ManageMemberships, RemoveObject, SetChannel, SetUser,
        },
    };
}
