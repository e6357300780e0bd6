//! Sends that wait for each other.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use super::Attempt;
use crate::{
    host::Instant,
    model::{ChannelId, ErrorKind, Intent, SendState},
    unsent::Unsent,
};

/// Who waits for a send, and so how long it is tried.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Nobody waits. It is tried until it is sent or refused.
    Queued,
    /// A caller waits, and gets an error rather than wait for the network.
    Awaited {
        ordered: bool,
        /// False if the message left no room for its id, so that it cannot be looked for.
        carries_id: bool,
    },
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Step {
    Recording,
    Ready {
        at: Instant,
    },
    /// A request over a dead link can leave its outcome open, so a harmless one goes first.
    Probing,
    /// The link works, whatever the subscription says.
    Probed,
    Publishing,
    /// The attempt may have arrived. History has it by `stored_by` if it did.
    Unconfirmed {
        attempt: Attempt,
        stored_by: Instant,
        look_at: Instant,
    },
    Looking {
        attempt: Attempt,
        stored_by: Instant,
        began: Instant,
    },
}

pub(super) struct Waiting {
    pub(super) send: Arc<Unsent>,
    pub(super) mode: Mode,
    pub(super) step: Step,
    pub(super) failures: u32,
    /// It was cancelled during a request, and only keeps its place until that ends.
    pub(super) cancelled: bool,
    /// The outcome of an earlier attempt was left open.
    pub(super) may_have_arrived: bool,
    /// Nothing is done for it before this.
    pub(super) held_until: Option<Instant>,
}

impl Waiting {
    pub(super) fn new(send: Arc<Unsent>, mode: Mode, step: Step) -> Self {
        let may_have_arrived = matches!(step, Step::Unconfirmed { .. });
        Self { send, mode, step, failures: 0, cancelled: false, may_have_arrived, held_until: None }
    }

    /// Whether it can be replaced without anyone's knowing.
    pub(super) fn is_unseen(&self) -> bool {
        self.state() == SendState::Queued && !self.may_have_arrived
    }

    pub(super) fn state(&self) -> SendState {
        match self.step {
            Step::Recording | Step::Ready { .. } | Step::Probing | Step::Probed => {
                SendState::Queued
            }
            Step::Publishing => SendState::Sending,
            Step::Unconfirmed { .. } | Step::Looking { .. } => SendState::Unconfirmed,
        }
    }

    pub(super) fn is_listed(&self) -> bool {
        self.mode == Mode::Queued && !self.cancelled
    }

    pub(super) fn is_in_flight(&self) -> bool {
        matches!(self.step, Step::Publishing | Step::Looking { .. })
    }

    pub(super) fn due(&self, now: Instant) -> Option<Instant> {
        match self.step {
            Step::Probed => Some(now),
            Step::Ready { at } | Step::Unconfirmed { look_at: at, .. } => {
                Some(at).max(self.held_until)
            }
            _ => None,
        }
    }

    /// The gap to leave after it, on its first attempt only: the rate limiter counts a send once.
    pub(super) fn first_gap(&self) -> Option<Duration> {
        self.send.content.options.gap.filter(|_| {
            self.failures == 0 && matches!(self.step, Step::Ready { .. } | Step::Probed)
        })
    }

    /// Ends its pause, unless the service asked for that.
    pub(super) fn hurry(&mut self, now: Instant) {
        if matches!(self.step, Step::Probing) {
            self.step = Step::Ready { at: now };
        }
        let error = self.send.progress().error();
        if let Step::Ready { at } | Step::Unconfirmed { look_at: at, .. } = &mut self.step
            && error.is_none_or(|error| error.kind() != ErrorKind::RateLimited)
        {
            *at = now.min(*at);
        }
    }
}

/// A channel, and 0 for its ordered lane or else the sequence number of a send that goes alone.
type LaneId = (ChannelId, u64);
/// The lane of a channel's unread marks. They wait for its read position, and no message must.
const MARKS: u64 = u64::MAX;

/// Only the first send of each lane is ever tried.
#[derive(Default)]
pub(super) struct Lanes {
    lanes: BTreeMap<LaneId, VecDeque<Waiting>>,
}

impl Lanes {
    /// Keeps the order of queueing, but never gets in front of a send that has begun.
    pub(super) fn insert(&mut self, waiting: Waiting) {
        let Unsent { channel, sequence, .. } = &*waiting.send;
        let number = match waiting.mode {
            Mode::Awaited { ordered: false, .. } => *sequence,
            _ if waiting.send.intent().is_some_and(Intent::is_unread_mark) => MARKS,
            _ => 0,
        };
        let lane = self.lanes.entry((channel.clone(), number)).or_default();
        let stays_ahead =
            |other: &Waiting| other.send.sequence < *sequence || other.state() != SendState::Queued;
        lane.insert(lane.iter().rposition(stays_ahead).map_or(0, |at| at + 1), waiting);
    }

    fn locate(&self, send: &Unsent) -> Option<(LaneId, usize)> {
        [0, MARKS, send.sequence].into_iter().find_map(|lane| {
            let id = (send.channel.clone(), lane);
            let at = self
                .lanes
                .get(&id)?
                .iter()
                .position(|waiting| waiting.send.sequence == send.sequence)?;
            Some((id, at))
        })
    }

    pub(super) fn get_mut(&mut self, send: &Unsent) -> Option<&mut Waiting> {
        let (id, at) = self.locate(send)?;
        self.lanes.get_mut(&id)?.get_mut(at)
    }

    pub(super) fn remove(&mut self, send: &Unsent) -> Option<Waiting> {
        let (id, at) = self.locate(send)?;
        let lane = self.lanes.get_mut(&id)?;
        let removed = lane.remove(at);
        if lane.is_empty() {
            self.lanes.remove(&id);
        }
        removed
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Waiting> {
        self.lanes.values().flatten()
    }

    pub(super) fn on_channel(&self, channel: &ChannelId) -> impl Iterator<Item = &Waiting> {
        self.lanes
            .range((channel.clone(), 0)..=(channel.clone(), u64::MAX))
            .flat_map(|(_, lane)| lane)
    }

    pub(super) fn heads(&mut self) -> impl Iterator<Item = &mut Waiting> {
        self.lanes.values_mut().filter_map(VecDeque::front_mut)
    }

    pub(super) fn ordered_head(&mut self, channel: &ChannelId) -> Option<&mut Waiting> {
        self.lanes.get_mut(&(channel.clone(), 0))?.front_mut()
    }
}
