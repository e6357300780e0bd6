//! Tells the cache of a timeline's messages, and only where none can be missing.

use std::sync::Arc;

use crate::{
    live::followers::window::Window,
    model::Timetoken,
    store::{Cache, CacheNote},
};

pub(super) struct TimelineNotes {
    cache: Arc<dyn Cache>,
    /// The window is known to be whole up to here.
    whole_to: Option<Timetoken>,
    /// No event has been lost since the last read began.
    is_unbroken: bool,
}

impl TimelineNotes {
    pub(super) fn new(cache: Arc<dyn Cache>) -> Self {
        Self { cache, whole_to: None, is_unbroken: false }
    }

    pub(super) fn on_loss(&mut self) {
        self.is_unbroken = false;
    }

    /// A read has shown the window to be whole from `from` up to `to`, and perhaps beyond.
    pub(super) fn on_newer(&mut self, window: &Window, from: Timetoken, to: Timetoken) {
        self.is_unbroken = !window.rereads.is_due();
        let heard = window.posts(..).next_back().filter(|_| self.is_unbroken);
        let to = heard.map_or(to, |heard| heard.timetoken.max(to));
        self.whole_to = self.whole_to.max(Some(to));
        self.note(window, from, to);
    }

    /// As [`Self::on_newer`], for a window that ends before the present.
    pub(super) fn on_old(&mut self, window: &Window, from: Timetoken, to: Timetoken) {
        (self.is_unbroken, self.whole_to) = (false, self.whole_to.max(Some(to)));
        self.note(window, from, to);
    }

    /// A message has come as an event, so all before it have come too.
    pub(super) fn on_heard(&mut self, window: &Window, message: Timetoken) {
        if window.is_live()
            && let Some(whole_to) =
                self.whole_to.filter(|whole_to| self.is_unbroken && *whole_to < message)
        {
            self.whole_to = Some(message);
            self.note(window, whole_to.next(), message);
        }
    }

    pub(super) fn on_changed(&self, window: &Window, message: Timetoken) {
        if Some(message) <= self.whole_to {
            self.note(window, message, message);
        }
    }

    pub(super) fn note(&self, window: &Window, from: Timetoken, to: Timetoken) {
        let range = from.max(window.start())..=to.min(window.end().previous());
        if !range.is_empty() && window.spans(*range.start()) {
            let posts = window.stored(range.clone());
            self.cache.note(CacheNote::Messages(window.channel.clone(), range, posts));
        }
    }
}
