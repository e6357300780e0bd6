//! Follows the mute list that the user's devices share.

use std::{collections::BTreeSet, sync::Arc};

use super::watcher::Watcher;
use crate::{
    host::Instant,
    live::engine::{
        follower::{Context, Effect, Follower, Input, Interest, Needs, Notice},
        read::Read,
    },
    model::{Key, Record, UserId},
    store::Mutes,
};

pub(crate) struct MuteList {
    watcher: Watcher,
    read: fn(&Record) -> BTreeSet<UserId>,
    mutes: Arc<Mutes>,
    /// What the service held when last seen. Only changes to it are applied, so that a mute which
    /// is still being written is not undone.
    stored: BTreeSet<UserId>,
    has_read: bool,
}

impl MuteList {
    pub(crate) fn new(key: Key, read: fn(&Record) -> BTreeSet<UserId>, mutes: Arc<Mutes>) -> Self {
        Self {
            watcher: Watcher::inside(key, None),
            read,
            stored: mutes.all(),
            mutes,
            has_read: false,
        }
    }

    fn apply(&mut self, context: &mut Context) {
        let record = self.watcher.record();
        if record.is_none() && !self.has_read {
            return;
        }
        let stored = record.map(|record| (self.read)(record)).unwrap_or_default();
        let changed = self.mutes.change(|users| {
            users.retain(|user| stored.contains(user) || !self.stored.contains(user));
            users.extend(stored.difference(&self.stored).cloned());
        });
        self.stored = stored;
        if changed {
            context.effects.push(Effect::Notify(Notice::Mutes));
        }
    }
}

impl Follower for MuteList {
    fn interest(&self) -> Interest {
        self.watcher.interest()
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        self.watcher.step(input, context);
        self.has_read |= matches!(input, Input::Found(..));
        self.apply(context);
    }

    fn needs(&self) -> Needs {
        self.watcher.needs()
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        self.watcher.start_read(now)
    }
}
