//! A long list first reads one message of each channel, beside its handshakes. Where that is enough
//! for the row, the page that follows asks only for what is newer.

use std::sync::Arc;

use super::{Cause, Footing, Preview};
use crate::{
    live::followers::rereads::ALL,
    model::{Post, Timetoken},
    rest::messaging::{Moment, SHORT_PAGE, Stretch},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Skim {
    Due,
    /// It failed before the channel was covered, and is tried once more then.
    Deferred,
    /// It found what the cache had, so the page asks for as many as were unread.
    Unchanged,
    /// It has been taken, so the preview may have no message to fall back on.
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
        let unread_from = self.position.stored_after.next();
        let held = self.window.get(newest.timetoken).map(AsRef::as_ref);
        let is_enough = match self.cached_last {
            // Anything new would leave the cache with a hole behind it.
            Some(last) => held.is_some() && newest.timetoken <= last,
            None => newest.timetoken <= unread_from,
        };
        if !is_enough || !newest.is_message() || !self.rules.is_shown(held.unwrap_or(newest)) {
            return;
        }
        let vouched_from = unread_from.min(newest.timetoken);
        let stand_ins = self.window.stored(..vouched_from);
        if unread_from < newest.timetoken {
            self.window.set_start(unread_from);
            (self.skim, self.read_to) = (Skim::Unchanged, unread_from.previous());
        } else {
            let checking = self.checking;
            self.take_page(began, page);
            (self.skim, self.checking) = (Skim::Sufficed, checking);
        }
        self.keep_stand_ins(stand_ins, vouched_from);
    }

    /// The cache's older messages are something to show offline, if the newer ones go.
    fn keep_stand_ins(&mut self, posts: Vec<Arc<Post>>, vouched_from: Timetoken) {
        let Some(oldest) = posts.first() else { return };
        self.window.set_start(oldest.timetoken);
        for post in posts {
            self.window.on_post(post);
        }
        self.vouched_from = vouched_from;
        self.glimpses.iter_mut().for_each(|it| it.untold_from = it.untold_from.max(vouched_from));
    }

    /// Where the window begins, if its stand-ins are left out.
    pub(super) fn vouched_start(&self) -> Timetoken {
        self.window.start().max(self.vouched_from)
    }

    /// Whether the message to show has been read from the service.
    pub(super) fn has_vouched_last(&self) -> bool {
        self.last_message().map_or(!self.lacks_last(), |last| last.timetoken >= self.vouched_from)
    }

    pub(super) fn page_size(&self) -> usize {
        if self.skim != Skim::Unchanged {
            return SHORT_PAGE;
        }
        let others = self.window.posts(self.vouched_start()..).filter(|it| !self.rules.is_news(it));
        // One more shows that they are all.
        self.unread_count().saturating_add(others.count() + 1).min(SHORT_PAGE)
    }

    /// Own and deleted messages can use up a short page, and a whole one is then read instead.
    /// Returns whether `page` is to be taken.
    pub(super) fn end_short_page(&mut self, page: &Stretch) -> bool {
        if self.skim != Skim::Unchanged {
            return true;
        }
        self.skim = Skim::Sufficed;
        let is_enough = page.reaches(self.vouched_start()) || page.posts.len() >= SHORT_PAGE;
        if !is_enough {
            self.pages.now(ALL);
        }
        is_enough
    }

    /// Its one message has been deleted or muted, so it looks for another, wherever the row stands.
    pub(super) fn replace_skimmed(&mut self) {
        let is_checkable = matches!(self.footing, Footing::Paged | Footing::Checked);
        if self.skim == Skim::Sufficed && is_checkable && !self.has_vouched_last() {
            self.footing = self.footing.step(Cause::Hole);
            self.check();
        }
    }
}
