//! Who is present where. Kept in memory only.

use std::{collections::BTreeMap, time::Instant};

use serde_json::Value;

use super::bus::Topic;

pub(super) struct Occupant {
    deadline: Instant,
    pub(super) state: Option<Value>,
}

/// A change that the channel's watchers are told of.
pub(super) struct Movement {
    pub(super) action: &'static str,
    pub(super) topic: Topic,
    pub(super) user: String,
    pub(super) occupancy: usize,
    pub(super) state: Option<Value>,
}

/// Who did what since a channel's last `interval` event.
pub(super) type Deltas = BTreeMap<&'static str, Vec<String>>;

pub(super) struct Occupancy {
    rooms: BTreeMap<Topic, BTreeMap<String, Occupant>>,
    announce_max: usize,
    unannounced: BTreeMap<Topic, Deltas>,
}

impl Occupancy {
    pub(super) fn new(announce_max: usize) -> Self {
        Self { rooms: BTreeMap::new(), announce_max, unannounced: BTreeMap::new() }
    }

    /// Gives the movement back unless it is kept for the next `interval` event.
    pub(super) fn screen(&mut self, movement: Movement) -> Option<Movement> {
        let is_busy = movement.occupancy > self.announce_max
            || self.unannounced.contains_key(&movement.topic);
        if !is_busy || movement.action == "state-change" {
            return Some(movement);
        }
        self.unannounced
            .entry(movement.topic)
            .or_default()
            .entry(movement.action)
            .or_default()
            .push(movement.user);
        None
    }

    /// Each channel that is owed an `interval` event, with its occupancy.
    pub(super) fn end_interval(&mut self) -> Vec<(Topic, usize, Deltas)> {
        let mut owed = std::mem::take(&mut self.unannounced);
        for (topic, _) in self.rooms.iter().filter(|(_, room)| room.len() > self.announce_max) {
            owed.entry(topic.clone()).or_default();
        }
        let occupancy = |topic: &Topic| self.rooms.get(topic).map_or(0, BTreeMap::len);
        owed.into_iter().map(|(topic, deltas)| (topic.clone(), occupancy(&topic), deltas)).collect()
    }

    /// Keeps `user` present until `deadline`.
    pub(super) fn touch(
        &mut self,
        topic: Topic,
        user: &str,
        deadline: Instant,
        state: Option<&Value>,
    ) -> Option<Movement> {
        let room = self.rooms.entry(topic.clone()).or_default();
        let action = if let Some(occupant) = room.get_mut(user) {
            occupant.deadline = deadline;
            if state.is_none() || state == occupant.state.as_ref() {
                return None;
            }
            occupant.state = state.cloned();
            "state-change"
        } else {
            room.insert(user.to_owned(), Occupant { deadline, state: state.cloned() });
            "join"
        };
        let (user, state) = (user.to_owned(), state.cloned());
        Some(Movement { action, topic, user, occupancy: room.len(), state })
    }

    pub(super) fn remove(
        &mut self,
        action: &'static str,
        topic: Topic,
        user: &str,
    ) -> Option<Movement> {
        let room = self.rooms.get_mut(&topic)?;
        let (user, _) = room.remove_entry(user)?;
        let occupancy = room.len();
        if occupancy == 0 {
            self.rooms.remove(&topic);
        }
        Some(Movement { action, topic, user, occupancy, state: None })
    }

    pub(super) fn overdue(&self, now: Instant) -> Vec<(Topic, String)> {
        let overdue = self.rooms.iter().flat_map(|(topic, room)| {
            let silent = room.iter().filter(|(_, occupant)| occupant.deadline <= now);
            silent.map(|(user, _)| (topic.clone(), user.clone()))
        });
        overdue.collect()
    }

    pub(super) fn occupants(&self, topic: &Topic) -> Vec<(&String, &Occupant)> {
        self.rooms.get(topic).into_iter().flatten().collect()
    }

    pub(super) fn channels_of(&self, keyset: &str, user: &str) -> Vec<&str> {
        let rooms = self.rooms.iter();
        let own = rooms.filter(|(topic, room)| topic.keyset == keyset && room.contains_key(user));
        own.map(|(topic, _)| topic.channel.as_str()).collect()
    }
}
