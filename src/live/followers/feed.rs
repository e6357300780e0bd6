//! Passes on events that cannot be read again.

use super::tracked::PUBLISH_LAG;
use crate::{
    host::Instant,
    live::engine::{Context, Follower, Input, Interest, Needs, Read},
    model::{Body, Change, ChannelId, Event, GapCause, ObjectEvent, Post, Recent, Timetoken},
    stream::{Events, Sender},
};

pub(crate) struct Feed<T, F> {
    pub(crate) channels: Vec<ChannelId>,
    /// Earlier events are dropped. They come when a channel joins a poll that has an older cursor.
    pub(crate) opened_at: Timetoken,
    pub(crate) pick: F,
    pub(crate) reader: Sender<Events<T>>,
}

impl<T: Send + 'static, F: FnMut(&Event) -> Option<T> + Send + 'static> Follower for Feed<T, F> {
    fn interest(&self) -> Interest {
        Interest::Channels(self.channels.clone())
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        match input {
            Input::Covered { first: false, .. } => {
                self.reader.send(context.wakes, |events| events.push_gap(GapCause::NotStored));
            }
            Input::Event(event)
                if event.timetoken > self.opened_at
                    && let Some(item) = (self.pick)(event) =>
            {
                self.reader.send(context.wakes, |events| events.push(item));
            }
            _ => {}
        }
    }

    fn needs(&self) -> Needs {
        Needs::default()
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        None
    }
}

/// Picks each object event once, however many channels carry a copy of it.
pub(crate) fn distinct_object_events() -> impl FnMut(&Event) -> Option<ObjectEvent> + Send {
    let mut seen = Recent::default();
    let mut deletions: Recent<_, (ChannelId, Timetoken)> = Recent::default();
    move |event| {
        let Body::Object(key, change) = &event.body else { return None };
        let is_new = match change {
            Change::Set(patch) => seen.insert(
                (key.clone(), true, patch.values.updated.unwrap_or(event.timetoken.stamp())),
                (),
            ),
            // Deletions have no clock. One on the same channel as the last is a new deletion.
            Change::Delete => {
                let is_copy = deletions.get(key).is_some_and(|(channel, at)| {
                    *channel != event.channel && event.timetoken.minus(PUBLISH_LAG) <= *at
                });
                let is_new =
                    seen.insert((key.clone(), false, event.timetoken.stamp()), ()) && !is_copy;
                if is_new {
                    deletions.insert(key.clone(), (event.channel.clone(), event.timetoken));
                }
                is_new
            }
        };
        is_new
            .then(|| ObjectEvent::new(event.channel.clone(), event.timetoken, key.clone(), change))
    }
}

/// Picks each signal once, if `read` makes something of it.
pub(crate) fn distinct_signals<T>(
    read: fn(Post) -> Option<T>,
) -> impl FnMut(&Event) -> Option<T> + Send {
    let mut seen = Recent::default();
    move |event| match &event.body {
        Body::Signal(signal) if seen.insert(event.timetoken, ()) => read(Post::clone(signal)),
        _ => None,
    }
}
