//! Tells the cache of the messages that a preview has read or heard, so that they open offline.

use std::sync::Arc;

use crate::{
    live::followers::window::{BEGINNING, Window},
    model::{Action, Timetoken},
    rest::messaging::Stretch,
    store::{Cache, CacheNote},
};

pub(super) struct Glimpses {
    pub(super) cache: Arc<dyn Cache>,
    /// The cache has been told of what the window had before this.
    pub(super) untold_from: Timetoken,
}

impl Glimpses {
    pub(super) fn new(cache: Arc<dyn Cache>) -> Self {
        Self { cache, untold_from: BEGINNING }
    }

    /// The window has no message missing up to `newest`. Any from `since` on may be new to it.
    /// It knows the actions on those from `known_from` on.
    pub(super) fn on_whole(
        &mut self,
        window: &Window,
        since: Timetoken,
        newest: Timetoken,
        known_from: Timetoken,
    ) {
        let range = self.untold_from.min(since).max(window.start())..=newest;
        if !range.is_empty() {
            self.untold_from = self.untold_from.max(newest.next());
            let posts = window.stored(range.clone());
            let is_checked = posts.first().is_none_or(|oldest| oldest.timetoken >= known_from);
            let note = if is_checked { CacheNote::Messages } else { CacheNote::Glimpse };
            self.cache.note(note(window.channel.clone(), range, posts));
        }
    }

    /// The window has taken in a read with actions, which went back to `reached`.
    pub(super) fn on_checked(&self, window: &Window, reached: Timetoken, stretch: &Stretch) {
        let Some(newest) = stretch.posts.last() else { return };
        let range = reached.max(window.start())..=newest.timetoken;
        if !range.is_empty() {
            let posts = window.stored(range.clone());
            self.cache.note(CacheNote::Messages(window.channel.clone(), range, posts));
        }
    }

    pub(super) fn on_action(&self, window: &Window, added: bool, action: &Action) {
        let (channel, action) = (window.channel.clone(), action.clone());
        self.cache.note(CacheNote::Action { channel, added, action });
    }
}
