//! Recent events by channel, and who is waiting for the next.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use serde_json::Value;
use tokio::sync::Notify;

/// A channel within a keyset.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Topic {
    pub(super) keyset: String,
    pub(super) channel: String,
}

impl Topic {
    pub(super) fn new(keyset: &str, channel: &str) -> Self {
        Self { keyset: keyset.to_owned(), channel: channel.to_owned() }
    }
}

/// The values of an envelope's `e`. Messages and presence events have none.
#[derive(Debug, Clone, Copy)]
pub(super) enum EventType {
    Signal = 1,
    Object = 2,
    Action = 3,
    File = 4,
}

/// What the copies of an event have in common.
#[derive(Default)]
pub(super) struct Content {
    pub(super) event_type: Option<EventType>,
    /// JSON text, like `meta`.
    pub(super) payload: String,
    pub(super) publisher: Option<String>,
    pub(super) meta: Option<String>,
    pub(super) custom_type: Option<String>,
    pub(super) sequence: Option<u64>,
}

impl Content {
    pub(super) fn new(event_type: Option<EventType>, payload: &Value) -> serde_json::Result<Self> {
        Ok(Self { event_type, payload: serde_json::to_string(payload)?, ..Self::default() })
    }
}

#[derive(Clone)]
pub(super) struct Event {
    pub(super) timetoken: i64,
    pub(super) content: Arc<Content>,
    /// The users who never get it.
    pub(super) lost_for: Arc<[String]>,
}

#[derive(Default)]
struct Line {
    events: VecDeque<Event>,
    listeners: HashMap<u64, Arc<Notify>>,
}

impl Line {
    fn is_idle(&self) -> bool {
        self.events.is_empty() && self.listeners.is_empty()
    }
}

pub(super) struct Bus {
    lines: HashMap<Topic, Line>,
    capacity: usize,
    last_listener: u64,
}

impl Bus {
    pub(super) fn new(capacity: usize) -> Self {
        Self { lines: HashMap::new(), capacity, last_listener: 0 }
    }

    /// Events must come in the order of their timetokens.
    pub(super) fn publish(&mut self, topic: Topic, event: Event) {
        let line = self.lines.entry(topic).or_default();
        if line.events.len() >= self.capacity {
            line.events.pop_front();
        }
        line.events.push_back(event);
        line.listeners.values().for_each(|listener| listener.notify_one());
    }

    /// The newest events after `cursor`, oldest first. As on PubNub, an overflow leaves no trace.
    pub(super) fn after<'a>(
        &self,
        topics: &'a [Topic],
        cursor: i64,
        user: Option<&str>,
    ) -> Vec<(&'a Topic, Event)> {
        let mut found = Vec::new();
        for topic in topics {
            let Some(line) = self.lines.get(topic) else { continue };
            let newer = line.events.iter().rev().take_while(|event| event.timetoken > cursor);
            let heard = newer.filter(|event| !event.lost_for.iter().any(|id| Some(&**id) == user));
            found.extend(heard.map(|event| (topic, event)));
        }
        found.sort_unstable_by_key(|(_, event)| event.timetoken);
        let overflow = found.len().saturating_sub(self.capacity);
        found.into_iter().skip(overflow).map(|(topic, event)| (topic, event.clone())).collect()
    }

    /// Gives the number to pass to [`unlisten`](Self::unlisten).
    pub(super) fn listen(&mut self, topics: &[Topic], wake: &Arc<Notify>) -> u64 {
        self.last_listener += 1;
        for topic in topics {
            let line = self.lines.entry(topic.clone()).or_default();
            line.listeners.insert(self.last_listener, wake.clone());
        }
        self.last_listener
    }

    pub(super) fn unlisten(&mut self, topics: &[Topic], listener: u64) {
        for topic in topics {
            let Some(line) = self.lines.get_mut(topic) else { continue };
            line.listeners.remove(&listener);
            if line.is_idle() {
                self.lines.remove(topic);
            }
        }
    }

    pub(super) fn forget_before(&mut self, timetoken: i64) {
        self.lines.retain(|_, line| {
            line.events.retain(|event| event.timetoken >= timetoken);
            !line.is_idle()
        });
        self.lines.shrink_to(self.lines.len() * 2);
    }

    #[cfg(test)]
    pub(super) fn channel_count(&self) -> usize {
        self.lines.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_channel_is_freed_once_it_has_no_listener_and_no_recent_event() {
        let mut bus = Bus::new(100);
        let topics = ["quiet", "old", "recent"].map(|name| Topic::new("key", name));
        let listener = bus.listen(&topics, &Arc::default());
        for (topic, timetoken) in topics[1..].iter().zip([10, 20]) {
            let event = Event { timetoken, content: Arc::default(), lost_for: Arc::default() };
            bus.publish(topic.clone(), event);
        }
        bus.forget_before(5);
        assert_eq!(bus.channel_count(), 3);
        bus.unlisten(&topics, listener);
        assert_eq!(bus.channel_count(), 2);
        bus.forget_before(15);
        assert_eq!(bus.channel_count(), 1);
        assert_eq!(bus.after(&topics, 0, None)[0].0.channel, "recent");
    }
}
