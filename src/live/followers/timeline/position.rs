//! The user's own read position in a channel.

use std::sync::Arc;

use crate::{
    host::Instant,
    live::{
        engine::{Context, Follower, Input, Interest, Needs, Notice, Read},
        followers::{conversations::rules::Rules, watcher::Watcher},
    },
    model::{ChannelId, Entry, Key, Timetoken},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lookup {
    Pending,
    Found,
    Refused,
}

pub(super) struct OwnPosition {
    channel: ChannelId,
    rules: Arc<dyn Rules>,
    membership: Watcher,
    unsent: Option<Timetoken>,
    pub(super) lookup: Lookup,
}

impl OwnPosition {
    pub(super) fn new(channel: ChannelId, rules: Arc<dyn Rules>) -> Self {
        let membership =
            Watcher::inside(Key::Membership(rules.me().clone(), channel.clone()), None);
        Self { channel, rules, membership, unsent: None, lookup: Lookup::Pending }
    }

    /// Messages after this are unread. Nothing is for a user who is not a member.
    pub(super) fn unread_after(&self) -> Option<Timetoken> {
        let record = self.membership.record()?.clone();
        let membership = Entry { id: self.channel.0.clone(), record, side: None };
        Some(self.rules.unread_after(&membership)).max(self.unsent)
    }
}

impl Follower for OwnPosition {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.channel.clone()])
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        self.membership.step(input, context);
        match input {
            Input::Notice(Notice::UnsentPosition(_, position)) => self.unsent = *position,
            Input::Found(..) => self.lookup = Lookup::Found,
            Input::ReadFailed(error) if error.is_lasting() => self.lookup = Lookup::Refused,
            _ => {}
        }
    }

    fn needs(&self) -> Needs {
        self.membership.needs()
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        self.membership.start_read(now)
    }
}
