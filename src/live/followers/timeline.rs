//! Follows a channel's latest messages, as a list that can grow backwards.

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Instant,
};

use foldhash::HashSet;
use smol_str::SmolStr;
use tokio::sync::oneshot;

use super::window::{BEGINNING, END, PostChange, Window};
use crate::{
    live::engine::{
        follower::{Context, Effect, Follower, Interest, Notice, OwnWrite, Tick},
        read::{Found, Read, Want},
    },
    messaging::{Moment, Span, Stretch},
    model::{ChannelId, Error, Event, Post, Result, SendState, Timetoken, Unsent},
    stream::{Changes, Sender},
};

/// One row of a timeline. Its key is the same before and after it is sent.
#[derive(Debug, Clone)]
pub(crate) enum Line {
    Sent(Arc<Post>),
    Unsent(Arc<Unsent>, SendState),
}

pub(crate) struct TimelineSettings {
    pub(crate) channel: ChannelId,
    pub(crate) is_message: fn(&Post) -> bool,
    pub(crate) first_load: usize,
    /// How many messages it holds before the oldest are dropped.
    pub(crate) capacity: usize,
    pub(crate) shows_unsent: bool,
}

pub(crate) struct Timeline {
    settings: TimelineSettings,
    reader: Sender<Changes<Line>>,
    window: Window,
    /// The keys of the unsent rows.
    unsent: HashSet<SmolStr>,
    older_wanted: VecDeque<(usize, oneshot::Sender<Result<bool>>)>,
    has_older: Arc<AtomicBool>,
}

impl Timeline {
    pub(crate) fn new(mut settings: TimelineSettings, reader: Sender<Changes<Line>>) -> Self {
        settings.capacity = settings.capacity.max(settings.first_load);
        Self {
            window: Window::new(settings.is_message),
            settings,
            reader,
            unsent: HashSet::default(),
            older_wanted: VecDeque::new(),
            has_older: Arc::default(),
        }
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

    fn tell(&mut self, context: &mut Context) {
        if self.older_wanted.is_empty() {
            self.window.keep_newest(self.settings.capacity);
        }
        self.has_older.store(self.window.start() > BEGINNING, Ordering::Relaxed);
        let mut changed: Vec<_> = self.window.take_changes().collect();
        // Removals go first, because another copy of the same send may take the row.
        changed.sort_by_key(|change| change.after.is_some());
        self.reader.send(context.wakes, |changes| {
            for PostChange { before, after } in changed {
                let Some(key) = after.as_ref().or(before.as_ref()).map(|post| post.row_key())
                else {
                    continue;
                };
                let was_listed = self.unsent.remove(&key) || before.is_some();
                changes.push(key, after.map(Line::Sent), was_listed);
            }
        });
    }

    fn on_newer(&mut self, since: Timetoken, began: Moment, stretch: &Stretch) {
        // A read that ran out leaves a hole behind it, so the window ends there.
        self.window.set_start(self.window.start().max(stretch.cut_at.unwrap_or(BEGINNING)));
        self.window.take_in(began, stretch, since..END);
    }

    fn on_older(&mut self, began: Moment, stretch: &Stretch, now: Instant) {
        let (start, held) = (stretch.cut_at.unwrap_or(BEGINNING), self.window.len());
        if self.window.start() > began.settled() {
            self.window.rereads.later(start, now);
        }
        self.window.set_start(start);
        self.window.take_in(began, stretch, END..END);
        let capacity =
            self.settings.capacity.saturating_add(self.window.len().saturating_sub(held));
        self.settings.capacity = capacity.max(self.window.len());
    }
}

impl Follower for Timeline {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.settings.channel.clone()])
    }

    fn on_start(&mut self, context: &mut Context) {
        context.effects.push(Effect::Notify(Notice::Opened(self.settings.channel.clone())));
    }

    fn on_covered(&mut self, _: &ChannelId, _: bool, context: &mut Context) {
        self.window.rereads.twice(BEGINNING, context.now);
    }

    fn on_reread(&mut self, _: &mut Context) {
        self.window.rereads.now(BEGINNING);
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        if self.window.on_event(event, context.now) {
            self.tell(context);
        }
    }

    fn on_write(&mut self, _: Tick, write: &OwnWrite, context: &mut Context) {
        if self.window.on_write(&self.settings.channel, write, context.now) {
            self.tell(context);
        }
    }

    fn on_notice(&mut self, notice: &Notice, context: &mut Context) {
        let Notice::Unsent(unsent, state) = notice else { return };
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

    fn wants(&self) -> Option<Want> {
        (self.window.rereads.is_due() || !self.older_wanted.is_empty()).then_some(Want::Own)
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        let due = self.window.rereads.begin();
        let (span, start) =
            (|count| self.window.span(&self.settings.channel, count), self.window.start());
        Some(Read::History(match due {
            Some(_) if !self.window.has_been_read() => span(self.settings.first_load),
            Some(since) => Span {
                since: Some(since.max(start)).filter(|since| *since > BEGINNING),
                ..span(self.settings.capacity)
            },
            None => Span { before: Some(start), ..span(self.older_wanted.front()?.0) },
        }))
    }

    fn on_read(&mut self, _: Tick, found: &Found, context: &mut Context) {
        let Found::History { began, stretch } = found else { return };
        let answered = if let Some(since) = self.window.rereads.end() {
            self.on_newer(since, *began, stretch);
            None
        } else {
            self.on_older(*began, stretch, context.now);
            self.older_wanted.pop_front()
        };
        self.tell(context);
        // With the beginning reached, the calls that wait behind this one have their answer too.
        let has_older = self.window.start() > BEGINNING;
        let done = if has_older { 0 } else { self.older_wanted.len() };
        for (_, reply) in answered.into_iter().chain(self.older_wanted.drain(..done)) {
            let _ = reply.send(Ok(has_older));
        }
    }

    fn on_read_dropped(&mut self) {
        self.window.rereads.undo();
    }

    fn on_read_failed(&mut self, error: &Error, _: &mut Context) {
        for (_, reply) in self.older_wanted.drain(..) {
            let _ = reply.send(Err(error.clone()));
        }
    }

    fn is_loaded(&self) -> bool {
        self.window.has_been_read()
    }

    fn timer(&self) -> Option<Instant> {
        self.window.rereads.timer()
    }

    fn on_timer(&mut self, _: &mut Context) {
        self.window.rereads.on_timer();
    }
}
