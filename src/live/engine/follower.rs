//! What the engine and the things that it feeds say to each other.

use std::{any::Any, sync::Arc, time::Duration};

use smol_str::SmolStr;

use super::read::{Found, Read, Want};
use crate::{
    host::Instant,
    model::{
        Action, ChannelId, Entry, Error, Event, Key, Owner, Post, Record, SendState, Timetoken,
        UserId,
    },
    stream::Wakes,
    unsent::Unsent,
};

/// The engine's clock. No two calls share a tick, so it tells whether a request began before or after
/// something was learnt. It keeps pace with the nanoseconds since the engine's first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tick(pub(crate) u64);

impl Tick {
    pub(crate) fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(span.as_nanos()).unwrap_or(u64::MAX)))
    }
}

/// The outcome of a write by this client. A record of `None` is a deletion.
#[derive(Debug, Clone)]
pub(crate) enum OwnWrite {
    Object(Owner, Option<Arc<Record>>),
    /// The owner is the side from which it was written, and the id is the far side's.
    Membership(Owner, SmolStr, Option<Entry>),
    Post(ChannelId, Post),
    Erased(ChannelId, Timetoken),
    Action {
        channel: ChannelId,
        added: bool,
        action: Action,
    },
}

/// News from this client itself that is not a write to the service.
#[derive(Debug, Clone)]
pub(crate) enum Notice {
    /// The service may be reachable again.
    Online,
    /// A queued message has this state, or has left the outbox.
    Unsent(Arc<Unsent>, Option<SendState>),
    /// A read position waits to be written, or no longer does.
    UnsentPosition(ChannelId, Option<Timetoken>),
    /// The user is looking at this channel's messages.
    Opened(ChannelId),
    /// Someone has been muted or unmuted.
    Mutes,
}

/// What a follower is routed.
#[derive(Debug, Clone)]
pub(crate) enum Interest {
    /// The events of one object.
    Object(Key),
    /// The actions on one message.
    Message(ChannelId, Timetoken),
    /// Everything on these channels.
    Channels(Vec<ChannelId>),
    /// This user's messages on whatever channels others have subscribed to.
    Publisher(UserId),
}

/// Names a follower inside another. The engine serves it like any other, and tells its parent.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Part {
    pub(crate) channel: ChannelId,
    /// Tells the parts of one channel apart.
    pub(crate) role: u8,
}

/// What a follower asks the engine to do once its method has returned.
pub(crate) enum Effect {
    /// Starts (`true`) or stops listening on a channel, for an [`Interest::Channels`].
    Listen(ChannelId, bool),
    AddPart(Part),
    RemovePart(Part),
    /// The parent has changed what this part needs.
    Revisit(Part),
    Wrote(OwnWrite),
    Notify(Notice),
    /// The call that waits for the first load gets this error.
    FailOpening(Error),
}

/// A follower's view of the engine during one call.
pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) tick: Tick,
    pub(crate) wakes: &'a mut Wakes,
    pub(crate) effects: Vec<Effect>,
}

/// Keeps one stream right.
pub(crate) trait Follower: Any + Send {
    fn interest(&self) -> Interest;

    fn on_start(&mut self, _context: &mut Context) {}

    /// From now on `channel`'s events arrive. Unless this is the `first` time, some may have been lost.
    fn on_covered(&mut self, channel: &ChannelId, first: bool, context: &mut Context);

    fn on_event(&mut self, event: &Event, context: &mut Context);

    /// `started` is when the write began.
    fn on_write(&mut self, _started: Tick, _write: &OwnWrite, _context: &mut Context) {}

    /// The periodic re-read is due.
    fn on_reread(&mut self, _context: &mut Context) {}

    fn on_notice(&mut self, _notice: &Notice, _context: &mut Context) {}

    /// `channel` will not be covered soon.
    fn on_unavailable(&mut self, _channel: &ChannelId, error: &Error, context: &mut Context) {
        context.effects.push(Effect::FailOpening(error.clone()));
    }

    fn wants(&self) -> Option<Want> {
        None
    }

    /// Called once the read that it wants may start. At most one is in flight for each follower.
    /// It is not asked for a [`Want::Object`].
    fn start_read(&mut self, _now: Instant) -> Option<Read> {
        None
    }

    fn on_read(&mut self, _started: Tick, _found: &Found, _context: &mut Context) {}

    /// The read found nothing, and is made again if it is still wanted.
    fn on_read_dropped(&mut self) {}

    /// The read was dropped for this reason, and there is no other way to make it.
    fn on_read_failed(&mut self, _error: &Error, _context: &mut Context) {}

    /// Whether a call that waits for this follower may return, given that its channels are covered.
    fn is_loaded(&self) -> bool {
        true
    }

    fn timer(&self) -> Option<Instant> {
        None
    }

    fn on_timer(&mut self, _context: &mut Context) {}

    fn part(&mut self, _part: &Part) -> Option<&mut dyn Follower> {
        None
    }

    /// One of that part's methods has just run.
    fn on_part_called(&mut self, _part: &Part, _context: &mut Context) {}
}
