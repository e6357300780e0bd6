//! A set of channels being listened to: one long poll, or one request on a WebSocket.

use std::sync::Arc;

use tokio::sync::Notify;

use super::answer::Answer;
use crate::local::{
    Route,
    bus::Topic,
    http::{Call, channel_list},
    messaging::presence,
    refusal::{Refusal, Reply},
};

pub(super) struct Subscription<'a> {
    call: &'a Call,
    /// The id of the WebSocket request, which each answer repeats.
    id: Option<u64>,
    channels: Vec<String>,
    topics: Vec<Topic>,
    cursor: i64,
    owes_handshake: bool,
    wake: Arc<Notify>,
    listener: u64,
}

impl<'a> Subscription<'a> {
    /// No cursor, or 0, asks for a handshake.
    pub(super) fn open(
        call: &'a Call,
        id: Option<u64>,
        channels: &[String],
        cursor: Option<i64>,
    ) -> Result<Self, Refusal> {
        call.admit(Route::Subscribe, channels)?;
        if call.param("filter-expr").is_some() {
            return Err(Refusal::bad_request("The local server has no subscribe filters"));
        }
        let channels = channel_list(call, channels)?;
        let now = call.state.transact(|work| {
            // The cursor comes first, so that the caller hears its own join.
            let now = work.clock.timetoken();
            presence::attend(call, work, &channels)?;
            Ok(now)
        })?;
        let cursor = cursor.filter(|cursor| *cursor != 0);
        let topics: Vec<_> = channels.iter().map(|name| Topic::new(call.keyset(), name)).collect();
        let wake = Arc::default();
        let listener = call.state.bus.lock().listen(&topics, &wake);
        Ok(Self {
            call,
            id,
            channels,
            topics,
            // A cursor from another server's future would otherwise hear nothing until then.
            cursor: cursor.map_or(now, |cursor| cursor.min(now)),
            owes_handshake: cursor.is_none(),
            wake,
            listener,
        })
    }

    /// Waits for the next answer. Cancelling it loses nothing.
    pub(super) async fn next(&mut self) -> Reply {
        let mut faults = self.call.state.switchboard.changes();
        loop {
            self.call.check_access(&self.channels)?;
            if std::mem::take(&mut self.owes_handshake) {
                return self.empty();
            }
            let events =
                self.call.state.bus.lock().after(&self.topics, self.cursor, self.call.user());
            if let Some((_, last)) = events.last() {
                self.cursor = last.timetoken;
                let name_matches = self.topics.len() > 1;
                return Ok(Answer { cursor: self.cursor, events, name_matches }.render(self.id)?);
            }
            tokio::select! {
                () = self.wake.notified() => {}
                _ = faults.changed() => {}
            }
        }
    }

    /// An answer with no events.
    pub(super) fn empty(&self) -> Reply {
        Ok(Answer { cursor: self.cursor, events: Vec::new(), name_matches: false }
            .render(self.id)?)
    }
}

impl Drop for Subscription<'_> {
    fn drop(&mut self) {
        self.call.state.bus.lock().unlisten(&self.topics, self.listener);
    }
}
