//! Finds out which pending memberships only muted users have asked for.
//!
//! A membership does not say who wrote it. A direct channel's id does, and so does the publisher
//! of the notice on the user's inbox. That is read only while somebody is muted.

use std::{
    collections::{BTreeSet, VecDeque},
    mem,
    sync::Arc,
};

use crate::{
    conventions::{is_peer, names_its_users},
    host::Instant,
    live::{
        engine::{Context, Effect, Follower, Found, Input, Interest, Needs, Notice, Read, Want},
        followers::rereads::{ALL, Rereads},
    },
    model::{Body, ChannelId, Entry, Event, Map, Payload, Post, Timetoken, UserId},
    rest::messaging::{HISTORY_LAG, Moment, Span, Stretch},
    store::Mutes,
};

/// How many notices are read, and how many are kept for memberships that have yet to be heard of.
const MOST_NOTICES: usize = 100;

/// What is known of the notices of one invitation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Notices {
    Unread,
    /// History may not have had them yet.
    ReadEarly,
    Read,
    OutOfReach,
}

struct Pending {
    membership: Entry,
    /// No notice of it is older.
    since: Timetoken,
    inviters: BTreeSet<UserId>,
    notices: Notices,
}

pub(super) struct Invitations {
    me: UserId,
    mutes: Arc<Mutes>,
    pending: Map<ChannelId, Pending>,
    heard: VecDeque<Arc<Post>>,
    rereads: Rereads,
    /// Those whose verdict may have changed.
    changed: BTreeSet<ChannelId>,
}

impl Invitations {
    pub(super) fn new(me: UserId, mutes: Arc<Mutes>) -> Self {
        let (pending, heard, changed) = Default::default();
        Self { me, mutes, pending, heard, rereads: Rereads::of_history(), changed }
    }

    /// `invitation` is the channel's membership, if that is pending.
    pub(super) fn set(&mut self, channel: &ChannelId, invitation: Option<Entry>) {
        let old = self.pending.remove(channel);
        let Some(membership) = invitation else { return };
        let since = membership.record.stamp().timetoken().minus(HISTORY_LAG);
        let pending = match old.filter(|old| old.since == since) {
            Some(old) => Pending { membership, ..old },
            None => Pending { membership, since, inviters: [].into(), notices: Notices::Unread },
        };
        if pending.notices == Notices::Unread && !names_its_users(channel) {
            self.rereads.now(ALL);
        }
        self.pending.insert(channel.clone(), pending);
        self.heard.clone().iter().for_each(|notice| self.note(notice));
    }

    /// Whether the channel is to be listed, once that is known. In doubt, it is.
    pub(super) fn verdict(&self, channel: &ChannelId) -> Option<bool> {
        let Some(pending) = self.pending.get(channel).filter(|_| !self.mutes.is_empty()) else {
            return Some(true);
        };
        if names_its_users(channel) {
            return Some(!self.mutes.all().iter().any(|user| is_peer(channel, &self.me, user)));
        }
        match pending.notices {
            _ if pending.inviters.iter().any(|user| !self.mutes.contains(Some(user))) => Some(true),
            Notices::Unread => None,
            Notices::ReadEarly if pending.inviters.is_empty() => None,
            Notices::ReadEarly | Notices::Read => Some(pending.inviters.is_empty()),
            Notices::OutOfReach => Some(true),
        }
    }

    pub(super) fn take_changed(&mut self) -> Vec<Entry> {
        let changed = mem::take(&mut self.changed).into_iter();
        changed.filter_map(|id| Some(self.pending.get(&id)?.membership.clone())).collect()
    }

    pub(super) fn is_busy(&self) -> bool {
        self.needs().read.is_some() || self.rereads.is_in_flight()
    }

    fn note(&mut self, notice: &Post) {
        if let (Payload::Invite { channel, .. }, Some(user)) = (&notice.payload, &notice.publisher)
            && let Some(pending) = self.pending.get_mut(channel)
            && notice.timetoken >= pending.since
            && pending.inviters.insert(user.clone())
        {
            self.changed.insert(channel.clone());
        }
    }

    fn on_read(&mut self, began: Moment, stretch: &Stretch, now: Instant) {
        stretch.posts.iter().for_each(|notice| self.note(notice));
        // One that came while the read was under way has its own read due.
        let is_outdated = self.rereads.is_due();
        self.settle(|pending| match pending.notices {
            Notices::Unread if is_outdated => Notices::Unread,
            Notices::Read => Notices::Read,
            _ if !stretch.reaches(pending.since) => Notices::OutOfReach,
            _ if pending.since > began.settled().minus(HISTORY_LAG) => Notices::ReadEarly,
            _ => Notices::Read,
        });
        if self.pending.values().any(|pending| pending.notices == Notices::ReadEarly) {
            self.rereads.later(ALL, now);
        }
    }

    fn settle(&mut self, notices: impl Fn(&Pending) -> Notices) {
        self.pending.values_mut().for_each(|pending| pending.notices = notices(pending));
        self.changed.extend(self.pending.keys().cloned());
    }
}

impl Follower for Invitations {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.me.inbox()])
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        self.rereads.step(input, context.now);
        match input {
            Input::Covered { .. } if !self.pending.keys().all(names_its_users) => {
                self.rereads.twice(ALL, context.now);
            }
            Input::Event(Event { body: Body::Message(post), .. }) if is_notice(post) => {
                self.note(post);
                self.heard.push_front(post.clone());
                self.heard.truncate(MOST_NOTICES);
            }
            Input::Notice(Notice::Mutes) => self.settle(|pending| pending.notices),
            Input::Found(_, Found::History { began, stretch }) => {
                self.on_read(*began, stretch, context.now);
            }
            Input::ReadFailed(error) if error.is_transient() => {
                context.effects.push(Effect::FailOpening(error.clone()));
            }
            Input::ReadFailed(_) => {
                self.rereads = Rereads::of_history();
                self.settle(|_| Notices::OutOfReach);
            }
            _ => {}
        }
    }

    fn needs(&self) -> Needs {
        let read = (self.rereads.is_due() && !self.mutes.is_empty()).then_some(Want::Own);
        Needs { read, timer: self.rereads.timer(), is_loading: false }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        self.rereads.begin()?;
        let since = self.pending.values().map(|pending| pending.since).min();
        let span = Span::plain(self.me.inbox(), MOST_NOTICES);
        Some(Read::History(Span { since, wanted: is_notice, ..span }))
    }
}

fn is_notice(post: &Post) -> bool {
    matches!(post.payload, Payload::Invite { .. })
}
