//! Tells the cache of a timeline's messages, and only where none can be missing.

use std::sync::Arc;

use super::window::Window;
use crate::{
    model::Timetoken,
    store::{Cache, CacheNote},
};

pub(crate) struct TimelineNotes {
    cache: Arc<dyn Cache>,
    /// The window is known to be whole up to here.
    whole_to: Option<Timetoken>,
    /// No event has been lost since the last read began.
    is_unbroken: bool,
}

impl TimelineNotes {
    pub(crate) fn new(cache: Arc<dyn Cache>) -> Self {
        Self { cache, whole_to: None, is_unbroken: false }
    }

    pub(crate) fn on_loss(&mut self) {
        self.is_unbroken = false;
    }

    /// A read has shown the window to be whole from `from` up to `to`, and perhaps beyond.
    pub(crate) fn on_newer(&mut self, window: &Window, from: Timetoken, to: Timetoken) {
        self.is_unbroken = !window.rereads.is_due();
        let heard = window.posts(..).next_back().filter(|_| self.is_unbroken);
        let to = heard.map_or(to, |heard| heard.timetoken.max(to));
        self.whole_to = self.whole_to.max(Some(to));
        self.note(window, from, to);
    }

    /// A message has come as an event, so all before it have come too.
    pub(crate) fn on_heard(&mut self, window: &Window, message: Timetoken) {
        if let Some(whole_to) =
            self.whole_to.filter(|whole_to| self.is_unbroken && *whole_to < message)
        {
            self.whole_to = Some(message);
            self.note(window, whole_to.next(), message);
        }
    }

    pub(crate) fn on_changed(&self, window: &Window, message: Timetoken) {
        if Some(message) <= self.whole_to {
            self.note(window, message, message);
        }
    }

    pub(crate) fn note(&self, window: &Window, from: Timetoken, to: Timetoken) {
        let range = from.max(window.start())..=to;
        if !range.is_empty() {
            let posts = window.posts(range.clone()).cloned().collect();
            self.cache.note(CacheNote::Messages(window.channel.clone(), range, posts));
        }
    }
}
