//! A long list first reads one message of each channel, beside its handshakes. Where that is enough
//! for the row, the page that follows asks only for what is newer.

use super::{Footing, Preview};
use crate::{
    live::followers::rereads::ALL,
    rest::messaging::{Moment, SHORT_PAGE, Stretch},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Skim {
    Due,
    /// It failed before the channel was covered, and is tried once more then.
    Deferred,
    /// It found what the cache had, so the page asks for as many as were unread.
    Unchanged,
    /// It was enough, so the preview may have no message to fall back on.
    Sufficed,
    /// It reads whole pages.
    Off,
}

impl Skim {
    pub(super) fn was_taken(self) -> bool {
        matches!(self, Self::Unchanged | Self::Sufficed)
    }
}

impl Preview {
    /// Call it before the first step.
    pub(crate) fn skim_first(&mut self) {
        if !self.hindrance.is_refusal() {
            self.skim = Skim::Due;
        }
    }

    pub(super) fn on_skim(&mut self, began: Moment, page: &Stretch) {
        self.skim = Skim::Off;
        let Some(newest) = page.posts.last() else { return self.take_page(began, page) };
        let cached = self.window.get(newest.timetoken).map(AsRef::as_ref);
        // Otherwise the cache would be left with a hole behind one message.
        let is_unchanged = cached.is_some() || self.window.len() == 0;
        let is_shown = newest.is_message() && self.rules.is_shown(cached.unwrap_or(newest));
        let unread_from = self.position.stored_after.next();
        if !is_unchanged || !is_shown || cached.is_none() && unread_from < newest.timetoken {
            return;
        }
        if unread_from < newest.timetoken {
            self.window.set_start(unread_from);
            (self.skim, self.read_to) = (Skim::Unchanged, unread_from.previous());
        } else {
            let checking = self.checking;
            self.take_page(began, page);
            (self.skim, self.checking) = (Skim::Sufficed, checking);
        }
    }

    pub(super) fn page_size(&self) -> usize {
        match self.skim {
            // One more shows that they are all.
            Skim::Unchanged => self.unread_count().saturating_add(1).min(SHORT_PAGE),
            _ => SHORT_PAGE,
        }
    }

    /// Own and deleted messages can use up a short page, and a whole one is then read instead.
    pub(super) fn accepts_page(&mut self, page: &Stretch) -> bool {
        if self.skim != Skim::Unchanged {
            return true;
        }
        self.skim = Skim::Sufficed;
        let is_enough = page.reaches(self.window.start()) || page.posts.len() >= SHORT_PAGE;
        if !is_enough {
            self.pages.now(ALL);
        }
        is_enough
    }

    /// Its one message has been deleted or muted, so it looks for another, wherever the row stands.
    pub(super) fn replace_skimmed(&mut self) {
        if self.skim == Skim::Sufficed && self.footing == Footing::Paged && self.lacks_last() {
            self.check();
        }
    }
}
