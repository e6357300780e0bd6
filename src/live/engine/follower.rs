//! What the engine and the things that it feeds say to each other.

use std::{any::Any, sync::Arc, time::Duration};

use smol_str::SmolStr;

use super::read::{Found, Read, Want};
use crate::{
    host::Instant,
    model::{
        Action, ChannelId, Entry, Error, Event, Key, Owner, Post, Record, SendState, Timetoken,
    },
    stream::Wakes,
    unsent::Unsent,
};

/// The engine's clock. No two calls share a tick, so it tells whether a request began before or after
/// something was learnt. It counts nanoseconds, so it also tells roughly how long ago that was.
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
    /// A queued message or change has this state, or has left the outbox.
    Unsent(Arc<Unsent>, Option<SendState>),
    /// A read position waits to be written, or no longer does.
    UnsentPosition(ChannelId, Option<Timetoken>),
    /// The user is looking at this channel's messages.
    Opened(ChannelId),
    /// The channel's saved draft has changed.
    Draft(ChannelId),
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
    /// Only [`Notice::Online`].
    Online,
}

impl Interest {
    /// Those that must be subscribed to.
    pub(crate) fn channels(&self) -> Vec<ChannelId> {
        match self {
            Self::Object(key) => vec![key.home_channel()],
            Self::Message(channel, _) => vec![channel.clone()],
            Self::Channels(channels) => channels.clone(),
            Self::Online => Vec::new(),
        }
    }
}

/// Names a follower inside another. The engine serves it like any other, and tells its parent.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Part {
    /// It follows this channel's messages.
    Messages(ChannelId),
    /// It follows the other user of this channel.
    Peer(ChannelId),
    /// It follows who has invited the user.
    Invitations,
    /// It follows what calls the user into threads.
    Summonses,
    /// It follows the user's settings for their conversations.
    Settings,
    /// It follows the user's own read position in this channel.
    Position(ChannelId),
    /// It follows the authors of a timeline's messages.
    Authors,
    /// It follows how far a channel's members have read.
    Readers,
}

/// What a follower asks the engine to do once its step has ended.
pub(crate) enum Effect {
    /// Starts (`true`) or stops listening on a channel, for an [`Interest::Channels`].
    Listen(ChannelId, bool),
    AddPart(Part),
    RemovePart(Part),
    /// The parent has changed what this part needs.
    Revisit(Part),
    Notify(Notice),
    /// The call that waits for the first load, of this follower or its parent, gets this error.
    FailOpening(Error),
}

/// A follower's view of the engine during one call.
pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) tick: Tick,
    pub(crate) wakes: &'a mut Wakes,
    pub(crate) effects: Vec<Effect>,
}

/// Everything that can happen to a follower. One that wraps another passes these on whole.
#[derive(Clone, Copy)]
pub(crate) enum Input<'a> {
    Start,
    /// From now on the channel's events arrive. Unless this is the `first` time, some may be lost.
    Covered {
        channel: &'a ChannelId,
        first: bool,
    },
    /// The channel will not be covered soon.
    Unavailable(&'a ChannelId, &'a Error),
    Event(&'a Event),
    /// An own write, and when it began.
    Write(Tick, &'a OwnWrite),
    Notice(&'a Notice),
    /// The periodic re-read is due.
    Reread,
    /// When its read began, and what that found.
    Found(Tick, &'a Found),
    /// Its read found nothing, and is made again if it is still wanted.
    ReadDropped,
    /// Follows `ReadDropped` if there is no other way to make the read.
    ReadFailed(&'a Error),
    /// The time in [`Needs::timer`] has come, which may be that of a follower that wraps this one.
    Timer,
    /// This part has just taken a step.
    PartStepped(&'a Part),
}

/// What a follower waits for in its present state.
#[derive(Default)]
pub(crate) struct Needs {
    pub(crate) read: Option<Want>,
    pub(crate) timer: Option<Instant>,
    /// The call that opens it must go on waiting, even if its channels are covered.
    pub(crate) is_loading: bool,
}

/// Keeps one stream right.
pub(crate) trait Follower: Any + Send {
    /// Asked once, before [`Input::Start`].
    fn interest(&self) -> Interest;

    fn step(&mut self, input: Input, context: &mut Context);

    /// Asked after every step.
    fn needs(&self) -> Needs;

    /// The read that it needs may start. It has at most one in flight, and is not asked for a
    /// [`Want::Object`].
    fn start_read(&mut self, now: Instant) -> Option<Read>;

    /// How many of its channels it reads side by side as soon as they are covered, so that
    /// connections can be opened for them.
    fn reads_once_covered(&self) -> usize {
        0
    }

    /// Only for a follower that asks for [`Effect::AddPart`]. Parts have no parts.
    fn part(&mut self, _part: &Part) -> Option<&mut dyn Follower> {
        None
    }
}
