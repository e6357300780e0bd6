//! Brings a cached current user up to date, once, when the service is first reached.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::{
    host::Instant,
    live::engine::{Context, Follower, Found, Input, Interest, Needs, Notice, Read, Want},
    model::{Owner, UserData},
    store::{Cache, CacheNote},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Offline,
    Reading,
    Done,
}

impl State {
    fn step(self, input: Input) -> Self {
        match (self, input) {
            (Self::Offline, Input::Notice(Notice::Online)) => Self::Reading,
            (_, Input::Found(..)) => Self::Done,
            (_, Input::ReadFailed(error)) if !error.is_transient() => Self::Done,
            _ => self,
        }
    }
}

pub(crate) struct OwnProfile {
    me: Arc<Mutex<UserData>>,
    cache: Arc<dyn Cache>,
    state: State,
}

impl OwnProfile {
    pub(crate) fn new(me: Arc<Mutex<UserData>>, cache: Arc<dyn Cache>) -> Self {
        Self { me, cache, state: State::Offline }
    }
}

impl Follower for OwnProfile {
    fn interest(&self) -> Interest {
        Interest::Online
    }

    fn step(&mut self, input: Input, _: &mut Context) {
        self.state = self.state.step(input);
        let Input::Found(_, Found::Rows(_, rows)) = input else { return };
        let mut me = self.me.lock();
        if let Some(entry) = rows.values().find(|entry| entry.record.updated >= me.record.updated) {
            me.record = entry.record.clone();
            self.cache.note(CacheNote::Me(me.clone()));
        }
    }

    fn needs(&self) -> Needs {
        Needs { read: (self.state == State::Reading).then_some(Want::Own), ..Needs::default() }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        Some(Read::Object(Owner::User(self.me.lock().id().clone())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{live::engine::Tick, model::Listing, transport::refusal};

    #[test]
    fn it_reads_once_online_until_it_is_answered_or_refused() {
        let online = Input::Notice(&Notice::Online);
        assert_eq!(State::Offline.step(Input::Reread), State::Offline);
        let reading = State::Offline.step(online);
        assert_eq!(reading.step(Input::ReadFailed(&refusal(503, b"", None))), State::Reading);
        assert_eq!(reading.step(Input::ReadFailed(&refusal(403, b"", None))), State::Done);
        let done = reading.step(Input::Found(Tick(1), &Found::rows(Listing::Users, [])));
        assert_eq!(done.step(online), State::Done);
    }
}
