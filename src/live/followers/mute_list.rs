//! Follows the mute list that the user's devices share.

use std::{collections::BTreeSet, sync::Arc};

use super::watcher::Watcher;
use crate::{
    host::Instant,
    live::engine::{Context, Effect, Follower, Input, Interest, Needs, Notice, Read},
    model::{Key, Record, UserId},
    store::Mutes,
};

pub(crate) struct MuteList {
    watcher: Watcher,
    read: fn(&Record) -> BTreeSet<UserId>,
    mutes: Arc<Mutes>,
    has_read: bool,
}

impl MuteList {
    pub(crate) fn new(key: Key, read: fn(&Record) -> BTreeSet<UserId>, mutes: Arc<Mutes>) -> Self {
        Self { watcher: Watcher::inside(key, None), read, mutes, has_read: false }
    }
}

impl Follower for MuteList {
    fn interest(&self) -> Interest {
        self.watcher.interest()
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        self.watcher.step(input, context);
        self.has_read |= matches!(input, Input::Found(..));
        let listed = self.watcher.record().map(|record| (self.read)(record));
        if (listed.is_some() || self.has_read) && self.mutes.follow(&listed.unwrap_or_default()) {
            context.effects.push(Effect::Notify(Notice::Mutes));
        }
    }

    fn needs(&self) -> Needs {
        self.watcher.needs()
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        self.watcher.start_read(now)
    }
}
