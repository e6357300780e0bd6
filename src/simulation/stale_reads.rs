//! Object reads that lack the last write, although the reader has heard its event.
//!
//! A stale read of a write that it has not heard of leaves no trace, so nothing is promised then.

use std::{collections::BTreeMap, sync::Arc};

use super::{Micros, service::timetoken, world::World};
use crate::{
    live::engine::{read::Job, registry::FollowerId},
    model::{Body, Change, Entry, Event, Key, Listing, Record},
};

#[derive(Default)]
pub(super) struct LastWrites {
    by_object: BTreeMap<Key, LastWrite>,
}

struct LastWrite {
    at: Micros,
    before: Option<Arc<Record>>,
    /// The object's events since then, and the followers that got each.
    heard: Vec<(Event, Vec<FollowerId>)>,
}

impl LastWrites {
    pub(super) fn note(&mut self, key: &Key, before: Option<Arc<Record>>, now: Micros) {
        // Memberships that go with their user or channel have no event.
        if !matches!(key, Key::Membership(..)) {
            self.by_object.retain(|other, _| !matches!(other, Key::Membership(..)));
        }
        self.by_object.insert(key.clone(), LastWrite { at: now, before, heard: Vec::new() });
    }

    pub(super) fn on_heard(&mut self, event: &Event, audience: Vec<FollowerId>) {
        if let Body::Object(key, _) = &event.body
            && let Some(write) = self.by_object.get_mut(key)
        {
            write.heard.push((event.clone(), audience));
        }
    }
}

impl LastWrite {
    /// Whether `event` is this write's, and not a late one of an earlier write. It left `after`.
    fn is_announced_by(&self, event: &Event, after: Option<&Arc<Record>>) -> bool {
        match (&event.body, after) {
            (Body::Object(_, Change::Set(patch)), Some(after)) => {
                patch.values.stamp() == after.stamp()
            }
            (Body::Object(_, Change::Delete), None) => event.timetoken > timetoken(self.at),
            _ => false,
        }
    }
}

impl World {
    pub(super) fn read_rows(&mut self, listing: &Listing, job: &Job) -> Vec<Entry> {
        let current = self.service.rows(listing);
        if self.conditions.object_lag == 0 {
            return current;
        }
        let stored = self.service.objects.clone();
        for (key, write) in &self.last_writes.by_object {
            let (is_listed, home) = match (listing, key) {
                (Listing::Memberships(owner), Key::Membership(..)) => {
                    (true, owner.key().home_channel())
                }
                (Listing::Users | Listing::Channels, _) => (true, key.home_channel()),
                _ => (false, key.home_channel()),
            };
            let all_heard = write.heard.iter().any(|(event, audience)| {
                event.channel == home
                    && write.is_announced_by(event, stored.get(key))
                    && job.followers.iter().all(|follower| audience.contains(follower))
            });
            if is_listed && all_heard && self.now < write.at + self.conditions.object_lag {
                self.service.objects.remove(key);
                self.service
                    .objects
                    .extend(write.before.clone().map(|before| (key.clone(), before)));
            }
        }
        let rows = self.service.rows(listing);
        self.service.objects = stored;
        self.tally.count("stale reads", usize::from(rows != current));
        rows
    }
}
