//! A timeline's first read, which puts its window where the reader wants it.

use super::{Timeline, reading::Reading};
use crate::{
    host::Instant,
    live::followers::{
        rereads::ALL,
        standing::Standing,
        window::{BEGINNING, END, Window},
    },
    model::Timetoken,
    rest::messaging::{Moment, Stretch},
};

/// A list that starts from the cache reads this many new messages before it lets go of the old.
const CATCH_UP: usize = 100;
/// The first unread is looked for among so many own and deleted messages at a time, so many times.
const SEARCH_PAGE: usize = 99;
const MOST_SEARCHES: u8 = 10;

/// A list that opens anywhere but at the newest never outgrows its capacity.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Opening {
    Newest,
    Around(Timetoken),
    Unread,
    /// Nothing between the read position and `after` was news.
    Searching {
        after: Timetoken,
        searches: u8,
    },
    /// Wherever the reader has scrolled to in the cache.
    Scrolled,
}

impl Timeline {
    /// With the number of messages to ask for.
    pub(super) fn first_reading(&self) -> (Reading, usize) {
        let (start, end) = (self.window.start(), self.window.end());
        let (first_load, held) = (self.settings.first_load, self.window.shown().count());
        let ahead = self.messages_ahead();
        let around = |anchor, ahead| (Reading::Around { anchor, ahead }, first_load);
        match (self.opening, self.bookmark.position()) {
            (Opening::Newest, _) if self.standing == Standing::Stale && held >= first_load => {
                (Reading::Since(start), held + CATCH_UP)
            }
            (Opening::Newest, _) | (Opening::Unread, None) => (Reading::First, first_load),
            (Opening::Scrolled, _) if end == END => (Reading::Cached(start), held + ahead.max(1)),
            (Opening::Scrolled, _) => (Reading::Within(start..end), held + CATCH_UP),
            (Opening::Around(anchor), _) | (Opening::Unread, Some(anchor)) => around(anchor, ahead),
            (Opening::Searching { after, .. }, _) => around(after, SEARCH_PAGE),
        }
    }

    fn messages_ahead(&self) -> usize {
        self.settings.messages_ahead(!matches!(self.opening, Opening::Around(_)))
    }

    /// The reader of a list from the cache has gone elsewhere, so a read in flight is of no use.
    pub(super) fn reopen(&mut self, opening: Opening) {
        if self.standing == Standing::Stale && self.heard.is_some() {
            self.opening = opening;
            if self.reading.take().is_some() {
                self.window.rereads.now(ALL);
            }
        }
    }

    /// Returns whether the window is in its place. Otherwise the search for the unread goes on.
    pub(super) fn on_around(
        &mut self,
        mut anchor: Timetoken,
        began: Moment,
        (stretch, end): (&Stretch, Timetoken),
        now: Instant,
    ) -> bool {
        let searches = match self.opening {
            Opening::Searching { searches, .. } => Some(searches),
            opening => (opening == Opening::Unread).then_some(0),
        };
        if let Some(searches) = searches {
            let mut ahead = stretch.posts.iter().filter(|post| post.timetoken > anchor);
            match ahead.find(|post| self.settings.rules.is_news(post)) {
                Some(first_unread) => anchor = first_unread.timetoken.previous(),
                None if end < END && searches < MOST_SEARCHES => {
                    self.opening =
                        Opening::Searching { after: end.previous(), searches: searches + 1 };
                    self.window.rereads.now(ALL);
                    return false;
                }
                None => anchor = stretch.posts.last().map_or(anchor, |last| last.timetoken),
            }
            self.bookmark.skip_to(anchor);
        }
        let start = stretch.cut_at.unwrap_or(BEGINNING);
        self.window.set_start(start);
        self.window.set_end(end);
        self.on_run(start..end, began, stretch, now);

        let shown_up_to =
            |window: &Window| window.shown().take_while(|it| it.timetoken <= anchor).count();
        if searches > Some(0) {
            self.window.keep_oldest(shown_up_to(&self.window) + self.messages_ahead());
        }
        let ahead = self.window.shown().count() - shown_up_to(&self.window);
        let behind = self.settings.first_load - self.messages_ahead();
        self.window.keep_newest(self.settings.first_load.max(ahead + behind));
        self.window.keep_oldest(self.settings.capacity);
        true
    }
}
