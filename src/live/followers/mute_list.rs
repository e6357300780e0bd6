//! Follows the mute list that the user's devices share.

use std::{collections::BTreeSet, sync::Arc};

use super::watcher::Watcher;
use crate::{
    host::Instant,
    live::engine::{
        follower::{Context, Effect, Follower, Interest, Notice, OwnWrite, Tick},
        read::{Found, Want},
    },
    model::{ChannelId, Event, Key, Record, UserId},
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

    fn on_covered(&mut self, channel: &ChannelId, first: bool, context: &mut Context) {
        self.watcher.on_covered(channel, first, context);
    }

    fn on_reread(&mut self, context: &mut Context) {
        self.watcher.on_reread(context);
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        self.watcher.on_event(event, context);
        self.apply(context);
    }

    fn on_write(&mut self, started: Tick, write: &OwnWrite, context: &mut Context) {
        self.watcher.on_write(started, write, context);
        self.apply(context);
    }

    fn wants(&self) -> Option<Want> {
        self.watcher.wants()
    }

    fn on_read(&mut self, started: Tick, found: &Found, context: &mut Context) {
        self.watcher.on_read(started, found, context);
        self.has_read = true;
        self.apply(context);
    }

    fn timer(&self) -> Option<Instant> {
        self.watcher.timer()
    }

    fn on_timer(&mut self, context: &mut Context) {
        self.watcher.on_timer(context);
    }
}
