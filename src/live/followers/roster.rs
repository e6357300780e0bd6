//! Follows all the memberships of one user or channel.

use std::{collections::BTreeSet, mem, time::Instant};

use smol_str::SmolStr;

use super::tracked::{Outcome, RECHECK_PAUSE, Tracked};
use crate::{
    live::engine::{
        follower::{Context, Effect, Follower, Interest, OwnWrite, Tick},
        read::{Found, Read, Want},
    },
    model::{Body, Change, ChannelId, Entry, Error, Event, Key, Listing, Map, Owner},
    stream::{Changes, Sender},
    transport::MAX_LIST_ITEMS,
};

struct Row {
    membership: Tracked,
    /// The embedded user or channel.
    side: Tracked,
    listed: bool,
}

impl Row {
    fn observe(&mut self, started: Tick, found: Option<&Entry>, now: Tick) -> [Outcome; 2] {
        let side = match found {
            Some(entry) => self.side.observe(started, entry.side.as_ref(), now),
            None => Outcome::Same,
        };
        [self.membership.observe(started, found.map(|entry| &entry.record), now), side]
    }

    fn on_write(
        &mut self,
        started: Tick,
        written: Option<&Entry>,
        embeds_far_side: bool,
        now: Tick,
    ) -> [Outcome; 2] {
        let is_new = written.is_some() && !self.listed;
        let outcomes = if embeds_far_side {
            self.observe(started, written, now)
        } else if is_new {
            [Outcome::Same; 2]
        } else {
            if self.membership.is_dirty() {
                // This settles the membership, but the read that was due would have brought both.
                self.side.mark_dirty(now);
            }
            [
                self.membership.observe(started, written.map(|entry| &entry.record), now),
                Outcome::Same,
            ]
        };
        if is_new {
            // Nobody listened for changes to its far side while the write was in flight.
            self.membership.mark_dirty(now);
        }
        outcomes
    }

    fn wants_recheck(&self) -> bool {
        self.membership.wants_recheck()
            || (self.side.wants_recheck() && self.membership.record().is_some())
    }

    fn is_dirty(&self) -> bool {
        self.membership.is_dirty() || (self.side.is_dirty() && self.membership.record().is_some())
    }
}

enum Reading {
    All,
    Rows(Vec<SmolStr>),
}

pub(crate) struct Roster {
    owner: Owner,
    home: ChannelId,
    /// Also listens on each row's channel, for its renames.
    follows_channels: bool,
    hides: fn(&str) -> bool,
    reader: Sender<Changes<Entry>>,

    rows: Map<SmolStr, Row>,
    dirty_rows: BTreeSet<SmolStr>,
    /// Rows whose last read contradicted an event, and when they are read again.
    recheck: Option<(Instant, BTreeSet<SmolStr>)>,
    all_dirty_since: Option<Tick>,
    reading: Option<Reading>,
    loaded: bool,
    /// Rows known to be absent. They are kept while a read that might still list them is in flight.
    absent: BTreeSet<SmolStr>,
    /// An id with no row is known to have been absent at this time, but not before.
    complete_at: Tick,
    /// For the reader, sent together so that it never sees half a reload.
    unsent: Vec<(SmolStr, Option<Entry>, bool)>,
}

impl Roster {
    pub(crate) fn new(
        owner: Owner,
        follows_channels: bool,
        hides: fn(&str) -> bool,
        reader: Sender<Changes<Entry>>,
    ) -> Self {
        Self {
            home: owner.key().home_channel(),
            owner,
            follows_channels,
            hides,
            reader,
            rows: Map::default(),
            dirty_rows: BTreeSet::new(),
            recheck: None,
            all_dirty_since: None,
            reading: None,
            loaded: false,
            absent: BTreeSet::new(),
            complete_at: Tick::default(),
            unsent: Vec::new(),
        }
    }

    /// The row that `key` concerns, and whether it is the membership itself or its far side.
    fn locate<'a>(&self, key: &'a Key) -> Option<(&'a SmolStr, bool)> {
        match (&self.owner, key) {
            (Owner::User(owner), Key::Membership(user, channel)) if owner == user => {
                Some((&channel.0, true))
            }
            (Owner::Channel(owner), Key::Membership(user, channel)) if owner == channel => {
                Some((&user.0, true))
            }
            (Owner::User(_), Key::Channel(channel)) => Some((&channel.0, false)),
            (Owner::Channel(_), Key::User(user)) => Some((&user.0, false)),
            _ => None,
        }
    }

    /// Applies `change` to a row, which it makes if need be, and files the row under its new state.
    fn update(
        &mut self,
        id: &SmolStr,
        context: &mut Context,
        change: impl FnOnce(&mut Row, Tick) -> [Outcome; 2],
    ) {
        if (self.hides)(id) {
            return;
        }
        let unknown = || Tracked::new(None, self.complete_at);
        let row = self.rows.entry(id.clone()).or_insert_with(|| Row {
            membership: unknown(),
            side: unknown(),
            listed: false,
        });
        let changed = change(row, context.tick) != [Outcome::Same; 2];

        if row.is_dirty() {
            self.dirty_rows.insert(id.clone());
        } else {
            self.dirty_rows.remove(id);
            if row.wants_recheck() {
                let (_, rows) =
                    self.recheck.get_or_insert((context.now + RECHECK_PAUSE, BTreeSet::new()));
                rows.insert(id.clone());
            } else if row.membership.record().is_none() {
                self.absent.insert(id.clone());
            }
        }
        let listed = row.membership.record().is_some();
        if changed && (listed || row.listed) {
            let entry = |record| Entry { id: id.clone(), record, side: row.side.record().cloned() };
            self.unsent.push((id.clone(), row.membership.record().cloned().map(entry), row.listed));
        }
        if mem::replace(&mut row.listed, listed) != listed
            && self.follows_channels
            && *id != self.home.0
        {
            context.effects.push(Effect::Listen(ChannelId(id.clone()), listed));
        }
    }

    /// A change to a user or channel matters if it is listed, or a read in flight may list it.
    fn update_side(
        &mut self,
        id: &SmolStr,
        deleted: bool,
        context: &mut Context,
        change: impl FnOnce(&mut Tracked, Tick) -> Outcome,
    ) {
        if self.reading.is_some() || self.rows.contains_key(id) {
            self.update(id, context, |row, now| {
                if deleted {
                    // With referential integrity the membership went too, perhaps with no event.
                    row.membership.mark_dirty(now);
                }
                [Outcome::Same, change(&mut row.side, now)]
            });
        }
    }

    fn finish(&mut self, context: &mut Context) {
        if self.reading.is_none() && !self.absent.is_empty() {
            for id in mem::take(&mut self.absent) {
                if self
                    .rows
                    .get(&id)
                    .is_some_and(|row| !row.listed && !row.is_dirty() && !row.wants_recheck())
                {
                    self.rows.remove(&id);
                }
            }
            self.complete_at = context.tick;
        }
        if !self.unsent.is_empty() {
            let unsent = &mut self.unsent;
            self.reader.send(context.wakes, |changes| {
                unsent
                    .drain(..)
                    .for_each(|(id, entry, was_listed)| changes.push(id, entry, was_listed));
            });
            self.unsent.shrink_to(MAX_LIST_ITEMS);
        }
    }
}

impl Follower for Roster {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.home.clone()])
    }

    fn on_covered(&mut self, channel: &ChannelId, _: bool, context: &mut Context) {
        if *channel == self.home {
            self.all_dirty_since = Some(context.tick);
        } else {
            self.update_side(&channel.0, false, context, Tracked::mark_dirty);
        }
    }

    fn on_reread(&mut self, context: &mut Context) {
        self.all_dirty_since = Some(context.tick);
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        let Body::Object(key, change) = &event.body else { return };
        let deleted = matches!(change, Change::Delete);
        match self.locate(key) {
            Some((id, true)) => self.update(id, context, |row, now| {
                let outcome = row.membership.on_event(event, change, now);
                if deleted && row.membership.record().is_some() {
                    // It has come back, and changes to its far side in between were sent elsewhere.
                    row.side.mark_dirty(now);
                }
                [outcome, Outcome::Same]
            }),
            Some((id, false)) => self
                .update_side(id, deleted, context, |side, now| side.on_event(event, change, now)),
            None if deleted && *key == self.owner.key() => {
                self.all_dirty_since = Some(context.tick);
            }
            None => {}
        }
        self.finish(context);
    }

    fn on_write(&mut self, started: Tick, write: &OwnWrite, context: &mut Context) {
        match write {
            OwnWrite::Object(owner, None) if *owner == self.owner => {
                self.all_dirty_since = Some(context.tick);
            }
            OwnWrite::Object(owner, record) if self.locate(&owner.key()).is_some() => {
                self.update_side(owner.id(), record.is_none(), context, |side, now| {
                    side.observe(started, record.as_ref(), now)
                });
            }
            OwnWrite::Membership(owner, id, entry) => {
                let key = owner.membership(id);
                let Some((id, _)) = self.locate(&key) else { return };
                let embeds_far_side = *owner == self.owner;
                self.update(id, context, |row, now| {
                    row.on_write(started, entry.as_ref(), embeds_far_side, now)
                });
            }
            _ => {}
        }
        self.finish(context);
    }

    fn wants(&self) -> Option<Want> {
        (self.all_dirty_since.is_some() || (self.loaded && !self.dirty_rows.is_empty()))
            .then_some(Want::Own)
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        if self.all_dirty_since.is_some()
            || self.dirty_rows.len() > MAX_LIST_ITEMS.max(self.rows.len() / 2)
        {
            self.reading = Some(Reading::All);
            return Some(Read::AllRows(self.owner.clone(), usize::MAX));
        }
        let ids: Vec<_> = self.dirty_rows.iter().take(MAX_LIST_ITEMS).cloned().collect();
        self.reading = Some(Reading::Rows(ids.clone()));
        Some(Read::Rows(Listing::Memberships(self.owner.clone()), ids))
    }

    fn on_read(&mut self, started: Tick, found: &Found, context: &mut Context) {
        let (Some(reading), Found::Rows(_, found)) = (self.reading.take(), found) else { return };
        let all = matches!(reading, Reading::All);
        let ids = match reading {
            Reading::Rows(ids) => ids,
            Reading::All => found
                .keys()
                .chain(self.rows.keys().filter(|id| !found.contains_key(*id)))
                .cloned()
                .collect(),
        };
        for id in &ids {
            self.update(id, context, |row, now| row.observe(started, found.get(id), now));
        }
        if all {
            self.all_dirty_since = self.all_dirty_since.filter(|since| *since > started);
            (self.loaded, self.complete_at) = (true, context.tick);
        }
        self.finish(context);
    }

    fn on_read_failed(&mut self, _: &Error, context: &mut Context) {
        self.reading = None;
        self.finish(context);
    }

    fn is_loaded(&self) -> bool {
        self.loaded
    }

    fn timer(&self) -> Option<Instant> {
        self.recheck.as_ref().map(|(at, _)| *at)
    }

    fn on_timer(&mut self, context: &mut Context) {
        for id in self.recheck.take().into_iter().flat_map(|(_, rows)| rows) {
            if self.rows.get(&id).is_some_and(Row::wants_recheck) {
                self.update(&id, context, |row, now| [row.membership.mark_dirty(now); 2]);
            }
        }
    }
}
