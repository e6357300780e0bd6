//! What the outbox asks its driver to do.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use tokio::sync::oneshot;

use super::Mode;
use crate::{
    host::Instant,
    model::{ChannelId, Result, Timetoken},
    store::JournalEntry,
    unsent::Unsent,
};

/// Hears when something is durable.
pub(crate) type Receipt = oneshot::Sender<Result<()>>;

pub(crate) enum Job {
    Record(JournalEntry, Option<Receipt>),
    Publish {
        send: Arc<Unsent>,
        mode: Mode,
    },
    /// Finds out whether the service can be reached.
    Probe(Arc<Unsent>),
    /// Searches history for a send whose answer was lost.
    Look(Arc<Unsent>, Attempt),
    /// Whatever the chat does once a message is out.
    FollowUp(Arc<Unsent>, Timetoken),
    WritePosition(ChannelId, Timetoken),
    /// Answers once every earlier record has been handed to the journal.
    Barrier(Receipt),
}

/// When a publish began, on both clocks: one stops in a suspend, and the other can be set.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Attempt {
    pub(crate) began: Instant,
    pub(crate) by_wall_clock: SystemTime,
}

impl Attempt {
    /// No less than the time since it began.
    pub(crate) fn age(self, now: Instant, wall_clock: SystemTime) -> Duration {
        let by_wall_clock = wall_clock.duration_since(self.by_wall_clock).unwrap_or(Duration::MAX);
        now.saturating_duration_since(self.began).max(by_wall_clock)
    }
}
