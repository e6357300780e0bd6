//! Follows one user, channel or membership.

use std::sync::Arc;

use super::tracked::{Outcome, RECHECK_PAUSE, Tracked};
use crate::{
    host::Instant,
    live::engine::{
        follower::{Context, Follower, Interest, OwnWrite, Tick},
        read::{Found, Want},
    },
    model::{Body, Change, ChannelId, Event, Key, Listing, Owner, Record},
    stream::{Sender, States},
};

/// What a reader wants to be woken for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Watch {
    Updates,
    Deletions,
    Both,
}

pub(crate) struct Watcher {
    key: Key,
    tracked: Tracked,
    watch: Watch,
    /// Shared by the watchers of one stream, each with a slot of its own.
    reader: Option<Arc<Sender<States<Arc<Record>>>>>,
    slot: usize,
    recheck_at: Option<Instant>,
}

impl Watcher {
    /// `shown` is the state that the reader holds already.
    pub(crate) fn new(
        key: Key,
        shown: Arc<Record>,
        watch: Watch,
        reader: Arc<Sender<States<Arc<Record>>>>,
        slot: usize,
    ) -> Self {
        Self { watch, reader: Some(reader), slot, ..Self::inside(key, Some(shown)) }
    }

    /// With no reader, for another follower to ask for its [`record`](Self::record).
    pub(crate) fn inside(key: Key, shown: Option<Arc<Record>>) -> Self {
        let tracked = Tracked::new(shown.filter(|record| record.exists()), Tick::default());
        Self { key, tracked, watch: Watch::Both, reader: None, slot: 0, recheck_at: None }
    }

    pub(crate) fn record(&self) -> Option<&Arc<Record>> {
        self.tracked.record()
    }

    fn tell(&self, outcome: Outcome, context: &mut Context) {
        let deleted = matches!(outcome, Outcome::Deleted | Outcome::Recreated)
            && self.watch != Watch::Updates;
        let updated = matches!(outcome, Outcome::Updated | Outcome::Recreated)
            && self.watch != Watch::Deletions;
        if let Some(reader) = self.reader.as_ref().filter(|_| deleted || updated) {
            reader.send(context.wakes, |states| {
                if deleted {
                    states.push(self.slot, None);
                }
                if updated {
                    states.push(self.slot, self.tracked.record().cloned());
                }
            });
        }
    }

    /// With referential integrity, a membership goes with its user or channel, perhaps with no event.
    fn on_other_deleted(&mut self, deleted: &Key, now: Tick) {
        let depends = match (&self.key, deleted) {
            (Key::Membership(user, _), Key::User(gone)) => user == gone,
            (Key::Membership(_, channel), Key::Channel(gone)) => channel == gone,
            _ => false,
        };
        if depends {
            self.tracked.mark_dirty(now);
        }
    }
}

impl Follower for Watcher {
    fn interest(&self) -> Interest {
        Interest::Object(self.key.clone())
    }

    /// A deletion that began before now may be older than the snapshot.
    fn on_start(&mut self, context: &mut Context) {
        self.tracked.mark_known_at(context.tick);
    }

    fn on_covered(&mut self, _: &ChannelId, _: bool, context: &mut Context) {
        self.tracked.mark_dirty(context.tick);
    }

    fn on_reread(&mut self, context: &mut Context) {
        self.tracked.mark_dirty(context.tick);
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        match &event.body {
            Body::Object(key, change) if *key == self.key => {
                let outcome = self.tracked.on_event(event, change, context.tick);
                self.tell(outcome, context);
            }
            Body::Object(key, Change::Delete) => self.on_other_deleted(key, context.tick),
            _ => {}
        }
    }

    fn on_write(&mut self, started: Tick, write: &OwnWrite, context: &mut Context) {
        let (key, record) = match write {
            OwnWrite::Object(owner, record) => (owner.key(), record.as_ref()),
            OwnWrite::Membership(owner, id, entry) => {
                (owner.membership(id), entry.as_ref().map(|entry| &entry.record))
            }
            _ => return,
        };
        if key == self.key {
            let outcome = self.tracked.on_write(started, record, context.tick);
            self.tell(outcome, context);
        } else if record.is_none() {
            self.on_other_deleted(&key, context.tick);
        }
    }

    fn wants(&self) -> Option<Want> {
        self.tracked.is_dirty().then(|| Want::Object(self.key.clone()))
    }

    fn on_read(&mut self, started: Tick, found: &Found, context: &mut Context) {
        let Found::Rows(listing, rows) = found else { return };
        let id = match (&self.key, listing) {
            (Key::Membership(_, channel), Listing::Memberships(Owner::User(_)))
            | (Key::Channel(channel), _) => &channel.0,
            (Key::Membership(user, _) | Key::User(user), _) => &user.0,
        };
        let outcome =
            self.tracked.on_read(started, rows.get(id).map(|entry| &entry.record), context.tick);
        self.tell(outcome, context);
        self.recheck_at = self.tracked.wants_recheck().then(|| context.now + RECHECK_PAUSE);
    }

    fn timer(&self) -> Option<Instant> {
        self.recheck_at
    }

    fn on_timer(&mut self, context: &mut Context) {
        self.recheck_at = None;
        self.tracked.mark_dirty(context.tick);
    }
}
