//! What the engine and the things that it feeds say to each other.

use std::{any::Any, collections::BTreeSet, sync::Arc, time::Instant};

use smol_str::SmolStr;

use crate::{
    messaging::{Span, Stretch},
    model::{
        Action, ChannelId, Entry, Error, Event, Key, Listing, Map, Owner, Post, Record, Timetoken,
        UserId,
    },
    stream::Wakes,
};

/// The engine's logical clock. It tells whether a request began before or after something was learnt.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tick(pub(crate) u64);

/// Something to fetch from the service.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Read {
    /// One user or channel, by the route that needs no permission to list.
    Object(Owner),
    /// The rows with these ids.
    Rows(Listing, Vec<SmolStr>),
    /// Every membership of one user or channel.
    AllRows(Owner),
    /// The service's clock.
    Time,
    /// The service's clock, and then the messages.
    History(Span),
    Occupants(ChannelId),
}

/// What a [`Read`] found.
#[derive(Debug)]
pub(crate) enum Found {
    Rows(Listing, Map<SmolStr, Entry>),
    Time(Timetoken),
    History { as_of: Timetoken, stretch: Stretch },
    Occupants(BTreeSet<UserId>),
}

impl Found {
    pub(crate) fn rows(listing: Listing, entries: impl IntoIterator<Item = Entry>) -> Self {
        Self::Rows(listing, entries.into_iter().map(|entry| (entry.id.clone(), entry)).collect())
    }
}

/// The outcome of a write by this client. A record of `None` is a deletion.
#[derive(Debug, Clone)]
pub(crate) enum OwnWrite {
    Object(Owner, Option<Arc<Record>>),
    /// The owner is the side from which it was written, and the id is the far side's.
    Membership(Owner, SmolStr, Option<Entry>),
    Post(ChannelId, Post),
    Action {
        channel: ChannelId,
        added: bool,
        action: Action,
    },
}

/// What a follower is routed.
#[derive(Debug, Clone)]
pub(crate) enum Interest {
    /// The events of one object. Its reads are planned by the engine, in batches.
    Object(Key),
    /// The actions on one message.
    Message(ChannelId, Timetoken),
    /// Everything on these channels.
    Channels(Vec<ChannelId>),
}

/// A follower's view of the engine during one call.
pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) tick: Tick,
    pub(crate) wakes: &'a mut Wakes,
    /// Channels to start (`true`) or stop listening on, for an [`Interest::Channels`].
    pub(crate) listen: Vec<(ChannelId, bool)>,
}

/// Keeps one stream right.
pub(crate) trait Follower: Any + Send {
    fn interest(&self) -> Interest;

    fn on_start(&mut self, _now: Tick) {}

    /// From now on `channel`'s events arrive. Unless this is the `first` time, some may have been lost.
    fn on_covered(&mut self, channel: &ChannelId, first: bool, context: &mut Context);

    fn on_event(&mut self, event: &Event, context: &mut Context);

    /// `started` is when the write began.
    fn on_write(&mut self, _started: Tick, _write: &OwnWrite, _context: &mut Context) {}

    /// The periodic re-read is due.
    fn on_reread(&mut self, _context: &mut Context) {}

    fn needs_read(&self) -> bool {
        false
    }

    /// Called once a read may start. At most one is in flight for each follower.
    fn start_read(&mut self, _now: Instant) -> Option<Read> {
        None
    }

    fn on_read(&mut self, _started: Tick, _found: &Found, _context: &mut Context) {}

    /// The read is repeated after a pause if it is still needed.
    fn on_read_failed(&mut self, _error: &Error, _context: &mut Context) {}

    /// Whether a call that waits for this follower may return, given that its channels are covered.
    fn is_loaded(&self) -> bool {
        true
    }

    fn timer(&self) -> Option<Instant> {
        None
    }

    fn on_timer(&mut self, _context: &mut Context) {}
}
