//! Which followers care about what. Finding them costs the same however many others there are.

use std::{
    collections::{BTreeMap, BTreeSet},
    hash::Hash,
};

use super::follower::{Interest, Notice, OwnWrite};
use crate::model::{Body, Change, ChannelId, Event, Intent, Key, Map, Timetoken};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct FollowerId(pub(crate) u64);

#[derive(Debug, Default)]
pub(crate) struct Registry {
    by_object: Index<Key>,
    by_message: Index<(ChannelId, Timetoken)>,
    /// Those that take everything on a channel.
    listeners: Index<ChannelId>,
    all_listeners: BTreeSet<FollowerId>,
    awaiting_online: BTreeSet<FollowerId>,
    /// Everyone who needs a channel subscribed, and whether it has been covered for them yet.
    subscribers: Map<ChannelId, BTreeMap<FollowerId, bool>>,
}

#[derive(Debug)]
struct Index<K>(Map<K, Vec<FollowerId>>);

impl<K> Default for Index<K> {
    fn default() -> Self {
        Self(Map::default())
    }
}

impl<K: Eq + Hash> Index<K> {
    fn get(&self, key: &K) -> &[FollowerId] {
        self.0.get(key).map_or(&[], Vec::as_slice)
    }

    fn set(&mut self, key: K, id: FollowerId, present: bool) {
        if present {
            self.0.entry(key).or_insert_with(|| Vec::with_capacity(1)).push(id);
        } else if let Some(ids) = self.0.get_mut(&key) {
            ids.retain(|other| *other != id);
            if ids.is_empty() {
                self.0.remove(&key);
            }
        }
    }
}

impl Registry {
    /// Adds or removes a follower, apart from its channels.
    pub(crate) fn set_interest(&mut self, id: FollowerId, interest: &Interest, present: bool) {
        match interest {
            Interest::Object(key) => self.by_object.set(key.clone(), id, present),
            Interest::Message(channel, message) => {
                self.by_message.set((channel.clone(), *message), id, present);
            }
            Interest::Channels(_) if present => drop(self.all_listeners.insert(id)),
            Interest::Channels(_) => drop(self.all_listeners.remove(&id)),
            Interest::Online if present => drop(self.awaiting_online.insert(id)),
            Interest::Online => drop(self.awaiting_online.remove(&id)),
        }
    }

    /// Adds or removes one of a follower's channels. Returns whether anyone needs the channel now.
    pub(crate) fn set_channel(
        &mut self,
        id: FollowerId,
        channel: &ChannelId,
        present: bool,
    ) -> bool {
        if self.all_listeners.contains(&id) {
            self.listeners.set(channel.clone(), id, present);
        }
        let subscribers = self.subscribers.entry(channel.clone()).or_default();
        if present {
            subscribers.insert(id, false);
        } else {
            subscribers.remove(&id);
        }
        !subscribers.is_empty() || self.subscribers.remove(channel).is_none()
    }

    pub(crate) fn subscribers(&self, channel: &ChannelId) -> Vec<FollowerId> {
        self.subscribers.get(channel).into_iter().flat_map(BTreeMap::keys).copied().collect()
    }

    /// Returns whether this is the first time for this follower.
    pub(crate) fn mark_covered(&mut self, id: FollowerId, channel: &ChannelId) -> bool {
        let covered =
            self.subscribers.get_mut(channel).and_then(|subscribers| subscribers.get_mut(&id));
        covered.is_some_and(|covered| !std::mem::replace(covered, true))
    }

    pub(crate) fn route_event(&self, event: &Event, to: &mut Vec<FollowerId>) {
        to.extend(self.listeners.get(&event.channel));
        match &event.body {
            Body::Object(key, change) => {
                to.extend(self.by_object.get(key));
                if matches!(change, Change::Delete) {
                    self.route_to_dependants(key, &event.channel, to);
                }
            }
            Body::Action { action, .. } => {
                to.extend(self.by_message.get(&(event.channel.clone(), action.message)));
            }
            _ => {}
        }
    }

    /// The watchers of memberships that may have gone with a deleted user or channel.
    fn route_to_dependants(&self, deleted: &Key, heard_on: &ChannelId, to: &mut Vec<FollowerId>) {
        match deleted {
            Key::User(user) => {
                to.extend(self.by_object.get(&Key::Membership(user.clone(), heard_on.clone())));
            }
            Key::Channel(channel) => {
                let is_routed = |id: &FollowerId| {
                    self.all_listeners.contains(id) || self.by_object.get(deleted).contains(id)
                };
                to.extend(self.subscribers(channel).into_iter().filter(|id| !is_routed(id)));
            }
            Key::Membership(..) => {}
        }
    }

    pub(crate) fn route_notice(&self, notice: &Notice) -> Vec<FollowerId> {
        let channel = match notice {
            Notice::Online => return self.awaiting_online.iter().copied().collect(),
            Notice::Mutes => {
                let of_messages = self.by_message.0.values().flatten();
                return self.all_listeners.iter().chain(of_messages).copied().collect();
            }
            Notice::Unsent(unsent, _) => {
                let message = unsent.intent().and_then(Intent::message);
                let watchers = message.map(|at| self.by_message.get(&(unsent.channel.clone(), at)));
                return [self.listeners.get(&unsent.channel), watchers.unwrap_or_default()]
                    .concat();
            }
            Notice::UnsentPosition(channel, _)
            | Notice::Opened(channel)
            | Notice::Draft(channel) => channel,
        };
        self.listeners.get(channel).to_vec()
    }

    pub(crate) fn route_write(&self, write: &OwnWrite) -> BTreeSet<FollowerId> {
        let mut to = BTreeSet::new();
        match write {
            OwnWrite::Object(owner, record) => {
                to.extend(self.all_listeners.iter().chain(self.by_object.get(&owner.key())));
                if record.is_none() {
                    // Its memberships may have gone with it.
                    to.extend(self.by_object.0.values().flatten());
                }
            }
            OwnWrite::Membership(owner, id, _) => {
                to.extend(self.by_object.get(&owner.membership(id)));
                for side in [owner.id(), id] {
                    to.extend(self.listeners.get(&ChannelId(side.clone())));
                }
            }
            OwnWrite::Post(channel, _) | OwnWrite::Erased(channel, _) => {
                to.extend(self.listeners.get(channel));
            }
            OwnWrite::Action { channel, action, .. } => {
                to.extend(self.by_message.get(&(channel.clone(), action.message)));
                to.extend(self.listeners.get(channel));
            }
        }
        to
    }
}
