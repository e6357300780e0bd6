//! A set of channels being listened to: one long poll, or one request on a WebSocket.

use std::{collections::BTreeMap, sync::Arc};

use tokio::sync::Notify;

use super::answer::Answer;
use crate::local::{
    Route,
    access::READ,
    bus::Topic,
    http::{Call, channel_list},
    messaging::{groups, presence},
    refusal::{Refusal, Reply},
};

pub(super) struct Subscription<'a> {
    call: &'a Call,
    /// The id of the WebSocket request, which each answer repeats.
    id: Option<u64>,
    channels: Vec<String>,
    /// By channel, for those that are heard through a group.
    groups: BTreeMap<String, String>,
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
        call.require_channels(channels, READ)?;
        let channels = channel_list(call, channels)?;
        // The cursor comes first, so that the caller hears its own join.
        let now = call.state.transact(|work| Ok(work.clock.timetoken()))?;
        let cursor = cursor.filter(|cursor| *cursor != 0);
        let mut subscription = Self {
            call,
            id,
            channels,
            groups: BTreeMap::new(),
            topics: Vec::new(),
            // A cursor from another server's future would otherwise hear nothing until then.
            cursor: cursor.map_or(now, |cursor| cursor.min(now)),
            owes_handshake: cursor.is_none(),
            wake: Arc::default(),
            listener: 0,
        };
        subscription.listen()?;
        Ok(subscription)
    }

    /// Listens to its channels, and to those that its groups have now.
    fn listen(&mut self) -> Result<(), Refusal> {
        let call = self.call;
        let mut groups: BTreeMap<_, _> =
            call.state.transact(|work| groups::resolve(call, work.db))?.into_iter().collect();
        groups.retain(|channel, _| !self.channels.contains(channel));
        if self.channels.is_empty() && groups.is_empty() {
            return Err(Refusal::bad_request(
                "Channel group or groups result in empty subscription set",
            ));
        }
        if self.topics.is_empty() || groups != self.groups {
            let all: Vec<_> = self.channels.iter().chain(groups.keys()).cloned().collect();
            call.state.transact(|work| presence::attend(call, work, &all))?;
            let mut bus = call.state.bus.lock();
            bus.unlisten(&self.topics, self.listener);
            (self.topics, self.groups) =
                (all.iter().map(|name| Topic::new(call.keyset(), name)).collect(), groups);
            self.listener = bus.listen(&self.topics, &self.wake);
        }
        Ok(())
    }

    /// Waits for the next answer. Cancelling it loses nothing.
    pub(super) async fn next(&mut self) -> Reply {
        let mut faults = self.call.state.switchboard.changes();
        loop {
            self.call.check_access(&self.channels)?;
            if self.call.param("channel-group").is_some() {
                self.listen()?;
            }
            if std::mem::take(&mut self.owes_handshake) {
                return self.empty();
            }
            let events =
                self.call.state.bus.lock().after(&self.topics, self.cursor, self.call.user());
            if let Some((_, last)) = events.last() {
                self.cursor = last.timetoken;
                let name_matches = self.topics.len() > 1;
                return Ok(Answer {
                    cursor: self.cursor,
                    events,
                    name_matches,
                    groups: &self.groups,
                }
                .render(self.id)?);
            }
            tokio::select! {
                () = self.wake.notified() => {}
                () = self.call.access_changes(&mut faults) => {}
            }
        }
    }

    /// An answer with no events.
    pub(super) fn empty(&self) -> Reply {
        Ok(Answer {
            cursor: self.cursor,
            events: Vec::new(),
            name_matches: false,
            groups: &self.groups,
        }
        .render(self.id)?)
    }
}

impl Drop for Subscription<'_> {
    fn drop(&mut self) {
        self.call.state.bus.lock().unlisten(&self.topics, self.listener);
    }
}
