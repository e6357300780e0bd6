//! Follows the users who wrote a timeline's messages. Members' changes are published on the channel.

use std::{
    collections::BTreeSet,
    mem,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use smol_str::SmolStr;

use crate::{
    conventions::read_position::read_position,
    host::Instant,
    live::{
        engine::{Context, Follower, Found, Input, Interest, Needs, OwnWrite, Read, Tick, Want},
        followers::tracked::{Outcome, READ_LAG, RECHECK_PAUSE, Tracked},
    },
    model::{Body, Change, ChannelId, Entry, Event, Key, Listing, Map, Owner, UserData, UserId},
    transport::MAX_LIST_ITEMS,
};

struct Author {
    record: Tracked,
    /// Whether the service or the cache has said who they are.
    is_known: bool,
    /// An event has shown them to be a member, whose changes are therefore heard.
    is_member: bool,
    /// A member list that is read soon after this may lack them.
    joined_at: Option<Tick>,
}

pub(super) struct Authors {
    /// The conversation, also for a timeline of one of its threads.
    channel: ChannelId,
    /// The keyset does not let users be listed, so they are taken from the member list.
    lists_no_users: Arc<AtomicBool>,
    cached: Map<UserId, UserData>,
    by_id: Map<UserId, Author>,
    is_covered: bool,
    /// When a membership last changed of someone who is not followed yet.
    stranger_joined_at: Option<Tick>,
    dirty: BTreeSet<UserId>,
    recheck: Option<(Instant, BTreeSet<UserId>)>,
    reading: Vec<UserId>,
    changed: BTreeSet<UserId>,
}

impl Authors {
    pub(super) fn new(
        channel: ChannelId,
        lists_no_users: Arc<AtomicBool>,
        cached: Vec<UserData>,
    ) -> Self {
        Self {
            channel,
            lists_no_users,
            cached: cached.into_iter().map(|user| (user.id.clone(), user)).collect(),
            by_id: Map::default(),
            is_covered: false,
            stranger_joined_at: None,
            dirty: BTreeSet::new(),
            recheck: None,
            reading: Vec::new(),
            changed: BTreeSet::new(),
        }
    }

    pub(super) fn get(&self, user: &UserId) -> Option<UserData> {
        let author = self.by_id.get(user).filter(|author| author.is_known)?;
        Some(UserData::new(user.clone(), author.record.record().cloned()))
    }

    pub(super) fn len(&self) -> usize {
        self.by_id.len()
    }

    /// Returns whether that takes a read.
    pub(super) fn follow(&mut self, user: &UserId, context: &Context) -> bool {
        if self.by_id.contains_key(user) {
            return false;
        }
        let cached = self.cached.remove(user).map(|user| user.record);
        // Nobody can have a record under an id that the service would refuse in a request.
        let is_valid = user.check_writable().is_ok();
        let author = Author {
            is_member: false,
            joined_at: self.stranger_joined_at,
            is_known: cached.is_some() || !is_valid,
            record: Tracked::new(cached.filter(|record| record.exists()), context.tick),
        };
        self.by_id.insert(user.clone(), author);
        self.update(user, context, Tracked::mark_dirty);
        is_valid
    }

    pub(super) fn keep_only(&mut self, users: &BTreeSet<&UserId>) {
        self.by_id.retain(|user, _| users.contains(user));
        self.dirty.retain(|user| users.contains(user));
    }

    pub(super) fn take_changed(&mut self) -> BTreeSet<UserId> {
        mem::take(&mut self.changed)
    }

    fn update(
        &mut self,
        user: &UserId,
        context: &Context,
        change: impl FnOnce(&mut Tracked, Tick) -> Outcome,
    ) {
        let Some(author) = self.by_id.get_mut(user) else { return };
        if change(&mut author.record, context.tick) != Outcome::Same {
            self.changed.insert(user.clone());
        }
        if author.record.is_dirty() && user.check_writable().is_ok() {
            self.dirty.insert(user.clone());
            return;
        }
        self.dirty.remove(user);
        if !mem::replace(&mut author.is_known, true) {
            self.changed.insert(user.clone());
        }
        if author.record.wants_recheck() {
            self.recheck_soon(user, context);
        }
    }

    fn recheck_soon(&mut self, user: &UserId, context: &Context) {
        let (_, users) = self.recheck.get_or_insert((context.now + RECHECK_PAUSE, [].into()));
        users.insert(user.clone());
    }

    fn doubt(&mut self, users: impl IntoIterator<Item = UserId>, context: &Context) {
        users.into_iter().for_each(|user| self.update(&user, context, Tracked::mark_dirty));
    }

    fn on_read(
        &mut self,
        started: Tick,
        listing: &Listing,
        rows: &Map<SmolStr, Entry>,
        context: &Context,
    ) {
        for user in mem::take(&mut self.reading) {
            let Some(author) = self.by_id.get_mut(&user) else { continue };
            let mut may_be_stale = false;
            let found = match (listing, rows.get(&user.0)) {
                (Listing::Users, row) => row.map(|row| row.record.clone()),
                (_, Some(member)) => member.side.clone(),
                // They have left, and what is known of them is all that can be had.
                (_, None) => {
                    let known = author.record.record().cloned();
                    author.record = Tracked::new(known.clone(), started);
                    may_be_stale = author.joined_at.is_some_and(|at| started < at.plus(READ_LAG));
                    known
                }
            };
            self.update(&user, context, |record, now| record.on_read(started, found.as_ref(), now));
            if may_be_stale {
                self.recheck_soon(&user, context);
            }
        }
    }

    fn on_event(&mut self, event: &Event, context: &Context) {
        match &event.body {
            Body::Object(Key::User(user), change) => {
                self.update(user, context, |record, now| record.on_event(event, change, now));
            }
            Body::Object(Key::Membership(user, channel), change) if *channel == self.channel => {
                let Some(author) = self.by_id.get_mut(user) else {
                    return self.stranger_joined_at = Some(context.tick);
                };
                // Changes to a user are published here only once they have joined.
                let may_have_joined = matches!(change, Change::Set(patch)
                    if !author.is_member || read_position(&patch.values).is_none());
                author.is_member = *change != Change::Delete;
                if may_have_joined {
                    author.joined_at = Some(context.tick);
                    self.doubt([user.clone()], context);
                }
            }
            _ => {}
        }
    }
}

impl Follower for Authors {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.channel.clone()])
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        match input {
            Input::Covered { .. } | Input::Reread => {
                self.is_covered |= matches!(input, Input::Covered { .. });
                self.doubt(self.by_id.keys().cloned().collect::<Vec<_>>(), context);
            }
            Input::Event(event) => self.on_event(event, context),
            Input::Write(started, OwnWrite::Object(Owner::User(user), written)) => {
                self.update(user, context, |record, now| {
                    record.on_write(started, written.as_ref(), now)
                });
            }
            Input::Found(started, Found::Rows(listing, rows)) => {
                self.on_read(started, listing, rows, context);
            }
            Input::ReadFailed(error) if error.is_service_refusal() && error.is_lasting() => {
                self.lists_no_users.store(true, Ordering::Relaxed);
            }
            Input::Timer
                if let Some((_, users)) = self.recheck.take_if(|(at, _)| *at <= context.now) =>
            {
                self.doubt(users, context);
            }
            _ => {}
        }
    }

    fn needs(&self) -> Needs {
        Needs {
            read: (self.is_covered && !self.dirty.is_empty()).then_some(Want::Own),
            timer: self.recheck.as_ref().map(|(at, _)| *at),
            is_loading: false,
        }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        self.reading = self.dirty.iter().take(MAX_LIST_ITEMS).cloned().collect();
        let listing = if self.lists_no_users.load(Ordering::Relaxed) {
            Listing::Memberships(Owner::Channel(self.channel.clone()))
        } else {
            Listing::Users
        };
        Some(Read::Rows(listing, self.reading.iter().map(|user| user.0.clone()).collect()))
    }
}
