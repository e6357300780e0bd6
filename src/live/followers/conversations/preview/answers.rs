//! How a preview takes in what its reads find.

use super::{Cause, Checking, Footing, Preview, Reading, Skim};
use crate::{
    host::Instant,
    live::{
        engine::{Context, Effect, Found, Tick},
        followers::{
            rereads::ALL,
            window::{BEGINNING, END},
        },
    },
    model::{Error, ErrorKind, Post, Timetoken},
    rest::messaging::{Moment, Stretch},
};

impl Preview {
    /// A page that ran out before what is held leaves a hole behind it, so the window ends there.
    fn cut_at_hole(&mut self, page: &Stretch, whole_to: Timetoken) {
        if let Some(cut_at) =
            page.cut_at.filter(|cut_at| *cut_at > whole_to.next().max(self.window.start()))
        {
            self.search_to = self.last_message().map_or(self.search_to, |last| last.timetoken);
            self.window.set_start(cut_at);
            self.checking = Checking::Page;
            let others = page.posts.iter().filter(|post| !post.is_message()).count();
            (self.older_unread.others, self.known_from) = (others, self.known_from.max(cut_at));
            self.footing = self.footing.step(Cause::Hole);
            self.counts.now(ALL);
        }
    }

    pub(super) fn take_page(&mut self, began: Moment, page: &Stretch) {
        if self.read_to == BEGINNING || self.footing == Footing::Unloaded {
            (self.older_unread.count, self.older_unread.has_mention) = (0, false);
        }
        if self.read_to == BEGINNING {
            let known = self.window.posts(..began.settled()).next().map(|post| post.timetoken);
            let is_newer = |post: &Post| Some(post.timetoken) > known;
            self.has_lost_past =
                known.is_some() && page.cut_at.is_none() && page.posts.iter().all(is_newer);
        }
        let reached = page.cut_at.unwrap_or(BEGINNING).max(self.read_to.next());
        if !self.footing.is_sound() || reached < self.heard_from {
            self.cut_at_hole(page, self.read_to);
        } else if self.read_to.next().max(self.window.start()) < self.heard_from {
            self.lag_from.get_or_insert(self.read_to.next());
        }
        self.window.drop_erased(page, reached..began.settled());
        page.posts.iter().for_each(|post| self.window.on_post(post.clone()));
        if let Some((glimpses, newest)) = self.glimpses.as_mut().zip(page.posts.last()) {
            glimpses.on_whole(
                &self.window,
                page.cut_at.unwrap_or(self.read_to.next()),
                newest.timetoken,
                END,
            );
        }
        self.read_to = self.read_to.max(began.settled());
    }

    fn on_page(&mut self, started: Tick, began: Moment, page: &Stretch) {
        if !self.end_short_page(page) {
            return;
        }
        let is_held = |preview: &Self, post: &Post| preview.window.get(post.timetoken).is_some();
        let unheld: Vec<_> = page.posts.iter().filter(|post| !is_held(self, post)).collect();
        self.take_page(began, page);
        let found_more = unheld.iter().any(|post| is_held(self, post));
        // The cache now has messages without their actions, and a trim would put them out of reach.
        if unheld
            .iter()
            .any(|post| is_held(self, post) && post.timetoken <= self.position.stored_after)
        {
            self.checking = Checking::Page;
        }
        if self.footing.is_sound() {
            return self.repeat_early_check(found_more);
        }
        self.footing = self.footing.step(Cause::Page(started));
        if self.footing.is_sound() {
            (self.known_from, self.heard_from) = (began.latest.next(), began.latest.next());
            self.counts.now(ALL);
        }
    }

    fn on_lag(&mut self, since: Timetoken, page: &Stretch) {
        if self.lag_from.take().is_none() {
            return;
        }
        self.cut_at_hole(page, since.previous());
        let held = self.window.len();
        page.posts.iter().for_each(|post| self.window.on_post(post.clone()));
        if let Some((glimpses, newest)) = self.glimpses.as_mut().zip(page.posts.last()) {
            glimpses.on_whole(&self.window, since, newest.timetoken, END);
        }
        self.repeat_early_check(self.window.len() > held);
        // The repeated check may no longer reach back past what was heard.
        if self.window.rereads.is_due() {
            self.known_from = self.known_from.max(self.heard_from);
        }
    }

    fn repeat_early_check(&mut self, found_more: bool) {
        self.check_if(self.checked_early && (self.repeats_early_check || found_more));
    }

    pub(super) fn on_read(&mut self, started: Tick, found: &Found, now: Instant) {
        let nothing = Stretch::default();
        match (self.reading.take(), found) {
            (Some(Reading::Skim), Found::Latest { began, pages }) => {
                self.on_skim(*began, pages.get(&self.window.channel).unwrap_or(&nothing));
            }
            (Some(Reading::Page), Found::Latest { began, pages }) => {
                self.on_page(started, *began, pages.get(&self.window.channel).unwrap_or(&nothing));
            }
            (Some(Reading::Lag(since, _)), Found::History { stretch, .. }) => {
                self.on_lag(since, stretch);
            }
            (Some(Reading::Check { in_doubt, since }), Found::History { began, stretch }) => {
                let reached = stretch.cut_at.unwrap_or(since);
                if since == BEGINNING {
                    (self.skim, self.checking) = (Skim::Off, Checking::Row);
                    self.window.set_start(self.vouched_start());
                    self.vouched_from = BEGINNING;
                }
                self.window.set_start(self.window.start().min(reached));
                self.window.take_in(*began, stretch, reached..END, now);
                self.glimpses.iter().for_each(|it| it.on_checked(&self.window, reached, stretch));
                if self.footing.is_sound() && (in_doubt < reached || reached < self.known_from) {
                    self.known_from = reached;
                }
                self.footing = self.footing.step(Cause::Check);
            }
            (Some(Reading::Search(before)), Found::History { began, stretch }) => {
                let reached = stretch.cut_at.unwrap_or(BEGINNING);
                if self.window.start() == before {
                    self.window.set_start(reached);
                    self.window.take_in(*began, stretch, END..END, now);
                    self.glimpses
                        .iter()
                        .for_each(|it| it.on_checked(&self.window, reached, stretch));
                    if self.known_from <= before {
                        self.known_from = reached;
                    }
                }
                if reached <= self.search_to {
                    self.footing = self.footing.step(Cause::Search);
                }
            }
            (Some(Reading::Count), Found::Counts(counts)) => {
                let held = self.window.len() + self.older_unread.others;
                let stored = counts.get(&self.window.channel);
                self.older_unread.count = stored.map_or(0, |stored| stored.saturating_sub(held));
            }
            _ => {}
        }
        self.hindrance = self.hindrance.after_read(false);
        self.trim();
    }

    pub(super) fn on_read_failed(&mut self, error: &Error, context: &mut Context) {
        // The handshake that is under way says whether the list can open.
        if matches!(self.dropped, Some(Reading::Skim)) && !self.pages.is_due() {
            self.skim = Skim::Deferred;
            return;
        }
        if matches!(self.dropped, Some(Reading::Check { .. } | Reading::Search(_))) {
            if error.kind() == ErrorKind::InvalidResponse {
                (self.footing, self.known_from) = (self.footing.step(Cause::Overflow), END);
            } else {
                self.hindrance = self.hindrance.after_read(true);
            }
            return;
        }
        self.hindrance = self.hindrance.after_read(!error.is_transient());
        // A fault of the keyset, such as history being off, is not this channel's alone.
        let is_own = error.kind() == ErrorKind::AccessDenied
            || !error.is_transient() && self.window.channel.is_irregular();
        context.effects.extend((!is_own).then(|| Effect::FailOpening(error.clone())));
    }
}
