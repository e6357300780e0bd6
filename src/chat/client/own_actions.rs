//! This client's latest message actions, which history may not show yet.

use parking_lot::Mutex;

use crate::{
    host::{self, Instant},
    model::{Action, ChannelId, Map, Post, RecentActions},
    rest::messaging::HISTORY_LAG,
};

/// Actions are timed by when history will have stored them, and channels by their latest action.
#[derive(Default)]
pub(crate) struct OwnActions {
    channels: Mutex<Map<ChannelId, (Instant, RecentActions<Instant>)>>,
}

impl OwnActions {
    pub(crate) fn note(&self, channel: &ChannelId, added: bool, action: &Action) {
        let (mut channels, now) = (self.channels.lock(), host::now());
        channels.retain(|_, (stored_by, _)| *stored_by > now);
        let (stored_by, actions) =
            channels.entry(channel.clone()).or_insert_with(|| (now, RecentActions::new()));
        *stored_by = now + HISTORY_LAG;
        actions.forget_added_before(now);
        actions.note(added, action, *stored_by);
    }

    pub(crate) fn replay(&self, channel: &ChannelId, post: &mut Post) {
        let (channels, message) = (self.channels.lock(), post.timetoken);
        let Some((_, actions)) = channels.get(channel) else { return };
        actions.drop_removed(post);
        for action in actions.added_after(host::now()).filter(|action| action.message == message) {
            post.apply(true, action);
        }
    }
}
