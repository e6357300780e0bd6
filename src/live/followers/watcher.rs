//! Follows one user, channel or membership.

use std::sync::Arc;

use super::tracked::{Outcome, RECHECK_PAUSE, Tracked};
use crate::{
    host::Instant,
    live::engine::{Context, Follower, Found, Input, Interest, Needs, OwnWrite, Read, Tick, Want},
    model::{Body, Change, Event, Key, Listing, Owner, Record},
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
        let Some(reader) = self.reader.as_ref().filter(|_| outcome != Outcome::Same) else {
            return;
        };
        reader.send(context.wakes, |states| {
            if outcome != Outcome::Updated && self.watch != Watch::Updates {
                states.push(self.slot, None);
            }
            if outcome != Outcome::Deleted && self.watch != Watch::Deletions {
                states.push(self.slot, self.tracked.record().cloned());
            }
        });
    }

    /// With referential integrity, a membership goes with its user or channel, perhaps with no event.
    fn on_other_deleted(&mut self, deleted: &Key, now: Tick) -> Outcome {
        let depends = match (&self.key, deleted) {
            (Key::Membership(user, _), Key::User(gone)) => user == gone,
            (Key::Membership(_, channel), Key::Channel(gone)) => channel == gone,
            _ => false,
        };
        if depends { self.tracked.mark_dirty(now) } else { Outcome::Same }
    }

    fn on_write(&mut self, started: Tick, write: &OwnWrite, now: Tick) -> Outcome {
        let (key, record) = match write {
            OwnWrite::Object(owner, record) => (owner.key(), record.as_ref()),
            OwnWrite::Membership(owner, id, entry) => {
                (owner.membership(id), entry.as_ref().map(|entry| &entry.record))
            }
            _ => return Outcome::Same,
        };
        match record {
            _ if key == self.key => self.tracked.on_write(started, record, now),
            None => self.on_other_deleted(&key, now),
            Some(_) => Outcome::Same,
        }
    }

    /// The id under which a read of `listing` has the object.
    fn id_in(&self, listing: &Listing) -> &str {
        match (&self.key, listing) {
            (Key::Membership(_, channel), Listing::Memberships(Owner::User(_)))
            | (Key::Channel(channel), _) => channel.as_str(),
            (Key::Membership(user, _) | Key::User(user), _) => user.as_str(),
        }
    }
}

impl Follower for Watcher {
    fn interest(&self) -> Interest {
        Interest::Object(self.key.clone())
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        let Context { now, tick, .. } = *context;
        let outcome = match input {
            // A deletion that began before now may be older than the snapshot.
            Input::Start => return self.tracked.mark_known_at(tick),
            Input::Covered { .. } | Input::Reread => self.tracked.mark_dirty(tick),
            Input::Event(event @ Event { body: Body::Object(key, change), .. }) => match change {
                _ if *key == self.key => self.tracked.on_event(event, change, tick),
                Change::Delete => self.on_other_deleted(key, tick),
                Change::Set(_) => return,
            },
            Input::Write(started, write) => self.on_write(started, write, tick),
            Input::Found(started, Found::Rows(listing, rows)) => {
                let found = rows.get(self.id_in(listing)).map(|entry| &entry.record);
                let outcome = self.tracked.on_read(started, found, tick);
                self.recheck_at = self.tracked.wants_recheck().then(|| now + RECHECK_PAUSE);
                outcome
            }
            Input::Timer if self.recheck_at.take_if(|at| *at <= now).is_some() => {
                self.tracked.mark_dirty(tick)
            }
            _ => return,
        };
        self.tell(outcome, context);
    }

    fn needs(&self) -> Needs {
        let read = self.tracked.is_dirty().then(|| Want::Object(self.key.clone()));
        Needs { read, timer: self.recheck_at, is_loading: false }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        None
    }
}
