//! Follows all the memberships of one user or channel.

use std::{
    collections::{BTreeSet, VecDeque},
    mem,
    sync::Arc,
};

use smol_str::SmolStr;

use super::{
    access_notes,
    roster_row::RosterRow,
    standing::Standing,
    tracked::{Outcome, READ_LAG, RECHECK_PAUSE, Tracked},
};
use crate::{
    host::Instant,
    live::engine::{
        Context, Effect, Follower, Found, Input, Interest, Needs, OwnWrite, Read, Tick, Want,
    },
    model::{Body, Change, ChannelId, DenseMap, Entry, Event, Key, Listing, Map, Owner},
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
    /// These are the current user's memberships, so a row that ends takes its channel's cache along.
    pub(crate) is_own: bool,
}

impl RosterSettings {
    pub(crate) fn new(owner: Owner) -> Self {
        Self {
            owner,
            follows: |_| false,
            hides: |_| false,
            most_rows: usize::MAX,
            cache: None,
            is_own: false,
        }
    }
}

/// A row's id, its new state, and whether it was listed before.
pub(crate) type RosterChange = (SmolStr, Option<Entry>, bool);

pub(crate) struct Roster {
    settings: RosterSettings,
    home: ChannelId,
    /// Without a reader, the changes wait for [`Self::take_changes`].
    reader: Option<Sender<Changes<Entry>>>,

    rows: DenseMap<SmolStr, RosterRow>,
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
    /// An id with no row was absent at this time, so a request that began earlier cannot add it.
    complete_at: Tick,
    /// For the reader, sent together so that it never sees half a reload.
    untold: Vec<RosterChange>,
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
            rows: DenseMap::default(),
            cached,
            standing: Standing::Empty,
            covered_at: None,
            dirty_rows: BTreeSet::new(),
            recheck: None,
            all_dirty_since: None,
            reading: None,
            absent: VecDeque::new(),
            complete_at: Tick::default(),
            untold: Vec::new(),
        }
    }

    pub(crate) fn home(&self) -> &ChannelId {
        &self.home
    }

    /// Whether a read that begins now can only say what to subscribe to, and will be repeated.
    pub(crate) fn is_scouting(&self) -> bool {
        self.standing == Standing::Empty && self.covered_at.is_none()
    }

    pub(crate) fn is_confirmed(&self) -> bool {
        self.standing == Standing::Confirmed
    }

    pub(crate) fn take_changes(&mut self) -> Vec<RosterChange> {
        mem::take(&mut self.untold)
    }

    pub(crate) fn entry(&self, id: &SmolStr) -> Option<Entry> {
        self.rows.get(id)?.entry(id)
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
        let new_row = || RosterRow { membership: unknown(), side: unknown() };
        let row = self.rows.entry(id.clone()).or_insert_with(new_row);
        let cache = self.settings.cache.as_deref().filter(|_| self.settings.is_own);
        let before = cache.and_then(|_| row.entry(id));
        let (was_listed, was_joined) = (row.is_listed(), row.is_joined());
        let changed = change(row, context.tick) != [Outcome::Same; 2];
        if let Some(cache) = cache.filter(|_| changed) {
            let (channel, after) = (ChannelId(id.clone()), row.entry(id));
            access_notes::on_membership(cache, channel, before.as_ref(), after.as_ref());
        }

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
        if changed && (was_listed || row.is_listed()) {
            self.untold.push((id.clone(), row.entry(id), was_listed));
        }
        if row.is_joined() != was_joined && (self.settings.follows)(id) && *id != self.home.0 {
            context.effects.push(Effect::Listen(ChannelId(id.clone()), !was_joined));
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
        if !self.untold.is_empty()
            && let Some(cache) = &self.settings.cache
        {
            let rows = self.untold.iter().map(|(id, entry, _)| (id.clone(), entry.clone()));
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
                self.rows.swap_remove(&id);
                self.complete_at = context.tick;
            }
        }
        if let Some(reader) = &self.reader {
            let is_stale = self.standing == Standing::Stale;
            reader.send(context.wakes, |changes| changes.append(is_stale, &mut self.untold));
            self.untold.shrink_to(MAX_LIST_ITEMS);
        }
    }

    fn on_start(&mut self, context: &mut Context) {
        let Some(cached) = self.cached.take() else { return };
        for entry in cached {
            self.update(&entry.id, context, |row, now| row.on_read(now, Some(&entry), now));
        }
        self.standing = Standing::Stale;
        self.tell(context);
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

    fn on_read(&mut self, started: Tick, found: &Map<SmolStr, Entry>, context: &mut Context) {
        let Some(reading) = self.reading.take() else { return };
        let all = matches!(reading, Reading::All);
        // A long list is not copied: it is then that memory is at its peak.
        let others = match reading {
            Reading::Rows(ids) => ids,
            Reading::All => {
                self.rows.keys().filter(|id| !found.contains_key(*id)).cloned().collect()
            }
        };
        let more = found.len().saturating_sub(self.rows.len());
        self.rows.reserve(more);
        self.untold.reserve(more);
        for id in found.keys().filter(|_| all).chain(&others) {
            self.update(id, context, |row, now| row.on_read(started, found.get(id), now));
        }
        let was_confirmed = self.is_confirmed();
        if all {
            self.all_dirty_since.take_if(|since| *since <= started);
            self.complete_at = context.tick;
            let was_covered = self.covered_at.is_some_and(|at| at < started);
            self.standing = if was_covered { Standing::Confirmed } else { Standing::Stale };
        }
        if !was_confirmed
            && self.is_confirmed()
            && let Some(cache) = &self.settings.cache
        {
            let entries = self.rows.iter().filter_map(|(id, row)| row.entry(id));
            cache.note(CacheNote::Roster(self.settings.owner.clone(), entries.collect()));
            return self.tell(context);
        }
        self.finish(context);
    }

    fn recheck_rows(&mut self, context: &mut Context) {
        let Some((_, rows)) = self.recheck.take_if(|(at, _)| *at <= context.now) else { return };
        for id in rows {
            if self.rows.get(&id).is_some_and(RosterRow::wants_recheck) {
                self.update(&id, context, |row, now| [row.membership.mark_dirty(now); 2]);
            }
        }
    }
}

impl Follower for Roster {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.home.clone()])
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        if let Some(cache) = &self.settings.cache {
            access_notes::on_input(&**cache, input);
        }
        match input {
            Input::Start => self.on_start(context),
            Input::Covered { channel, .. } if *channel == self.home => {
                self.covered_at.get_or_insert(context.tick);
                self.all_dirty_since = Some(context.tick);
            }
            Input::Covered { channel, .. } => {
                self.update_side(&channel.0, false, context, Tracked::mark_dirty);
            }
            Input::Reread => self.all_dirty_since = Some(context.tick),
            Input::Event(event) => self.on_event(event, context),
            Input::Write(started, write) => self.on_write(started, write, context),
            Input::Found(started, Found::Rows(_, rows)) => self.on_read(started, rows, context),
            Input::ReadDropped => {
                self.reading = None;
                self.finish(context);
            }
            Input::Timer => self.recheck_rows(context),
            _ => {}
        }
    }

    fn needs(&self) -> Needs {
        let has_dirty_rows = self.is_confirmed() && !self.dirty_rows.is_empty();
        Needs {
            read: (self.all_dirty_since.is_some() || has_dirty_rows).then_some(Want::Own),
            timer: self.recheck.as_ref().map(|(at, _)| *at),
            is_loading: self.standing == Standing::Empty,
        }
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
}
