//! The durable side of the outbox.

use std::{sync::Arc, time::SystemTime};

use futures_util::future::BoxFuture;
use smol_str::SmolStr;

use crate::{
    model::{ChannelId, Content, Error, Result, Timetoken},
    unsent::Unsent,
};

/// One change to what is still to be sent.
#[derive(Debug, Clone)]
pub(crate) enum JournalEntry {
    /// It is new, or is to be tried again.
    Queued(Arc<Unsent>),
    /// A publish begins at this time, or the last one certainly did not arrive.
    Attempted(SmolStr, Option<SystemTime>),
    /// It is out, and those whom it mentions have yet to be told.
    Sent(SmolStr, Timetoken),
    /// It is new, and only its mentions are to go out, for the message with this timetoken.
    FollowUp(Arc<Unsent>, Timetoken),
    Failed(SmolStr, Error),
    Removed(SmolStr),
    /// A read position waits to be written, or no longer does.
    Position(ChannelId, Option<Timetoken>),
}

pub(crate) trait Journal: Send + Sync {
    /// Entries are written in the order of the calls. The future tells when this one is durable.
    fn write(&self, entry: JournalEntry) -> BoxFuture<'static, Result<()>>;
}

#[derive(Debug, Clone)]
pub(crate) struct StoredSend {
    pub(crate) id: SmolStr,
    pub(crate) channel: ChannelId,
    pub(crate) content: Content,
    pub(crate) queued_at: SystemTime,
    /// Set if a publish may have arrived.
    pub(crate) attempted_at: Option<SystemTime>,
    pub(crate) sent_at: Option<Timetoken>,
    pub(crate) failure: Option<Error>,
}

/// What an earlier run left unsent.
#[derive(Debug, Clone, Default)]
pub(crate) struct Recovered {
    /// In the order of queueing.
    pub(crate) sends: Vec<StoredSend>,
    pub(crate) positions: Vec<(ChannelId, Timetoken)>,
}
