//! Follows one conversation's last message and unread count.
//!
//! It learns of messages from a page that hundreds of channels share, which shows no edits or
//! deletions. A *check* reads the channel alone, with its actions.

mod answers;
mod packed;
mod reading;
mod skimming;

use std::{mem, sync::Arc};

use self::{
    packed::Packed,
    reading::{Checking, Reading},
    skimming::Skim,
};
use super::{
    footing::{Cause, Footing},
    glimpses::Glimpses,
    hindrance::Hindrance,
    queued::{Queued, QueuedMessage},
    rules::Rules,
};
use crate::{
    host::Instant,
    live::{
        engine::{Context, Follower, Input, Interest, Needs, Notice, Read},
        followers::{
            rereads::{ALL, Rereads},
            window::{BEGINNING, END, Window},
        },
    },
    model::{Body, ChannelId, Event, Post, Timetoken, UserId},
    rest::messaging::SHORT_PAGE,
    store::{Cache, CachedPreview},
};

/// Unread messages beyond this many are only counted.
const MOST_HELD: usize = 125;
/// So many read messages are kept, to fall back on when the last is deleted.
const SPARE: usize = 3;

pub(crate) struct Preview {
    rules: Arc<dyn Rules>,
    /// Its re-reads are the checks.
    window: Window,
    packed: Packed,
    footing: Footing,
    skim: Skim,
    /// The newest message that came from the cache.
    cached_last: Option<Timetoken>,
    /// What it holds before this came from the cache, and may have holes.
    vouched_from: Timetoken,
    checking: Checking,
    pages: Rereads,
    counts: Rereads,
    reading: Option<Reading>,
    /// The last read that found nothing. By the time that it fails, another can be due before it.
    dropped: Option<Reading>,
    /// The last check began while history could still lack an action that was not heard.
    checked_early: bool,
    /// Such a check is repeated. In a cold start that waits until the user shows an interest.
    repeats_early_check: bool,
    hindrance: Hindrance,
    /// History has none of the messages that the cache knew, as in a new channel with an old id.
    pub(crate) has_lost_past: bool,
    /// Pages have shown everything up to here.
    read_to: Timetoken,
    /// Every message from here on has been heard, while the footing is sound.
    heard_from: Timetoken,
    /// Set if heard messages filled the page that was to make up for the lag of history.
    lag_from: Option<Timetoken>,
    /// Every action on the messages from here on is known.
    known_from: Timetoken,
    /// A last message that was dropped at a hole. The search goes on until it has come that far.
    search_to: Timetoken,
    position: ReadPosition,
    older_unread: OlderUnread,
    pub(super) queued: Queued,
    glimpses: Option<Glimpses>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ReadPosition {
    /// Messages after this are unread.
    pub(crate) after: Timetoken,
    /// What `after` falls back to if a position that is still to be written is refused.
    pub(crate) stored_after: Timetoken,
}

/// An estimate of the unread messages that are not held.
#[derive(Default)]
struct OlderUnread {
    count: usize,
    /// Payloads within the window that are not messages. The service's figure includes them.
    others: usize,
    /// One of them mentioned the user, before it was dropped from the window.
    has_mention: bool,
}

impl Preview {
    pub(crate) fn new(
        channel: ChannelId,
        rules: Arc<dyn Rules>,
        position: ReadPosition,
        cached: &CachedPreview,
        cache: Option<Arc<dyn Cache>>,
    ) -> Self {
        let mut preview = Self {
            window: Window::new(channel, rules.mutes().clone()),
            rules,
            packed: Packed::default(),
            footing: Footing::Unloaded,
            skim: Skim::Off,
            cached_last: cached.posts.last().map(|last| last.timetoken),
            vouched_from: BEGINNING,
            checking: if cached.is_page_cached { Checking::Row } else { Checking::Page },
            pages: Rereads::of_history(),
            counts: Rereads::of_history(),
            reading: None,
            dropped: None,
            checked_early: false,
            repeats_early_check: false,
            hindrance: if cached.is_refused { Hindrance::ShutOut } else { Hindrance::None },
            has_lost_past: false,
            read_to: BEGINNING,
            heard_from: END,
            lag_from: None,
            known_from: END,
            search_to: END,
            position,
            older_unread: OlderUnread::default(),
            queued: Queued::default(),
            glimpses: cache.map(Glimpses::new),
        };
        cached.posts.iter().for_each(|post| preview.window.on_post(post.clone()));
        preview.older_unread.has_mention = cached.has_mention;
        preview.older_unread.count = cached.unread.saturating_sub(preview.unread().count());
        preview
    }

    pub(crate) fn last_message(&self) -> Option<&Arc<Post>> {
        self.window.posts(..).rfind(|post| self.rules.is_shown(post))
    }

    /// When the last message was sent or, if that has not been found, the latest that it can be.
    pub(crate) fn activity(&self) -> Option<Timetoken> {
        let unseen = Some(self.window.start())
            .filter(|start| *start > BEGINNING && self.footing != Footing::Searched);
        self.last_message().map(|last| last.timetoken).or(unseen)
    }

    /// Without those that are packed.
    fn unread(&self) -> impl Iterator<Item = &Arc<Post>> {
        self.window.posts(self.position.after.next()..).filter(|post| self.rules.is_news(post))
    }

    pub(crate) fn unread_count(&self) -> usize {
        let older = if self.has_older_unread() { self.older_unread.count } else { 0 };
        (self.unread().count() + self.packed.len()).saturating_add(older)
    }

    /// When each unread message that it holds was sent, and by whom.
    pub(crate) fn unread_sends(&self) -> impl Iterator<Item = (Timetoken, Option<&str>)> {
        let loose =
            self.unread().map(|it| (it.timetoken, it.publisher.as_ref().map(UserId::as_str)));
        self.packed.sends().map(|(at, by)| (at, Some(by))).chain(loose)
    }

    pub(crate) fn has_unread_mention(&self) -> bool {
        self.older_unread.has_mention && self.has_older_unread()
            || self.unread().any(|post| self.rules.mentions_me(post))
    }

    /// Whether a message of this time would be unread, and it cannot tell how that reads now.
    pub(crate) fn is_unread_out_of_sight(&self, message: Timetoken) -> bool {
        let is_news = self.window.get(message).is_some_and(|post| self.rules.is_news(post));
        let is_unchecked = message < self.known_from && (is_news || self.packed.contains(message));
        self.position.after < message && (message < self.window.start() || is_unchecked)
    }

    fn has_older_unread(&self) -> bool {
        match self.footing {
            Footing::Unloaded if self.read_to == BEGINNING || self.skim.was_taken() => {
                self.window.posts(self.position.after.next()..).next().is_some()
            }
            _ => !self.holds_all_unread(),
        }
    }

    pub(crate) fn authors(&self) -> impl Iterator<Item = UserId> {
        let packed = self.packed.sends().map(|(_, publisher)| publisher.into());
        self.window.posts(..).filter_map(|post| post.publisher.clone()).chain(packed)
    }

    pub(crate) fn queued_message(&self) -> Option<&QueuedMessage> {
        self.queued.newest_message(&self.window)
    }

    /// The last message, the deleted ones after it, and one to fall back on, as the service has them.
    pub(crate) fn tail(&self) -> Vec<Arc<Post>> {
        let shown = self.window.posts(..).rev().filter(|post| self.rules.is_shown(post));
        self.window.stored(shown.take(2).last().map_or(END, |oldest| oldest.timetoken)..)
    }

    pub(crate) fn is_exact(&self) -> bool {
        self.footing.is_sound()
            && self.hindrance == Hindrance::None
            && !self.lacks_last()
            && self.holds_all_unread()
            && self.knows_actions()
    }

    /// Whether the last message may have been edited or deleted unseen, or is about to be found.
    pub(crate) fn is_last_unchecked(&self) -> bool {
        let is_sought = || self.skim == Skim::Sufficed && self.lacks_last();
        self.last_message().map_or_else(is_sought, |last| last.timetoken < self.known_from)
    }

    pub(super) fn is_page_cached(&self) -> bool {
        self.checking == Checking::Row
    }

    pub(super) fn hindrance(&self) -> Hindrance {
        self.hindrance
    }

    pub(crate) fn is_loaded(&self) -> bool {
        self.footing != Footing::Unloaded
    }

    /// Whether its place in the list is still to be learnt.
    pub(crate) fn is_unplaced(&self) -> bool {
        !self.footing.is_sound() && self.hindrance == Hindrance::None
    }

    pub(crate) fn is_busy(&self) -> bool {
        let awaits_page = self.skim.was_taken() && self.footing == Footing::Unloaded;
        (awaits_page || self.reading.is_some() || self.next_reading().is_some())
            && self.hindrance == Hindrance::None
    }

    pub(crate) fn could_use_check(&self) -> bool {
        let checks = &self.window.rereads;
        let may_hold_more = !self.holds_all_unread() && self.held() < SHORT_PAGE;
        self.footing == Footing::Paged
            && !checks.is_due()
            && !checks.is_in_flight()
            && (self.lacks_last() || !self.knows_actions() || may_hold_more)
    }

    pub(crate) fn check(&mut self) {
        self.check_if(self.could_use_check());
    }

    pub(crate) fn repeat_early_checks(&mut self) {
        self.repeats_early_check = true;
    }

    /// The user can see it, so it is worth making sure of.
    pub(crate) fn attend(&mut self) {
        self.repeat_early_checks();
        self.check_if(self.could_use_check() || self.checked_early && self.pages.timer().is_none());
    }

    pub(crate) fn set_position(&mut self, position: ReadPosition) {
        if position == self.position {
            return;
        }
        self.unpack();
        let held_all = self.holds_all_unread();
        if mem::replace(&mut self.position, position).after != position.after {
            self.counts.now(ALL);
        }
        if held_all && !self.holds_all_unread() {
            self.footing = self.footing.step(Cause::Hole);
        }
        self.trim();
        self.pack();
    }

    fn held(&self) -> usize {
        self.window.len() + self.packed.len()
    }

    fn check_if(&mut self, is_needed: bool) {
        if is_needed {
            // No one message is in doubt, so the newest page will do.
            self.window.rereads.now(END);
        }
    }

    /// Whether the message to show may be older than those that it holds.
    fn lacks_last(&self) -> bool {
        self.window.start() > BEGINNING && self.last_message().is_none()
    }

    fn holds_all_unread(&self) -> bool {
        self.vouched_start() <= self.position.after.next()
    }

    /// Whether it knows every action on the messages that decide what the row shows.
    fn knows_actions(&self) -> bool {
        let last = self.last_message().map_or(BEGINNING, |last| last.timetoken);
        let matters = |post: &&Arc<Post>| {
            post.timetoken >= last
                || post.timetoken > self.position.after
                    && post.publisher.as_ref() != Some(self.rules.me())
        };
        self.known_from <= self.packed.oldest()
            && !self.window.posts(..self.known_from).any(|post| matters(&post))
    }

    /// Lets go of the messages that the row no longer needs.
    fn trim(&mut self) {
        if self.window.len() > MOST_HELD {
            self.unpack();
        }
        if self.footing == Footing::Unloaded {
            self.window.keep_newest(MOST_HELD);
        } else {
            let spare =
                self.window.posts(..).rev().filter(|post| self.rules.is_shown(post)).nth(SPARE - 1);
            let needed = spare
                .map_or(BEGINNING, |spare| spare.timetoken.min(self.position.stored_after.next()));
            self.window.set_start(self.window.start().max(needed));
            if self.window.len() > MOST_HELD {
                let unread = self.unread_count();
                self.older_unread.has_mention = self.has_unread_mention();
                self.window.keep_newest(MOST_HELD);
                self.older_unread.count = unread - self.unread().count();
            }
        }
        self.older_unread.has_mention &= self.has_older_unread();
        if self.footing == Footing::Searched && self.last_message().is_some() {
            self.footing = self.footing.step(Cause::SearchOutdated);
        }
        self.window.take_changes().for_each(drop);
        self.replace_skimmed();
    }

    fn note_heard(&mut self, event: &Event) {
        let Some(glimpses) = &mut self.glimpses else { return };
        match &event.body {
            Body::Message(post)
                if post.is_message() && self.footing.is_sound() && !self.pages.is_due() =>
            {
                glimpses.on_whole(&self.window, post.timetoken, post.timetoken, self.known_from);
            }
            Body::Action { added, action } => glimpses.on_action(&self.window, *added, action),
            _ => {}
        }
    }

    /// Nothing that it has read can be relied on until it has read a page again.
    fn start_over(&mut self, footing: Footing) {
        self.pages.now(ALL);
        self.read_to = self.lag_from.take().map_or(self.read_to, Timetoken::previous);
        self.window.rereads.cancel_from(END);
        self.repeats_early_check |= footing != Footing::Unloaded;
        (self.footing, self.known_from) = (footing, END);
        (self.hindrance, self.checked_early) = (self.hindrance.after_read(false), false);
    }

    fn take(&mut self, input: Input, context: &mut Context) {
        self.queued.step(input);
        if self.window.step(input, context.now) {
            if let Input::Event(event) = input {
                self.note_heard(event);
            }
            return self.trim();
        }
        self.pages.step(input, context.now);
        self.counts.step(input, context.now);
        match input {
            Input::Covered { first, .. } => {
                self.hindrance = Hindrance::None;
                let footing = if first { Footing::Unloaded } else { Footing::Lost(context.tick) };
                self.start_over(footing);
                if self.skim == Skim::Deferred {
                    self.skim = Skim::Due;
                }
                self.pages.later(ALL, context.now);
            }
            Input::Reread if self.footing.is_sound() => {
                self.start_over(Footing::Lost(context.tick));
            }
            Input::Unavailable(channel, error) if error.shuts_out_of(channel) => {
                let nothing = CachedPreview { is_refused: true, ..CachedPreview::default() };
                let cache = self.glimpses.take().map(|glimpses| glimpses.cache);
                let empty =
                    Self::new(channel.clone(), self.rules.clone(), self.position, &nothing, cache);
                *self = Self { queued: mem::take(&mut self.queued), ..empty };
            }
            Input::Unavailable(channel, error) => {
                self.hindrance = self.hindrance.after_subscribing(channel, error);
            }
            Input::Notice(Notice::Opened(_)) => self.attend(),
            Input::Notice(Notice::Mutes) => {
                self.footing = self.footing.step(Cause::SearchOutdated);
                if self.window.take_changes().count() > 0 {
                    self.counts.now(ALL);
                }
                self.replace_skimmed();
            }
            Input::Found(started, found) => self.on_read(started, found, context.now),
            Input::ReadDropped => self.dropped = self.reading.take(),
            Input::ReadFailed(error) => self.on_read_failed(error, context),
            _ => {}
        }
    }
}

impl Follower for Preview {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.window.channel.clone()])
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        self.unpack_for(input);
        self.take(input, context);
        self.pack();
    }

    fn needs(&self) -> Needs {
        let timer = self.pages.timer().into_iter().chain(self.window.rereads.timer()).min();
        Needs { read: self.want(), timer, is_loading: false }
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        self.begin_reading(now)
    }
}
