//! Follows the other user of a direct conversation. Their changes are published on its channel.

use crate::{
    host::Instant,
    live::{
        engine::{
            follower::{Context, Follower, Interest, OwnWrite, Tick},
            read::{Found, Read, Want},
        },
        followers::watcher::Watcher,
    },
    model::{Body, Change, ChannelId, Entry, Error, Event, Key, Listing, Owner, UserData, UserId},
};

/// A direct channel has two members, so one with more than this has no one peer.
const MOST_MEMBERS: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Lookup {
    Idle,
    /// The member list is worth reading once the list of conversations says so.
    Waiting,
    Allowed,
}

pub(crate) struct Peer {
    channel: ChannelId,
    me: UserId,
    user: Option<(UserId, Watcher)>,
    lookup: Lookup,
    /// Their record may not be read, so it is taken from the member list.
    is_record_refused: bool,
    is_covered: bool,
    has_left: bool,
}

impl Peer {
    pub(crate) fn new(channel: ChannelId, me: UserId, cached: Option<UserData>) -> Self {
        let user = cached
            .map(|user| (user.id.clone(), Watcher::inside(Key::User(user.id), Some(user.record))));
        let lookup = if user.is_some() { Lookup::Idle } else { Lookup::Waiting };
        Self {
            channel,
            me,
            user,
            lookup,
            is_record_refused: false,
            is_covered: false,
            has_left: false,
        }
    }

    pub(crate) fn user(&self) -> Option<UserData> {
        self.user.as_ref().map(|(id, watcher)| UserData::new(id.clone(), watcher.record().cloned()))
    }

    pub(crate) fn is_known(&self) -> bool {
        self.user.is_some()
    }

    pub(crate) fn identify(&mut self, user: UserId, context: &mut Context) {
        let mut watcher = Watcher::inside(Key::User(user.clone()), None);
        if self.is_covered {
            watcher.on_reread(context);
        }
        (self.user, self.lookup) = (Some((user, watcher)), Lookup::Idle);
    }

    pub(crate) fn awaits_lookup(&self) -> bool {
        self.is_covered && self.lookup == Lookup::Waiting
    }

    pub(crate) fn allow_lookup(&mut self) {
        self.lookup = Lookup::Allowed;
    }

    pub(crate) fn is_looking_up(&self) -> bool {
        self.lookup == Lookup::Allowed
    }

    fn with_watcher(&mut self, action: impl FnOnce(&mut Watcher)) {
        let Some((_, watcher)) = &mut self.user else { return };
        action(watcher);
        if self.is_record_refused && self.lookup == Lookup::Idle && watcher.wants().is_some() {
            self.lookup = Lookup::Waiting;
        }
    }
}

impl Follower for Peer {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.channel.clone()])
    }

    fn on_covered(&mut self, channel: &ChannelId, first: bool, context: &mut Context) {
        self.is_covered = true;
        if self.user.is_none() && self.lookup == Lookup::Idle {
            self.lookup = Lookup::Waiting;
        }
        self.with_watcher(|watcher| watcher.on_covered(channel, first, context));
    }

    fn on_reread(&mut self, context: &mut Context) {
        self.with_watcher(|watcher| watcher.on_reread(context));
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        if let Body::Object(Key::Membership(user, channel), Change::Set(_)) = &event.body
            && *channel == self.channel
            && *user != self.me
        {
            match &self.user {
                None => self.identify(user.clone(), context),
                // Changes to a user are not published here while they are not a member.
                Some(_) if self.has_left => self.on_reread(context),
                Some(_) => {}
            }
            self.has_left = false;
        } else if let Body::Object(Key::Membership(user, _), Change::Delete) = &event.body {
            self.has_left |= *user != self.me;
        }
        if matches!(&event.body, Body::Object(Key::User(_), _)) {
            self.with_watcher(|watcher| watcher.on_event(event, context));
        }
    }

    fn on_write(&mut self, started: Tick, write: &OwnWrite, context: &mut Context) {
        self.with_watcher(|watcher| watcher.on_write(started, write, context));
    }

    fn wants(&self) -> Option<Want> {
        match &self.user {
            _ if self.lookup == Lookup::Allowed => Some(Want::Own),
            Some((_, watcher)) if self.is_covered && !self.is_record_refused => watcher.wants(),
            _ => None,
        }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        Some(Read::AllRows(Owner::Channel(self.channel.clone()), MOST_MEMBERS))
    }

    fn on_read(&mut self, started: Tick, found: &Found, context: &mut Context) {
        let Found::Rows(Listing::Memberships(_), members) = found else {
            return self.with_watcher(|watcher| watcher.on_read(started, found, context));
        };
        self.lookup = Lookup::Idle;
        if self.user.is_none()
            && let Some(other) = members.keys().filter(|id| **id != self.me.0).min()
        {
            let id = UserId(other.clone());
            self.user = Some((id.clone(), Watcher::inside(Key::User(id), None)));
        }
        if let Some((id, watcher)) = &mut self.user
            && let Some(member) = members.get(&id.0)
        {
            let user =
                member.side.clone().map(|record| Entry { id: id.0.clone(), record, side: None });
            watcher.on_read(started, &Found::rows(Listing::Users, user), context);
        }
    }

    fn on_read_failed(&mut self, error: &Error, _: &mut Context) {
        if error.is_transient() {
            return;
        }
        if self.lookup == Lookup::Allowed {
            self.lookup = Lookup::Idle;
        } else {
            (self.is_record_refused, self.lookup) = (true, Lookup::Waiting);
        }
    }

    fn timer(&self) -> Option<Instant> {
        self.user.as_ref()?.1.timer()
    }

    fn on_timer(&mut self, context: &mut Context) {
        self.with_watcher(|watcher| watcher.on_timer(context));
    }
}
