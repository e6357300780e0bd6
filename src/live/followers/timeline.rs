//! Follows a channel's latest messages, as a list that can grow backwards.

use std::{
    collections::VecDeque,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use foldhash::HashSet;
use smol_str::SmolStr;
use tokio::sync::oneshot;

use super::{
    access_notes,
    rereads::ALL,
    standing::Standing,
    timeline_notes::TimelineNotes,
    window::{BEGINNING, END, PostChange, Window},
};
use crate::{
    host::Instant,
    live::engine::{Context, Effect, Follower, Found, Input, Interest, Needs, Notice, Read, Want},
    model::{Body, ChannelId, Event, Post, Result, SendState, Timetoken},
    rest::messaging::{Moment, Span, Stretch},
    store::{Cache, CachedRun, Mutes},
    stream::{Changes, Sender},
    unsent::Unsent,
};

/// One row of a timeline. Its key is the same before and after it is sent.
#[derive(Debug, Clone)]
pub(crate) enum Line {
    Sent(Arc<Post>),
    Unsent(Arc<Unsent>, SendState),
}

#[derive(Clone)]
pub(crate) struct TimelineSettings {
    pub(crate) channel: ChannelId,
    pub(crate) mutes: Arc<Mutes>,
    pub(crate) first_load: usize,
    /// How many messages it holds before the oldest are dropped.
    pub(crate) capacity: usize,
    pub(crate) shows_unsent: bool,
    pub(crate) cache: Option<Arc<dyn Cache>>,
}

/// A list that starts from the cache reads this many new messages before it lets go of the old.
const CATCH_UP: usize = 100;

enum Reading {
    /// The newest messages, in place of those held.
    First,
    /// From this timetoken to the present.
    Since(Timetoken),
    /// Before this timetoken.
    Older(Timetoken),
    Unverified(Range<Timetoken>),
}

pub(crate) struct Timeline {
    settings: TimelineSettings,
    reader: Sender<Changes<Line>>,
    window: Window,
    /// The keys of the unsent rows.
    unsent: HashSet<SmolStr>,
    older_wanted: VecDeque<(usize, oneshot::Sender<Result<bool>>)>,
    has_older: Arc<AtomicBool>,
    /// With the number of messages that it asks for.
    reading: Option<(Reading, usize)>,
    notes: Option<TimelineNotes>,
    /// Older messages that have yet to be read: from the cache, or behind a flood of other payloads.
    unverified: Vec<Range<Timetoken>>,
    standing: Standing,
}

impl Timeline {
    pub(crate) fn new(mut settings: TimelineSettings, reader: Sender<Changes<Line>>) -> Self {
        settings.capacity = settings.capacity.max(settings.first_load);
        Self {
            window: Window::new(settings.channel.clone(), settings.mutes.clone()),
            notes: settings.cache.clone().map(TimelineNotes::new),
            settings,
            reading: None,
            unverified: Vec::new(),
            standing: Standing::Empty,
            reader,
            unsent: HashSet::default(),
            older_wanted: VecDeque::new(),
            has_older: Arc::default(),
        }
    }

    /// Shows these messages as stale until the first read.
    pub(crate) fn starting_from(mut self, cached: CachedRun) -> Self {
        self.put_cached(cached);
        Self { standing: Standing::Stale, ..self }
    }

    pub(crate) fn start(&self) -> Timetoken {
        self.window.start()
    }

    /// Grows the list backwards with no read. Does nothing unless it still begins at `before`.
    pub(crate) fn extend(
        &mut self,
        before: Timetoken,
        cached: CachedRun,
        context: &mut Context,
    ) -> bool {
        if self.window.start() != before {
            return false;
        }
        self.unverified.push(cached.start..before);
        self.settings.capacity = self.settings.capacity.saturating_add(cached.posts.len());
        self.put_cached(cached);
        self.tell(false, context);
        true
    }

    fn put_cached(&mut self, cached: CachedRun) {
        self.window.set_start(cached.start);
        cached.posts.into_iter().for_each(|post| self.window.on_post(post));
    }

    /// Whether there may be messages before the oldest, for the reader to look at under no lock.
    pub(crate) fn has_older(&self) -> Arc<AtomicBool> {
        self.has_older.clone()
    }

    /// Grows the list backwards, and replies whether there may be older messages still.
    pub(crate) fn load_older(&mut self, count: usize, reply: oneshot::Sender<Result<bool>>) {
        if self.window.start() == BEGINNING {
            let _ = reply.send(Ok(false));
        } else {
            self.older_wanted.push_back((count, reply));
        }
    }

    /// `is_news` says that the cache has yet to hear of the changes.
    fn tell(&mut self, is_news: bool, context: &mut Context) {
        if self.older_wanted.is_empty() {
            self.window.keep_newest(self.settings.capacity);
        }
        self.has_older.store(self.window.start() > BEGINNING, Ordering::Relaxed);
        let mut changed: Vec<_> = self.window.take_changes().collect();
        if let Some(notes) = self.notes.as_ref().filter(|_| is_news) {
            for post in changed.iter().filter_map(PostChange::post) {
                notes.on_changed(&self.window, post.timetoken);
            }
        }
        // Removals go first, because another copy of the same send may take the row.
        changed.sort_by_key(|change| change.after.is_some());
        let rows = changed.into_iter().filter_map(|change| {
            let key = change.post()?.row_key();
            let was_listed = self.unsent.remove(&key) || change.before.is_some();
            Some((key, change.after.map(Line::Sent), was_listed))
        });
        let is_stale = self.standing == Standing::Stale;
        self.reader.send(context.wakes, |changes| changes.extend(is_stale, rows));
    }

    /// The read reached from `from` to the present.
    fn on_newer(&mut self, from: Timetoken, began: Moment, stretch: &Stretch, now: Instant) {
        self.window.take_in(began, stretch, from..END, now);
        self.unverified.retain(|range| range.start < from && range.end > self.window.start());
        self.standing = Standing::Confirmed;
        if let Some(notes) = &mut self.notes {
            let newest = stretch.posts.last().map_or(BEGINNING, |newest| newest.timetoken);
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
        let holds = self.window.shown().count();
        let capacity = self.settings.capacity.saturating_add(holds.saturating_sub(held));
        self.settings.capacity = capacity.max(holds);
        if let Some(notes) = &self.notes {
            notes.note(&self.window, range.start, Timetoken(range.end.0.saturating_sub(1)));
        }
    }

    fn on_read(&mut self, began: Moment, stretch: &Stretch, context: &mut Context) {
        let Some((reading, count)) = self.reading.take() else { return };
        let (start, reached) = (self.window.start(), stretch.cut_at.unwrap_or(BEGINNING));
        // A read that ran out leaves a hole behind it, so the window ends there. But if other
        // payloads used it up, the messages behind them stay, and the next read goes on.
        let found = stretch.posts.iter().filter(|post| post.is_message());
        let goes_on = found.filter(|post| !self.window.mutes.hides(post)).count() < count
            && self.window.shown().next().is_some_and(|oldest| oldest.timetoken < reached);
        let cut_at = if goes_on { start } else { reached };
        let (mut answered, mut from) = (None, start);
        match reading {
            Reading::First => {
                self.window.set_start(cut_at);
                self.on_newer(reached, began, stretch, context.now);
            }
            Reading::Since(since) => {
                from = since;
                self.window.set_start(start.max(cut_at));
                self.on_newer(since.max(reached), began, stretch, context.now);
            }
            // An unmute has moved the start on, so this page no longer joins the window.
            Reading::Older(before) if before < start => from = END,
            Reading::Older(before) => {
                from = END;
                self.window.set_start(start.min(reached));
                self.on_older(reached..before, began, stretch, context.now);
                answered = self.older_wanted.pop_front();
            }
            Reading::Unverified(range) => {
                from = range.start;
                self.window.set_start(start.max(cut_at));
                self.unverified.retain(|other| *other != range && other.end > self.window.start());
                self.on_older(range.start.max(reached)..range.end, began, stretch, context.now);
            }
        }
        if goes_on && from < reached {
            self.unverified.push(from..reached);
        }
        self.tell(false, context);
        // With the beginning reached, the calls that wait behind this one have their answer too.
        let has_older = self.window.start() > BEGINNING;
        let done = if has_older { 0 } else { self.older_wanted.len() };
        for (_, reply) in answered.into_iter().chain(self.older_wanted.drain(..done)) {
            let _ = reply.send(Ok(has_older));
        }
    }

    /// `state` is `None` once the message has left the outbox.
    fn on_unsent(&mut self, unsent: &Arc<Unsent>, state: Option<SendState>, context: &mut Context) {
        let key = &unsent.key;
        if !self.settings.shows_unsent || self.window.has_send(key) {
            return;
        }
        let was_listed = if state.is_some() {
            !self.unsent.insert(key.clone())
        } else {
            self.unsent.remove(key)
        };
        if was_listed || state.is_some() {
            let line = state.map(|state| Line::Unsent(unsent.clone(), state));
            self.reader.send(context.wakes, |changes| changes.push(key.clone(), line, was_listed));
        }
    }
}

impl Follower for Timeline {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.settings.channel.clone()])
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        if let Some(cache) = &self.settings.cache {
            access_notes::on_input(&**cache, input);
            if let Input::Event(event) = input {
                access_notes::on_event(&**cache, event);
            }
        }
        if self.window.step(input, context.now) {
            self.tell(true, context);
        }
        match input {
            Input::Start => {
                context.effects.push(Effect::Notify(Notice::Opened(self.settings.channel.clone())));
                self.tell(false, context);
            }
            Input::Covered { .. } => {
                self.window.rereads.twice(ALL, context.now);
                self.notes.iter_mut().for_each(TimelineNotes::on_loss);
            }
            Input::Reread => self.window.rereads.now(ALL),
            Input::Event(Event { body: Body::Message(_), timetoken, .. }) => {
                self.notes.iter_mut().for_each(|notes| notes.on_heard(&self.window, *timetoken));
            }
            // The reader leaves out the muted, so it must see every message again.
            Input::Notice(Notice::Mutes) => {
                self.tell(false, context);
                self.reader.send(context.wakes, |changes| {
                    for post in self.window.posts(..) {
                        changes.push(post.row_key(), Some(Line::Sent(post.clone())), true);
                    }
                });
            }
            Input::Notice(Notice::Unsent(unsent, state)) => self.on_unsent(unsent, *state, context),
            Input::Found(_, Found::History { began, stretch }) => {
                self.on_read(*began, stretch, context);
            }
            Input::ReadFailed(error) => {
                for (_, reply) in self.older_wanted.drain(..) {
                    let _ = reply.send(Err(error.clone()));
                }
            }
            _ => {}
        }
    }

    fn needs(&self) -> Needs {
        let is_loading = self.standing != Standing::Confirmed;
        let verifies = !is_loading && !self.unverified.is_empty();
        let reads = self.window.rereads.is_due() || !self.older_wanted.is_empty() || verifies;
        Needs { read: reads.then_some(Want::Own), timer: self.window.rereads.timer(), is_loading }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        let due = self.window.rereads.begin();
        let TimelineSettings { first_load, capacity, .. } = &self.settings;
        let (start, held) = (self.window.start(), self.window.shown().count());
        let span = |since: Timetoken, before, count| Span {
            since: Some(since).filter(|since| *since > BEGINNING),
            before,
            ..self.window.span(count)
        };
        let (reading, span) = match (due.map(|since| since.max(start)), self.older_wanted.front()) {
            (Some(since), _) if self.standing == Standing::Confirmed => {
                (Reading::Since(since), span(since, None, *capacity))
            }
            (Some(_), _) if self.standing == Standing::Stale && held >= *first_load => {
                (Reading::Since(start), span(start, None, held + CATCH_UP))
            }
            (Some(_), _) => (Reading::First, span(BEGINNING, None, *first_load)),
            (None, Some((count, _))) => {
                (Reading::Older(start), span(BEGINNING, Some(start), *count))
            }
            (None, None) => {
                let range = self.unverified.first()?.clone();
                (Reading::Unverified(range.clone()), span(range.start, Some(range.end), *capacity))
            }
        };
        self.reading = Some((reading, span.count));
        Some(Read::History(span))
    }
}
