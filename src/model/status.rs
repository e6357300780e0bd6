//! The health of a client's streams and sends.

use std::fmt;

use super::{ChannelId, Error};

/// Where the subscription stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ConnectionState {
    /// Nothing is watched, so nothing is subscribed.
    Idle,
    /// The first subscription is being set up.
    Connecting,
    /// Events are flowing. Some channels may still be refused.
    Connected,
    /// The service cannot be reached. The client tries for ever, and catches up afterwards.
    Reconnecting,
    /// Every watched channel is refused, as when the token has expired.
    Denied,
    /// The client was closed, and its streams have ended.
    Closed,
    /// [`Chat::pause`](crate::Chat::pause) has stopped the subscription.
    Paused,
}

/// A snapshot of the health of a client's streams.
#[derive(Debug, Clone)]
pub struct Status {
    pub(crate) state: ConnectionState,
    pub(crate) catching_up: bool,
    pub(crate) refused: Vec<ChannelId>,
    pub(crate) error: Option<Error>,
}

impl Status {
    /// Where the subscription stands.
    pub fn state(&self) -> ConnectionState {
        self.state
    }

    /// Whether some stream is new or may have lost events, and has yet to be read from the service.
    pub fn is_catching_up(&self) -> bool {
        self.catching_up
    }

    /// The channels that the service refuses. They are set aside and tried again now and then. A
    /// channel group is listed with a colon before its id.
    pub fn refused_channels(&self) -> &[ChannelId] {
        &self.refused
    }

    /// Why subscribing or re-reading is failing, for as long as it is.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }

    /// Errors count as equal when their kinds are, so that each retry is not news.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        let class = |error: &Error| (error.kind(), error.is_signed_out());
        let summary = |status: &Self| (status.state, status.catching_up, status.error().map(class));
        summary(self) == summary(other) && self.refused == other.refused
    }
}

/// Why a stream of events may have skipped some.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum GapCause {
    /// An outage or an overflow may have lost events of a kind that the service does not store.
    NotStored,
    /// History is switched off, refused, or lacks messages that it should have.
    HistoryUnavailable,
    /// More messages were missed than [`Config::refill_limit`](crate::Config::refill_limit).
    TooLong,
    /// The reader fell too far behind, and the oldest unread events were dropped.
    SlowReader,
}

impl fmt::Display for GapCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotStored => "the connection was interrupted or overflowed",
            Self::HistoryUnavailable => "history is unavailable",
            Self::TooLong => "too many were missed to fetch",
            Self::SlowReader => "the reader fell behind",
        })
    }
}

/// Stands in a stream of events where some may be missing. The stream goes on after it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("events may be missing here: {cause}")]
pub struct Gap {
    pub(crate) cause: GapCause,
}

impl Gap {
    /// Why the events could not be delivered.
    pub fn cause(&self) -> GapCause {
        self.cause
    }
}

/// How far a queued message has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SendState {
    /// It waits for its turn, for the network or for a token.
    Queued,
    /// Its request is under way.
    Sending,
    /// Its answer was lost. It is sent again only if history turns out not to have it.
    Unconfirmed,
    /// The service has it.
    Sent,
    /// It was refused, and is not tried again unless you ask. Or it was cancelled, which is final: its
    /// error then has the kind [`Cancelled`](crate::ErrorKind::Cancelled).
    Failed,
}
