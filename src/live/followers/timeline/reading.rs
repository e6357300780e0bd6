//! What a timeline reads next, and how each answer moves its window.

use std::{collections::VecDeque, ops::Range};

use super::{Timeline, Way, notes::TimelineNotes};
use crate::{
    host::Instant,
    live::{
        engine::{Context, Found, Read},
        followers::{
            standing::Standing,
            window::{BEGINNING, END},
        },
    },
    model::Timetoken,
    rest::messaging::{Moment, Span, Stretch},
};

pub(super) enum Reading {
    /// The newest messages, in place of those held.
    First,
    /// Those that lead up to `anchor` and so many after it, in place of those held.
    Around {
        anchor: Timetoken,
        ahead: usize,
    },
    /// From this timetoken to the present.
    Since(Timetoken),
    /// Before this timetoken.
    Older(Timetoken),
    /// From this timetoken forwards.
    Newer(Timetoken),
    /// From this timetoken forwards, in place of those that came from the cache.
    Cached(Timetoken),
    Within(Range<Timetoken>),
}

pub(super) struct InFlight {
    reading: Reading,
    /// The number of messages that it asks for.
    count: usize,
    /// It confirms the list.
    is_first: bool,
}

impl Timeline {
    pub(super) fn next_read(&mut self) -> Option<Read> {
        let due = self.window.rereads.begin();
        let (start, end) = (self.window.start(), self.window.end());
        let capacity = self.settings.capacity;
        let is_first = due.is_some() && self.standing != Standing::Confirmed;
        let (reading, count) = match (due.map(|since| since.max(start)), self.pages.front()) {
            _ if is_first => self.first_reading(),
            (Some(since), _) if self.window.is_live() => (Reading::Since(since), capacity),
            (Some(since), _) => (Reading::Within(since.min(end)..end), capacity),
            (None, Some((Way::Older, count, _))) => (Reading::Older(start), *count),
            (None, Some((Way::Newer, count, _))) => (Reading::Newer(end), *count),
            (None, None) => (Reading::Within(self.unverified.first()?.clone()), capacity),
        };
        let span = |since: Timetoken, before, count| Span {
            since: Some(since).filter(|since| *since > BEGINNING),
            before,
            ..self.window.span(count)
        };
        let read = match &reading {
            Reading::First => Read::History(span(BEGINNING, None, count)),
            Reading::Since(since) => Read::History(span(*since, None, count)),
            Reading::Older(before) => Read::History(span(BEGINNING, Some(*before), count)),
            Reading::Within(range) => Read::History(span(range.start, Some(range.end), count)),
            Reading::Newer(since) | Reading::Cached(since) => {
                Read::Onwards { ahead: span(*since, None, count), behind: None }
            }
            Reading::Around { anchor, ahead } => {
                let ahead = span(anchor.next(), None, *ahead);
                // Near the newest message, the older ones fill the screen.
                Read::Onwards { ahead, behind: Some(span(BEGINNING, Some(anchor.next()), count)) }
            }
        };
        self.reading = Some(InFlight { reading, count, is_first });
        Some(read)
    }

    pub(super) fn on_read(&mut self, found: &Found, context: &mut Context) {
        let Some(InFlight { reading, count, is_first }) = self.reading.take() else { return };
        let (began, stretch, is_answered) = match (found, reading) {
            (Found::History { began, stretch }, reading) => {
                (began, stretch, self.on_backwards(reading, count, *began, stretch, context.now))
            }
            (Found::Onwards { began, stretch, end }, Reading::Around { anchor, .. }) => {
                if !self.on_around(anchor, *began, (stretch, end.unwrap_or(END)), context.now) {
                    return;
                }
                (began, stretch, false)
            }
            (Found::Onwards { began, stretch, end }, reading) => (
                began,
                stretch,
                self.on_onwards(&reading, *began, stretch, end.unwrap_or(END), context.now),
            ),
            _ => return,
        };
        if is_first {
            self.standing = Standing::Confirmed;
            let newest = stretch.posts.last().map_or(BEGINNING, |newest| newest.timetoken);
            self.rows.detailer.iter_mut().for_each(|it| it.on_opened(newest.max(began.earliest)));
        } else if self.standing != Standing::Confirmed {
            self.notes.iter_mut().for_each(TimelineNotes::on_loss);
        }
        let answered = self.pages.pop_front_if(|_| is_answered);
        self.rows.quotes.doubt_all();
        self.tell(false, None, context);
        // With an end reached, the calls that wait behind this one have their answer too.
        let (done, waiting): (VecDeque<_>, _) =
            self.pages.drain(..).partition(|(way, ..)| !self.reach.has(*way));
        self.pages = waiting;
        for (way, _, reply) in answered.into_iter().chain(done) {
            let _ = reply.send(Ok(self.reach.has(way)));
        }
    }

    /// Returns whether it answers the first page that waits.
    fn on_backwards(
        &mut self,
        reading: Reading,
        count: usize,
        began: Moment,
        stretch: &Stretch,
        now: Instant,
    ) -> bool {
        let (start, reached) = (self.window.start(), stretch.cut_at.unwrap_or(BEGINNING));
        // A read that ran out leaves a hole behind it, so the window ends there. But if other
        // payloads used it up, the messages behind them stay, and the next read goes on.
        let found = stretch.posts.iter().filter(|post| post.is_message());
        let goes_on = found.filter(|post| !self.window.mutes.hides(post)).count() < count
            && self.window.shown().next().is_some_and(|oldest| oldest.timetoken < reached);
        let cut_at = if goes_on { start } else { reached };
        let from = match reading {
            Reading::First => {
                self.window.set_start(cut_at);
                self.on_newer(reached, began, stretch, now);
                start
            }
            Reading::Since(since) => {
                self.window.set_start(start.max(cut_at));
                self.on_newer(since.max(reached), began, stretch, now);
                since
            }
            Reading::Older(before) if before >= start => {
                self.window.set_start(start.min(reached));
                self.on_older(reached..before, began, stretch, now);
                return true;
            }
            Reading::Within(range) => {
                self.window.set_start(start.max(cut_at));
                self.unverified.retain(|other| other.start < range.start || other.end > range.end);
                self.on_older(range.start.max(reached)..range.end, began, stretch, now);
                range.start
            }
            // The start has moved on, so this page no longer joins the window.
            _ => return false,
        };
        if goes_on && from < reached {
            self.unverified.push(from..reached);
        }
        false
    }

    /// As [`Self::on_backwards`], for a read that stopped before `end`.
    fn on_onwards(
        &mut self,
        reading: &Reading,
        began: Moment,
        stretch: &Stretch,
        end: Timetoken,
        now: Instant,
    ) -> bool {
        match *reading {
            Reading::Cached(since) => {
                self.window.set_end(end);
                self.unverified.clear();
                self.on_run(since..end, began, stretch, now);
                self.window.keep_oldest(self.settings.capacity);
            }
            Reading::Newer(since) if since <= self.window.end() => {
                self.window.set_end(end.max(self.window.end()));
                self.on_run(since..end, began, stretch, now);
                return true;
            }
            _ => {}
        }
        false
    }

    /// A read forwards covered `range`. What was heard makes up for the lag of history.
    pub(super) fn on_run(
        &mut self,
        range: Range<Timetoken>,
        began: Moment,
        stretch: &Stretch,
        now: Instant,
    ) {
        let unsettled = began.settled().next().max(range.start);
        if unsettled < range.end
            && self.heard.iter().any(|heard| !heard.fill(&mut self.window, unsettled))
        {
            self.window.rereads.twice(unsettled, now);
        }
        if range.end == END {
            return self.on_newer(range.start, began, stretch, now);
        }
        self.window.take_in(began, stretch, range.clone(), now);
        if let Some(notes) = &mut self.notes {
            notes.on_old(&self.window, range.start, range.end.previous());
        }
    }

    /// The read reached from `from` to the present.
    fn on_newer(&mut self, from: Timetoken, began: Moment, stretch: &Stretch, now: Instant) {
        self.window.take_in(began, stretch, from..END, now);
        self.unverified.retain(|range| range.start < from);
        let newest = stretch.posts.last().map_or(BEGINNING, |newest| newest.timetoken);
        if let Some(notes) = &mut self.notes {
            notes.on_newer(&self.window, from, newest.max(began.settled()));
        }
    }

    /// The read covered `range`, which ends within the window.
    fn on_older(
        &mut self,
        range: Range<Timetoken>,
        began: Moment,
        stretch: &Stretch,
        now: Instant,
    ) {
        if range.end > began.settled() {
            self.window.rereads.later(range.start, now);
        }
        let held = self.window.shown().count();
        self.window.take_in(began, stretch, range.clone(), now);
        if let Some(notes) = &self.notes {
            notes.note(&self.window, range.start, range.end.previous());
        }
        self.make_room_for_older(self.window.shown().count().saturating_sub(held));
    }

    /// A window that can come back to the present gives up its newest. Any other grows.
    pub(super) fn make_room_for_older(&mut self, added: usize) {
        if self.heard.is_some() {
            return self.window.keep_oldest(self.settings.capacity);
        }
        let capacity = self.settings.capacity.saturating_add(added);
        self.settings.capacity = capacity.max(self.window.shown().count());
    }
}
