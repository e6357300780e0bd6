//! Follows all the memberships of one user or channel.

use std::{
    collections::{BTreeSet, VecDeque},
    mem,
    sync::Arc,
};

use smol_str::SmolStr;

use super::{
    roster_row::RosterRow,
    tracked::{Outcome, READ_LAG, RECHECK_PAUSE, Tracked},
};
use crate::{
    host::Instant,
    live::engine::{
        follower::{Context, Effect, Follower, Interest, OwnWrite, Tick},
        read::{Found, Read, Want},
    },
    model::{Body, Change, ChannelId, Entry, Error, Event, Key, Listing, Map, Owner},
    store::{Cache, CacheNote},
    stream::{Changes, Sender},
    transport::MAX_LIST_ITEMS,
};

enum Reading {
    All,
    Rows(Vec<SmolStr>),
}

pub(crate) struct RosterSettings {
    pub(crate) owner: Owner,
    /// Whether to listen on this row's channel too, for its renames.
    pub(crate) follows: fn(&str) -> bool,
    pub(crate) hides: fn(&str) -> bool,
    pub(crate) most_rows: usize,
    pub(crate) cache: Option<Arc<dyn Cache>>,
}

impl RosterSettings {
    pub(crate) fn new(owner: Owner) -> Self {
        Self { owner, follows: |_| false, hides: |_| false, most_rows: usize::MAX, cache: None }
    }
}

/// A row's id, its new state, and whether it was listed before.
pub(crate) type RosterChange = (SmolStr, Option<Entry>, bool);

/// How far the service has borne the list out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Empty,
    /// From the cache, or from a read that began before its events were covered.
    Provisional,
    Confirmed,
}

pub(crate) struct Roster {
    settings: RosterSettings,
    home: ChannelId,
    /// With none, the changes wait for [`Self::take_changes`].
    reader: Option<Sender<Changes<Entry>>>,

    rows: Map<SmolStr, RosterRow>,
    cached: Option<Vec<Entry>>,
    standing: Standing,
    covered_at: Option<Tick>,
    dirty_rows: BTreeSet<SmolStr>,
    /// Rows whose last read contradicted an event, and when they are read again.
    recheck: Option<(Instant, BTreeSet<SmolStr>)>,
    all_dirty_since: Option<Tick>,
    reading: Option<Reading>,
    /// Rows known to be absent, and since when. They are kept while a read might still list them.
    absent: VecDeque<(Tick, SmolStr)>,
    /// An id with no row is known to have been absent at this time, but not before.
    complete_at: Tick,
    /// For the reader, sent together so that it never sees half a reload.
    unsent: Vec<RosterChange>,
}

impl Roster {
    pub(crate) fn new(
        settings: RosterSettings,
        cached: Option<Vec<Entry>>,
        reader: Option<Sender<Changes<Entry>>>,
    ) -> Self {
        Self {
            home: settings.owner.key().home_channel(),
            settings,
            reader,
            rows: Map::default(),
            cached,
            standing: Standing::Empty,
            covered_at: None,
            dirty_rows: BTreeSet::new(),
            recheck: None,
            all_dirty_since: None,
            reading: None,
            absent: VecDeque::new(),
            complete_at: Tick::default(),
            unsent: Vec::new(),
        }
    }

    pub(crate) fn home(&self) -> &ChannelId {
        &self.home
    }

    pub(crate) fn is_confirmed(&self) -> bool {
        self.standing == Standing::Confirmed
    }

    pub(crate) fn take_changes(&mut self) -> Vec<RosterChange> {
        mem::take(&mut self.unsent)
    }

    /// The row that `key` concerns, and whether it is the membership itself or its far side.
    fn locate<'a>(&self, key: &'a Key) -> Option<(&'a SmolStr, bool)> {
        match (&self.settings.owner, key) {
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
        change: impl FnOnce(&mut RosterRow, Tick) -> [Outcome; 2],
    ) {
        if (self.settings.hides)(id) {
            return;
        }
        let unknown = || Tracked::new(None, self.complete_at);
        let row = self.rows.entry(id.clone()).or_insert_with(|| RosterRow {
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
                self.absent.push_back((context.tick, id.clone()));
            }
        }
        let listed = row.membership.record().is_some();
        if changed && (listed || row.listed) {
            self.unsent.push((id.clone(), row.entry(id), row.listed));
        }
        if mem::replace(&mut row.listed, listed) != listed
            && (self.settings.follows)(id)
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
        if !self.unsent.is_empty()
            && let Some(cache) = &self.settings.cache
        {
            let rows = self.unsent.iter().map(|(id, entry, _)| (id.clone(), entry.clone()));
            cache.note(CacheNote::Rows(self.settings.owner.clone(), rows.collect()));
        }
        self.tell(context);
    }

    fn tell(&mut self, context: &mut Context) {
        let is_old = |(since, _): &mut (Tick, _)| since.plus(READ_LAG) <= context.tick;
        while self.reading.is_none()
            && let Some((_, id)) = self.absent.pop_front_if(is_old)
        {
            if self.rows.get(&id).is_some_and(|row| row.can_be_forgotten(context.tick)) {
                self.rows.remove(&id);
                self.complete_at = context.tick;
            }
        }
        if let Some(reader) = &self.reader {
            reader.send(context.wakes, |changes| {
                changes.set_stale(self.standing == Standing::Provisional);
                for (id, entry, was_listed) in self.unsent.drain(..) {
                    changes.push(id, entry, was_listed);
                }
            });
            self.unsent.shrink_to(MAX_LIST_ITEMS);
        }
    }
}

impl Follower for Roster {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.home.clone()])
    }

    fn on_start(&mut self, context: &mut Context) {
        let Some(cached) = self.cached.take() else { return };
        for entry in cached {
            self.update(&entry.id, context, |row, now| row.on_read(now, Some(&entry), now));
        }
        self.standing = Standing::Provisional;
        self.tell(context);
    }

    fn on_covered(&mut self, channel: &ChannelId, _: bool, context: &mut Context) {
        if *channel == self.home {
            self.covered_at.get_or_insert(context.tick);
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
            None if deleted && *key == self.settings.owner.key() => {
                self.all_dirty_since = Some(context.tick);
            }
            None => {}
        }
        self.finish(context);
    }

    fn on_write(&mut self, started: Tick, write: &OwnWrite, context: &mut Context) {
        match write {
            OwnWrite::Object(owner, None) if *owner == self.settings.owner => {
                self.all_dirty_since = Some(context.tick);
            }
            OwnWrite::Object(owner, record) if self.locate(&owner.key()).is_some() => {
                self.update_side(owner.id(), record.is_none(), context, |side, now| {
                    side.on_write(started, record.as_ref(), now)
                });
            }
            OwnWrite::Membership(owner, id, entry) => {
                let key = owner.membership(id);
                let Some((id, _)) = self.locate(&key) else { return };
                let embeds_far_side = *owner == self.settings.owner;
                self.update(id, context, |row, now| {
                    row.on_write(started, entry.as_ref(), embeds_far_side, now)
                });
            }
            _ => {}
        }
        self.finish(context);
    }

    fn wants(&self) -> Option<Want> {
        (self.all_dirty_since.is_some() || (self.is_confirmed() && !self.dirty_rows.is_empty()))
            .then_some(Want::Own)
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        if self.all_dirty_since.is_some()
            || self.dirty_rows.len() > MAX_LIST_ITEMS.max(self.rows.len() / 2)
        {
            self.reading = Some(Reading::All);
            return Some(Read::AllRows(self.settings.owner.clone(), self.settings.most_rows));
        }
        let ids: Vec<_> = self.dirty_rows.iter().take(MAX_LIST_ITEMS).cloned().collect();
        self.reading = Some(Reading::Rows(ids.clone()));
        Some(Read::Rows(Listing::Memberships(self.settings.owner.clone()), ids))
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
        self.rows.reserve(found.len().saturating_sub(self.rows.len()));
        for id in &ids {
            self.update(id, context, |row, now| row.on_read(started, found.get(id), now));
        }
        if all {
            self.all_dirty_since = self.all_dirty_since.filter(|since| *since > started);
            self.complete_at = context.tick;
        }
        let was = self.standing;
        if all {
            self.standing = if self.covered_at.is_some_and(|at| at < started) {
                Standing::Confirmed
            } else {
                was.max(Standing::Provisional)
            };
        }
        if self.standing != was
            && self.is_confirmed()
            && let Some(cache) = &self.settings.cache
        {
            let entries = self.rows.iter().filter_map(|(id, row)| row.entry(id));
            cache.note(CacheNote::Roster(self.settings.owner.clone(), entries.collect()));
            return self.tell(context);
        }
        self.finish(context);
    }

    fn on_read_failed(&mut self, _: &Error, context: &mut Context) {
        self.reading = None;
        self.finish(context);
    }

    fn is_loaded(&self) -> bool {
        self.standing > Standing::Empty
    }

    fn timer(&self) -> Option<Instant> {
        self.recheck.as_ref().map(|(at, _)| *at)
    }

    fn on_timer(&mut self, context: &mut Context) {
        for id in self.recheck.take().into_iter().flat_map(|(_, rows)| rows) {
            if self.rows.get(&id).is_some_and(RosterRow::wants_recheck) {
                self.update(&id, context, |row, now| [row.membership.mark_dirty(now); 2]);
            }
        }
    }
}
