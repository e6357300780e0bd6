//! Follows how far a channel's members have read, without loading them all.
//!
//! Reading changes a membership. So the page of those that changed last holds everyone who has read
//! a message that is newer than the oldest of those changes.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    ops::Range,
    sync::Arc,
};

use crate::{
    host::Instant,
    live::{
        engine::{Context, Follower, Found, Input, Interest, Needs, Read},
        followers::{
            conversations::rules::Rules,
            roster::{Roster, RosterSettings},
            window::{BEGINNING, END},
        },
    },
    model::{ChannelId, Map, Owner, Timetoken, UserId},
    transport::MAX_LIST_ITEMS,
};

pub(super) struct Readers {
    rules: Arc<dyn Rules>,
    /// It takes the page for the whole list, and adds anyone else at their next change.
    roster: Roster,
    is_reading_page: bool,
    /// Everyone whose position is after this is known.
    known_after: Timetoken,
    positions: Map<UserId, Timetoken>,
    by_position: BTreeMap<Timetoken, BTreeSet<UserId>>,
    /// The positions that someone has come to or left.
    moved: Vec<Timetoken>,
}

impl Readers {
    pub(super) fn new(channel: ChannelId, rules: Arc<dyn Rules>) -> Self {
        Self {
            rules,
            roster: Roster::new(RosterSettings::new(Owner::Channel(channel)), None, None),
            is_reading_page: false,
            known_after: END,
            positions: Map::default(),
            by_position: BTreeMap::new(),
            moved: Vec::new(),
        }
    }

    pub(super) fn known_after(&self) -> Timetoken {
        self.known_after
    }

    /// In the order of their ids.
    pub(super) fn within(&self, positions: Range<Timetoken>) -> Vec<UserId> {
        let users = self.by_position.range(positions).flat_map(|(_, users)| users);
        let mut users: Vec<_> =
            users.filter(|user| !self.rules.mutes().contains(Some(user))).cloned().collect();
        users.sort();
        users
    }

    pub(super) fn take_moved(&mut self) -> Vec<Timetoken> {
        mem::take(&mut self.moved)
    }

    fn set_position(&mut self, user: UserId, position: Option<Timetoken>) {
        if self.positions.get(&user).copied() == position {
            return;
        }
        if let Some(old) = self.positions.remove(&user)
            && let Some(users) = self.by_position.get_mut(&old)
        {
            if users.remove(&user) && users.is_empty() {
                self.by_position.remove(&old);
            }
            self.moved.push(old);
        }
        if let Some(new) = position {
            self.by_position.entry(new).or_default().insert(user.clone());
            self.positions.insert(user, new);
            self.moved.push(new);
        }
    }
}

impl Follower for Readers {
    fn interest(&self) -> Interest {
        self.roster.interest()
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        if let Input::Found(_, Found::Rows(_, rows)) = input
            && self.is_reading_page
        {
            let oldest = rows.values().map(|row| row.record.stamp().timetoken()).min();
            self.known_after = oldest.filter(|_| rows.len() >= MAX_LIST_ITEMS).unwrap_or(BEGINNING);
        }
        self.roster.step(input, context);
        for (id, member, _) in self.roster.take_changes() {
            // An inviter sets the position of someone who has read nothing.
            let member =
                member.filter(|it| !self.rules.is_invitation(it) && id != self.rules.me().0);
            self.set_position(UserId(id), member.and_then(|it| self.rules.read_position(&it)));
        }
    }

    fn needs(&self) -> Needs {
        self.roster.needs()
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        let read = match self.roster.start_read(now)? {
            Read::AllRows(owner, _) => Read::RecentRows(owner),
            rows => rows,
        };
        self.is_reading_page = matches!(read, Read::RecentRows(_));
        Some(read)
    }
}
