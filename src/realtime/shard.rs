//! One poll's worth of channels, and its cursor.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::SubscribeCursor;
use crate::{
    host::Instant,
    model::{ChannelId, Error, ErrorKind},
    transport::{MAX_LIST_BYTES, MAX_LIST_ITEMS, listed_len},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct ShardId(pub(super) u64);

/// One subscribe request. It replaces the shard's previous one.
#[derive(Debug, Clone)]
pub(crate) struct Poll {
    pub(crate) shard: ShardId,
    /// Tells the current request's answer from a replaced one's.
    pub(crate) serial: u64,
    pub(crate) channels: Arc<[ChannelId]>,
    /// `None` asks for a handshake.
    pub(crate) cursor: Option<SubscribeCursor>,
    /// Its channels were refused, and nothing new has asked for them since.
    pub(crate) is_retry: bool,
}

impl Poll {
    /// A group is polled alone, so that every event of its poll is known to be its own.
    pub(crate) fn group(&self) -> Option<&ChannelId> {
        self.channels.first().filter(|name| name.as_group().is_some())
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Phase {
    Handshaking { since: Instant },
    Polling { since: Instant },
    Pausing { until: Instant },
}

#[derive(Debug)]
pub(super) struct Shard {
    /// Whether each channel is covered: every event from now on will arrive, or be known as lost.
    channels: BTreeMap<ChannelId, bool>,
    names: Option<Arc<[ChannelId]>>,
    name_bytes: usize,
    uncovered: usize,
    pub(super) cursor: Option<SubscribeCursor>,
    pub(super) phase: Phase,
    pub(super) serial: u64,
    pub(super) failures: u32,
    /// Answers in a row that came at once and held nothing.
    pub(super) instant_empty_answers: u32,
    pub(super) trouble: Option<Error>,
    /// Something new has asked for one of its channels since its last request.
    pub(super) is_asked_for: bool,
}

impl Shard {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            channels: BTreeMap::new(),
            names: None,
            name_bytes: 0,
            uncovered: 0,
            cursor: None,
            phase: Phase::Pausing { until: now },
            serial: 0,
            failures: 0,
            instant_empty_answers: 0,
            trouble: None,
            is_asked_for: false,
        }
    }

    /// Irregular names keep together, and a group alone.
    pub(super) fn has_room_for(&self, channel: &ChannelId) -> bool {
        let suits = |first: &ChannelId| {
            first.is_irregular() == channel.is_irregular()
                && first.as_group().or(channel.as_group()).is_none()
        };
        self.channels().next().is_none_or(suits)
            && self.channels.len() < MAX_LIST_ITEMS
            && self.name_bytes + listed_len(channel.as_str()) <= MAX_LIST_BYTES
    }

    pub(super) fn insert(&mut self, channel: ChannelId) {
        self.name_bytes += listed_len(channel.as_str());
        self.uncovered += 1;
        self.names = None;
        self.channels.insert(channel, false);
    }

    pub(super) fn remove(&mut self, channel: &ChannelId) {
        if let Some(covered) = self.channels.remove(channel) {
            self.name_bytes -= listed_len(channel.as_str());
            self.uncovered -= usize::from(!covered);
            self.names = None;
        }
    }

    pub(super) fn channels(&self) -> impl ExactSizeIterator<Item = &ChannelId> {
        self.channels.keys()
    }

    /// The channels on which subscribing makes the user present.
    pub(super) fn attended(&self) -> Vec<ChannelId> {
        self.channels().filter(|channel| !channel.is_presence()).cloned().collect()
    }

    /// The same `Arc` for as long as the set is the same.
    pub(super) fn names(&mut self) -> Arc<[ChannelId]> {
        self.names.get_or_insert_with(|| self.channels.keys().cloned().collect()).clone()
    }

    pub(super) fn covers(&self, channel: &ChannelId) -> bool {
        self.channels.get(channel) == Some(&true)
    }

    pub(super) fn covers_all(&self) -> bool {
        self.uncovered == 0
    }

    pub(super) fn lose_cover(&mut self) {
        self.channels.values_mut().for_each(|covered| *covered = false);
        self.uncovered = self.channels.len();
    }

    /// Returns the channels that were not covered before.
    pub(super) fn cover(&mut self) -> Vec<ChannelId> {
        self.uncovered = 0;
        let newly = |(channel, covered): (&ChannelId, &mut bool)| {
            (!std::mem::replace(covered, true)).then(|| channel.clone())
        };
        self.channels.iter_mut().filter_map(newly).collect()
    }

    pub(super) fn end_pause(&mut self, now: Instant) {
        if let Phase::Pausing { until } = &mut self.phase {
            *until = now;
        }
    }

    pub(super) fn is_denied(&self) -> bool {
        self.trouble.as_ref().is_some_and(|error| error.kind() == ErrorKind::AccessDenied)
    }

    /// How long the request now open has lasted.
    pub(super) fn waited(&self, now: Instant) -> Duration {
        match self.phase {
            Phase::Handshaking { since } | Phase::Polling { since } => {
                now.saturating_duration_since(since)
            }
            Phase::Pausing { .. } => Duration::ZERO,
        }
    }
}
