//! Tells the cache which channels the user has lost, and which they have again.

use crate::{
    conventions::read_position::began_anew,
    live::engine::Input,
    model::{Body, Change, ChannelId, Entry, Event, Key},
    store::{Cache, CacheNote},
};

/// Notes what the subscription shows. An expired token and an outage show nothing.
pub(super) fn on_input(cache: &dyn Cache, input: Input) {
    match input {
        Input::Covered { channel, .. } => cache.note(CacheNote::Admitted(channel.clone())),
        Input::Unavailable(channel, error) if error.shuts_out_of(channel) => {
            cache.note(CacheNote::Lost(channel.clone()));
        }
        _ => {}
    }
}

/// For a follower with no record of the channel, against which it could check a deletion.
pub(super) fn on_event(cache: &dyn Cache, event: &Event) {
    if let Body::Object(Key::Channel(channel), Change::Delete) = &event.body {
        cache.note(CacheNote::Lost(channel.clone()));
    }
}

/// A row of the user's own memberships has changed.
pub(super) fn on_membership(
    cache: &dyn Cache,
    channel: ChannelId,
    before: Option<&Entry>,
    after: Option<&Entry>,
) {
    let is_lost = before.is_some_and(|before| {
        after.is_none_or(|after| {
            before.side.is_some() && after.side.is_none()
                || began_anew(&before.record, &after.record)
        })
    });
    if is_lost {
        cache.note(CacheNote::Lost(channel.clone()));
    }
    if after.is_some_and(|after| after.side.is_some()) {
        cache.note(CacheNote::Admitted(channel));
    }
}
