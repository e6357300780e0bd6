//! Chat entities over PubNub.

mod awaitable;
mod chat;
mod config;
mod error;
#[cfg(fuzzing)]
pub mod fuzzing;
mod live;
#[cfg(feature = "local")]
mod local;
mod messaging;
mod model;
mod objects;
mod realtime;
mod stream;
mod transport;

#[cfg(feature = "local")]
pub use self::local::{Faults, LocalServer, LocalServerBuilder, Route};
pub use self::{
    chat::{
        Channel, Chat, Conversation, History, Invitation, Membership, Message, Reaction,
        ReadReceipt, UnreadCount, User,
    },
    config::Config,
    error::{Error, ErrorDetail, ErrorKind, Result},
    model::{
        ChannelData, ChannelId, ConnectionState, Cursor, Custom, Field, Filter, FilterValue, Gap,
        GapCause, Include, MembershipData, ObjectChange, ObjectEvent, Page, Sort, SortBy, Status,
        Timetoken, UserData, UserId,
    },
    objects::{MembershipEntry, Objects},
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
        objects::{GetObject, ListRequest, ManageMemberships, RemoveObject, SetChannel, SetUser},
    };
}
