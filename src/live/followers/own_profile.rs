//! Brings a cached current user up to date, once, when the service is first reached.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::{
    host::Instant,
    live::engine::{
        follower::{Context, Follower, Interest, Notice, Tick},
        read::{Found, Read, Want},
    },
    model::{ChannelId, Error, Event, Owner, UserData},
    store::{Cache, CacheNote},
};

pub(crate) struct OwnProfile {
    me: Arc<Mutex<UserData>>,
    cache: Arc<dyn Cache>,
    is_online: bool,
    is_done: bool,
}

impl OwnProfile {
    pub(crate) fn new(me: Arc<Mutex<UserData>>, cache: Arc<dyn Cache>) -> Self {
        Self { me, cache, is_online: false, is_done: false }
    }
}

impl Follower for OwnProfile {
    fn interest(&self) -> Interest {
        Interest::Publisher(self.me.lock().id().clone())
    }

    fn on_covered(&mut self, _: &ChannelId, _: bool, _: &mut Context) {}

    fn on_event(&mut self, _: &Event, _: &mut Context) {}

    fn on_notice(&mut self, notice: &Notice, _: &mut Context) {
        self.is_online |= matches!(notice, Notice::Online);
    }

    fn wants(&self) -> Option<Want> {
        (self.is_online && !self.is_done).then_some(Want::Own)
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        Some(Read::Object(Owner::User(self.me.lock().id().clone())))
    }

    fn on_read(&mut self, _: Tick, found: &Found, _: &mut Context) {
        let Found::Rows(_, rows) = found else { return };
        self.is_done = true;
        let mut me = self.me.lock();
        if let Some(entry) = rows.values().find(|entry| entry.record.updated >= me.record.updated) {
            me.record = entry.record.clone();
            self.cache.note(CacheNote::Me(me.clone()));
        }
    }

    fn on_read_failed(&mut self, error: &Error, _: &mut Context) {
        self.is_done = !error.is_transient();
    }
}
