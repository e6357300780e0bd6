//! Follows the other user of a direct conversation. Their changes are published on its channel.

use std::mem;

use smol_str::SmolStr;

use crate::{
    conventions::{is_peer, names_its_users},
    host::Instant,
    live::{
        engine::{Context, Follower, Found, Input, Interest, Needs, Read, Tick, Want},
        followers::watcher::Watcher,
    },
    model::{Body, Change, ChannelId, Entry, Key, Listing, Map, Owner, UserData, UserId},
};

/// The peer is looked for in one page. Strangers may have joined, but a direct channel is for two.
const MOST_MEMBERS: usize = 100;

/// Where the reading of the channel's member list stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Lookup {
    /// Nothing at all is read yet.
    Uncovered,
    Idle,
    /// It waits for the list of conversations to give it a turn.
    Waiting,
    Allowed,
}

#[derive(Debug, Clone, Copy)]
enum Cause {
    Covered,
    Needed,
    Allowed,
    Settled,
}

impl Lookup {
    fn step(self, cause: Cause) -> Self {
        match (self, cause) {
            (Self::Uncovered, Cause::Covered) | (Self::Waiting | Self::Allowed, Cause::Settled) => {
                Self::Idle
            }
            (Self::Idle, Cause::Needed) => Self::Waiting,
            (Self::Waiting, Cause::Allowed) => Self::Allowed,
            _ => self,
        }
    }
}

pub(crate) struct Peer {
    channel: ChannelId,
    me: UserId,
    user: Option<(UserId, Watcher)>,
    lookup: Lookup,
    /// Their record may not be read, so it is taken from the member list.
    is_record_refused: bool,
    /// Changes to a user are not published here while they are not a member.
    has_left: bool,
}

fn watch(user: UserData) -> (UserId, Watcher) {
    (user.id.clone(), Watcher::inside(Key::User(user.id), Some(user.record)))
}

impl Peer {
    pub(crate) fn new(channel: ChannelId, me: UserId, cached: Option<UserData>) -> Self {
        let (user, lookup) = (cached.map(watch), Lookup::Uncovered);
        Self { channel, me, user, lookup, is_record_refused: false, has_left: false }
    }

    pub(crate) fn user(&self) -> Option<UserData> {
        self.user.as_ref().map(|(id, watcher)| UserData::new(id.clone(), watcher.record().cloned()))
    }

    pub(crate) fn is_known(&self) -> bool {
        self.user.is_some()
    }

    pub(crate) fn identify(&mut self, user: UserId, context: &mut Context) {
        self.user = Some(watch(UserData::new(user, None)));
        self.lookup = self.lookup.step(Cause::Settled);
        if self.lookup != Lookup::Uncovered {
            self.step_watcher(Input::Reread, context);
        }
    }

    pub(crate) fn awaits_lookup(&self) -> bool {
        self.lookup == Lookup::Waiting
    }

    pub(crate) fn allow_lookup(&mut self) {
        self.lookup = self.lookup.step(Cause::Allowed);
    }

    pub(crate) fn is_looking_up(&self) -> bool {
        self.lookup == Lookup::Allowed
    }

    fn step_watcher(&mut self, input: Input, context: &mut Context) {
        let Some((_, watcher)) = &mut self.user else { return };
        watcher.step(input, context);
        if self.is_record_refused && watcher.needs().read.is_some() {
            self.lookup = self.lookup.step(Cause::Needed);
        }
    }

    fn on_joined(&mut self, user: &UserId, context: &mut Context) {
        match &self.user {
            None if is_peer(&self.channel, &self.me, user) => self.identify(user.clone(), context),
            None if !names_its_users(&self.channel) => {
                self.lookup = self.lookup.step(Cause::Needed);
            }
            Some((peer, _)) if peer == user && mem::take(&mut self.has_left) => {
                self.step_watcher(Input::Reread, context);
            }
            _ => {}
        }
    }

    fn on_members(&mut self, started: Tick, members: &Map<SmolStr, Entry>, context: &mut Context) {
        self.lookup = self.lookup.step(Cause::Settled);
        if self.user.is_none() {
            let others = members.keys().filter(|id| **id != self.me.0).cloned().map(UserId);
            let mut others: Vec<_> = others.collect();
            if names_its_users(&self.channel) {
                others.retain(|user| is_peer(&self.channel, &self.me, user));
            }
            let only = others.pop().filter(|_| others.is_empty());
            self.user = only.map(|id| watch(UserData::new(id, None)));
        }
        if let Some((id, watcher)) = &mut self.user
            && let Some(member) = members.get(&id.0)
        {
            let user =
                member.side.clone().map(|record| Entry { id: id.0.clone(), record, side: None });
            watcher.step(Input::Found(started, &Found::rows(Listing::Users, user)), context);
        }
    }
}

impl Follower for Peer {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.channel.clone()])
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        match input {
            Input::Covered { .. } => {
                self.lookup = self.lookup.step(Cause::Covered);
                if self.user.is_none() {
                    self.lookup = self.lookup.step(Cause::Needed);
                }
                self.step_watcher(input, context);
            }
            Input::Event(event) => match &event.body {
                Body::Object(Key::User(user), _) => {
                    // The member list may be too old to show this change.
                    if self.user.is_none() && is_peer(&self.channel, &self.me, user) {
                        self.identify(user.clone(), context);
                    }
                    self.step_watcher(input, context);
                }
                Body::Object(Key::Membership(user, channel), change) if *user != self.me => {
                    match change {
                        Change::Set(_) if *channel == self.channel => self.on_joined(user, context),
                        Change::Set(_) => {}
                        Change::Delete => {
                            self.has_left |=
                                self.user.as_ref().is_some_and(|(peer, _)| peer == user);
                        }
                    }
                }
                _ => {}
            },
            Input::Found(started, Found::Rows(Listing::Memberships(_), members)) => {
                self.on_members(started, members, context);
            }
            Input::ReadFailed(error) if !error.is_transient() => {
                let cause = if self.is_looking_up() { Cause::Settled } else { Cause::Needed };
                self.is_record_refused |= !self.is_looking_up();
                self.lookup = self.lookup.step(cause);
            }
            // These say nothing of the user, and must not repeat a look-up that did not find them.
            Input::Notice(_) | Input::Unavailable(..) => {}
            _ => self.step_watcher(input, context),
        }
    }

    fn needs(&self) -> Needs {
        let needs = self.user.as_ref().map(|(_, watcher)| watcher.needs()).unwrap_or_default();
        match self.lookup {
            Lookup::Allowed => Needs { read: Some(Want::Own), ..needs },
            Lookup::Idle | Lookup::Waiting if !self.is_record_refused => needs,
            _ => Needs { read: None, ..needs },
        }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        Some(Read::AllRows(Owner::Channel(self.channel.clone()), MOST_MEMBERS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_being_covered_lets_it_read() {
        for cause in [Cause::Needed, Cause::Allowed, Cause::Settled] {
            assert_eq!(Lookup::Uncovered.step(cause), Lookup::Uncovered, "{cause:?}");
        }
        assert_eq!(Lookup::Uncovered.step(Cause::Covered), Lookup::Idle);
    }

    #[test]
    fn a_lookup_is_needed_then_allowed_then_settled() {
        assert_eq!(Lookup::Idle.step(Cause::Allowed), Lookup::Idle);
        let allowed = Lookup::Idle.step(Cause::Needed).step(Cause::Allowed);
        assert_eq!(allowed.step(Cause::Covered).step(Cause::Needed), Lookup::Allowed);
        assert_eq!(allowed.step(Cause::Settled), Lookup::Idle);
    }
}
