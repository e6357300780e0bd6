//! Follows one conversation's last message and unread count.
//!
//! It learns of messages from a page that hundreds of channels share, which shows no edits or
//! deletions. A *check* reads the channel alone, with its actions.

use std::{mem, sync::Arc};

use super::rules::Rules;
use crate::{
    host::Instant,
    live::{
        engine::{
            follower::{Context, Follower, Interest, Notice, OwnWrite, Tick},
            read::{Found, Read, Want},
        },
        followers::window::{BEGINNING, END, Window},
    },
    model::{ChannelId, Error, ErrorKind, Event, Post, Timetoken, UserId},
    rest::messaging::{HISTORY_LAG, Moment, SHORT_PAGE, Span, Stretch},
    store::CachedPreview,
};

/// Unread messages beyond this many are only counted.
const MOST_HELD: usize = 125;
/// So many read messages are kept, to fall back on when the last is deleted.
const SPARE: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Step {
    Latest,
    Check,
    /// Looks before this timetoken for a message to show.
    Search(Timetoken),
    Count,
}

/// How far the messages held can be trusted to be all of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Footing {
    Unread,
    /// Events may have been lost at this time.
    Lost(Tick),
    Sound,
}

/// The reads that are due, and what is known of earlier ones.
#[derive(Default)]
#[expect(clippy::struct_excessive_bools, reason = "any of them can hold at once")]
struct Plan {
    latest: bool,
    check: bool,
    count: bool,
    /// When history will have stored everything up to the latest loss, and is read once more.
    confirm_at: Option<Instant>,
    /// Since the latest loss.
    has_checked: bool,
    has_searched: bool,
    /// A check began while history could still lack an action that was not heard.
    checked_early: bool,
    /// Such a check is repeated. In a cold start that waits until the user shows an interest.
    repeats_check: bool,
}

pub(crate) struct Preview {
    channel: ChannelId,
    rules: Arc<dyn Rules>,
    window: Window,
    footing: Footing,
    plan: Plan,
    reading: Option<Step>,
    /// Its subscription or its history is refused.
    is_refused: bool,
    /// An error that is not this channel's alone, for a list that is still opening to fail with.
    pub(crate) trouble: Option<Error>,
    /// Pages have shown everything up to here.
    read_to: Timetoken,
    /// Every action on the messages from here on is known.
    known_from: Timetoken,
    position: Position,
    older_unread: OlderUnread,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Position {
    /// Messages after this are unread.
    pub(crate) after: Timetoken,
    /// The same without a position that is still to be written, and so may be withdrawn.
    pub(crate) stored_after: Timetoken,
}

/// An estimate of the unread messages that are not held.
#[derive(Default)]
struct OlderUnread {
    count: usize,
    /// Payloads within the window that are not messages. The service's figure includes them.
    others: usize,
    /// As far as they have been seen.
    has_mention: bool,
}

impl Preview {
    pub(crate) fn new(
        channel: ChannelId,
        rules: Arc<dyn Rules>,
        position: Position,
        cached: &CachedPreview,
    ) -> Self {
        let mut preview = Self {
            window: Window::new(rules.is_message()),
            channel,
            rules,
            footing: Footing::Unread,
            plan: Plan::default(),
            reading: None,
            is_refused: false,
            trouble: None,
            read_to: BEGINNING,
            known_from: END,
            position,
            older_unread: OlderUnread::default(),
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
        let unseen =
            Some(self.window.start()).filter(|start| *start > BEGINNING && !self.plan.has_searched);
        self.last_message().map(|last| last.timetoken).or(unseen)
    }

    pub(crate) fn unread(&self) -> impl Iterator<Item = &Arc<Post>> {
        self.window.posts(self.position.after.next()..).filter(|post| self.rules.is_news(post))
    }

    pub(crate) fn unread_count(&self) -> usize {
        self.unread().count().saturating_add(if self.has_older_unread() {
            self.older_unread.count
        } else {
            0
        })
    }

    pub(crate) fn has_unread_mention(&self) -> bool {
        self.older_unread.has_mention && self.has_older_unread()
            || self.unread().any(|post| self.rules.mentions_me(post))
    }

    fn has_older_unread(&self) -> bool {
        match self.footing {
            Footing::Unread if self.read_to == BEGINNING => {
                self.window.posts(self.position.after.next()..).next().is_some()
            }
            _ => !self.holds_all_unread(),
        }
    }

    pub(crate) fn authors(&self) -> impl Iterator<Item = &UserId> {
        self.window.posts(..).filter_map(|post| post.publisher.as_ref())
    }

    /// The last message, and the deleted ones after it.
    pub(crate) fn tail(&self) -> Vec<Arc<Post>> {
        self.window
            .posts(self.last_message().map_or(END, |last| last.timetoken)..)
            .cloned()
            .collect()
    }

    pub(crate) fn is_exact(&self) -> bool {
        let has_last = self.last_message().is_some() || self.window.start() == BEGINNING;
        self.footing == Footing::Sound
            && !self.is_refused
            && has_last
            && self.holds_all_unread()
            && self.knows_actions()
    }

    /// Whether the last message may have been edited or deleted unseen.
    pub(crate) fn is_last_unchecked(&self) -> bool {
        self.last_message().is_some_and(|last| last.timetoken < self.known_from)
    }

    /// Whether its place in the list is still to be learnt.
    pub(crate) fn is_unplaced(&self) -> bool {
        self.footing != Footing::Sound && !self.is_refused
    }

    pub(crate) fn is_busy(&self) -> bool {
        (self.reading.is_some() || self.next_step().is_some()) && !self.is_refused
    }

    pub(crate) fn could_use_check(&self) -> bool {
        let lacks_last = self.last_message().is_none() && self.window.start() > BEGINNING;
        let is_unsure = lacks_last
            || !self.knows_actions()
            || !self.holds_all_unread() && self.window.len() < SHORT_PAGE;
        self.footing == Footing::Sound
            && !self.plan.has_checked
            && !self.plan.check
            && self.reading != Some(Step::Check)
            && is_unsure
    }

    pub(crate) fn check(&mut self) {
        self.plan.check |= self.could_use_check();
    }

    pub(crate) fn repeat_early_checks(&mut self) {
        self.plan.repeats_check = true;
    }

    /// The user can see it, so it is worth making sure of.
    pub(crate) fn attend(&mut self) {
        self.repeat_early_checks();
        self.plan.check |=
            self.could_use_check() || self.plan.checked_early && self.plan.confirm_at.is_none();
    }

    pub(crate) fn set_position(&mut self, position: Position) {
        if mem::replace(&mut self.position, position).after != position.after {
            self.plan.count = true;
        }
        self.trim();
    }

    fn holds_all_unread(&self) -> bool {
        self.window.start() <= self.position.after.next()
    }

    /// Of the messages that decide what the row shows.
    fn knows_actions(&self) -> bool {
        let last = self.last_message().map_or(BEGINNING, |last| last.timetoken);
        let matters = |post: &&Arc<Post>| {
            post.timetoken >= last
                || post.timetoken > self.position.after
                    && post.publisher.as_ref() != Some(self.rules.me())
        };
        !self.window.posts(..self.known_from).any(|post| matters(&post))
    }

    fn next_step(&self) -> Option<Step> {
        let lacks_last = || self.window.start() > BEGINNING && self.last_message().is_none();
        if self.plan.latest {
            Some(Step::Latest)
        } else if self.footing != Footing::Sound {
            None
        } else if self.plan.check || self.window.rereads.is_due() {
            Some(Step::Check)
        } else if self.plan.has_checked && !self.plan.has_searched && lacks_last() {
            Some(Step::Search(self.window.start()))
        } else {
            (self.plan.count && !self.holds_all_unread()).then_some(Step::Count)
        }
    }

    fn trim(&mut self) {
        if self.footing == Footing::Unread {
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
        self.plan.has_searched &= self.last_message().is_none();
        self.window.take_changes().for_each(drop);
    }

    /// A page that ran out before what is held leaves a hole behind it, so the window ends there.
    fn cut_at_hole(&mut self, page: &Stretch, whole_to: Timetoken) {
        if let Some(cut_at) =
            page.cut_at.filter(|cut_at| *cut_at > whole_to.next().max(self.window.start()))
        {
            self.window.set_start(cut_at);
            let others = page.posts.iter().filter(|post| !(self.rules.is_message())(post)).count();
            (self.older_unread.others, self.known_from) = (others, self.known_from.max(cut_at));
            (self.plan.count, self.plan.has_checked) = (true, false);
        }
    }

    fn on_latest(&mut self, started: Tick, began: Moment, page: &Stretch) {
        if self.read_to == BEGINNING {
            (self.older_unread.count, self.older_unread.has_mention) = (0, false);
        }
        self.cut_at_hole(page, self.read_to);
        self.window.drop_erased(page, self.read_to.next()..began.settled());
        let held = self.window.len();
        page.posts.iter().for_each(|post| self.window.on_post(post.clone()));
        self.read_to = self.read_to.max(began.settled());
        match self.footing {
            Footing::Sound => {
                let found_more = self.window.len() > held;
                self.plan.check |=
                    self.plan.checked_early && (self.plan.repeats_check || found_more);
            }
            Footing::Lost(at) if at > started => {}
            _ => {
                (self.footing, self.known_from, self.plan.count) =
                    (Footing::Sound, began.latest.next(), true);
            }
        }
    }

    fn on_checked(
        &mut self,
        due_since: Option<Timetoken>,
        began: Moment,
        page: &Stretch,
        now: Instant,
    ) {
        let reached = page.cut_at.unwrap_or(BEGINNING);
        self.window.set_start(self.window.start().min(reached));
        self.window.take_in(began, page, reached..END, now);
        if self.footing == Footing::Sound {
            let is_short = due_since.is_some_and(|since| since < reached);
            self.known_from = if is_short { reached } else { self.known_from.min(reached) };
            self.plan.has_checked = true;
        }
    }
}

impl Follower for Preview {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.channel.clone()])
    }

    fn on_covered(&mut self, _: &ChannelId, first: bool, context: &mut Context) {
        let confirm_at = Some(context.now + HISTORY_LAG);
        let repeats_check = self.plan.repeats_check || !first;
        self.plan = Plan { latest: true, confirm_at, repeats_check, ..Plan::default() };
        self.footing = if self.read_to == BEGINNING && first {
            Footing::Unread
        } else {
            Footing::Lost(context.tick)
        };
        (self.is_refused, self.known_from) = (false, END);
    }

    fn on_unavailable(&mut self, _: &ChannelId, error: &Error, _: &mut Context) {
        self.is_refused = !error.is_transient();
    }

    fn on_reread(&mut self, context: &mut Context) {
        if self.footing == Footing::Sound {
            let confirm_at = self.plan.confirm_at;
            self.on_covered(&self.channel.clone(), false, context);
            self.plan.confirm_at = confirm_at;
        }
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        if self.window.on_event(event, context.now) {
            self.trim();
        }
    }

    fn on_write(&mut self, _: Tick, write: &OwnWrite, context: &mut Context) {
        if self.window.on_write(&self.channel, write, context.now) {
            self.trim();
        }
    }

    fn on_notice(&mut self, notice: &Notice, _: &mut Context) {
        match notice {
            Notice::Opened(_) => self.attend(),
            Notice::Mutes => self.plan.has_searched = false,
            _ => {}
        }
    }

    fn wants(&self) -> Option<Want> {
        Some(match self.next_step()? {
            Step::Latest => Want::Latest(self.channel.clone()),
            Step::Count => Want::Count(self.channel.clone()),
            Step::Check | Step::Search(_) => Want::Own,
        })
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        self.reading = self.next_step();
        let channel = self.channel.clone();
        Some(match self.reading? {
            Step::Latest => {
                // Those that share this read then share the next too.
                (self.plan.latest, self.plan.confirm_at) =
                    (false, self.plan.confirm_at.map(|_| now + HISTORY_LAG));
                Read::Latest(
                    [channel].into(),
                    if self.read_to == BEGINNING { BEGINNING } else { self.read_to.next() },
                )
            }
            Step::Check => {
                self.window.rereads.begin();
                (self.plan.check, self.plan.checked_early) =
                    (false, self.plan.confirm_at.is_some());
                Read::History(Span::full(channel, SHORT_PAGE))
            }
            Step::Search(start) => Read::History(Span {
                before: Some(start),
                ..self.window.span(&channel, SHORT_PAGE)
            }),
            Step::Count => {
                self.plan.count = false;
                Read::Counts([(channel, self.position.after)].into())
            }
        })
    }

    fn on_read(&mut self, started: Tick, found: &Found, context: &mut Context) {
        let due_since = self.window.rereads.end();
        match (self.reading.take(), found) {
            (Some(Step::Latest), Found::Latest { began, pages }) => {
                self.on_latest(
                    started,
                    *began,
                    pages.get(&self.channel).unwrap_or(&Stretch::default()),
                );
            }
            (Some(Step::Check), Found::History { began, stretch }) => {
                self.on_checked(due_since, *began, stretch, context.now);
            }
            (Some(Step::Search(before)), Found::History { began, stretch }) => {
                let (start, reached) = (self.window.start(), stretch.cut_at.unwrap_or(BEGINNING));
                if start == before {
                    self.window.set_start(reached);
                    self.window.take_in(*began, stretch, END..END, context.now);
                    self.known_from =
                        if self.known_from <= start { reached } else { self.known_from };
                }
                self.plan.has_searched = true;
            }
            (Some(Step::Count), Found::Counts(counts)) => {
                let held = self.window.len() + self.older_unread.others;
                self.older_unread.count =
                    counts.get(&self.channel).map_or(0, |stored| stored.saturating_sub(held));
            }
            _ => {}
        }
        (self.is_refused, self.trouble) = (false, None);
        self.trim();
    }

    fn on_read_dropped(&mut self) {
        self.window.rereads.undo();
        match self.reading.take() {
            Some(Step::Latest) => self.plan.latest = true,
            Some(Step::Check) => self.plan.check = true,
            Some(Step::Count) => self.plan.count = true,
            Some(Step::Search(_)) | None => {}
        }
    }

    fn on_read_failed(&mut self, error: &Error, _: &mut Context) {
        // A fault of the keyset, such as history being off, is not this channel's alone.
        let is_own = error.kind() == ErrorKind::AccessDenied
            || !error.is_transient() && self.channel.is_irregular();
        self.is_refused = !error.is_transient();
        self.trouble = (!is_own).then(|| error.clone());
    }

    fn timer(&self) -> Option<Instant> {
        self.plan.confirm_at.into_iter().chain(self.window.rereads.timer()).min()
    }

    fn on_timer(&mut self, context: &mut Context) {
        self.plan.latest |= self.plan.confirm_at.take_if(|at| *at <= context.now).is_some();
        if self.window.rereads.timer().is_some_and(|at| at <= context.now) {
            self.window.rereads.on_timer();
        }
    }
}
