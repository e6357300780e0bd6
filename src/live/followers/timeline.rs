//! Follows a channel's latest messages, as a list that can grow backwards.

use std::{collections::VecDeque, sync::Arc, time::Instant};

use smol_str::ToSmolStr;
use tokio::sync::oneshot;

use super::window::{BEGINNING, PostChange, Window};
use crate::{
    live::engine::follower::{Context, Follower, Found, Interest, OwnWrite, Read, Tick},
    messaging::{HISTORY_LAG, Span},
    model::{Body, ChannelId, Error, Event, Post, Result, Timetoken},
    stream::{Changes, Sender},
};

enum Reading {
    /// From this timetoken to the present.
    Since(Timetoken),
    Older,
}

pub(crate) struct Timeline {
    channel: ChannelId,
    reader: Sender<Changes<Arc<Post>>>,
    first_load: usize,
    capacity: usize,
    window: Window,
    reading: Option<Reading>,
    older_wanted: VecDeque<(usize, oneshot::Sender<Result<bool>>)>,
}

impl Timeline {
    /// The latest `first_load` messages, growing to `capacity` before the oldest are dropped.
    pub(crate) fn new(
        channel: ChannelId,
        first_load: usize,
        capacity: usize,
        reader: Sender<Changes<Arc<Post>>>,
    ) -> Self {
        Self {
            channel,
            reader,
            first_load,
            capacity: capacity.max(first_load),
            window: Window::new(),
            reading: None,
            older_wanted: VecDeque::new(),
        }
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
            self.window.keep_newest(self.capacity);
        }
        let changed = self.window.take_changes();
        self.reader.send(context.wakes, |changes| {
            for PostChange { timetoken, before, after } in changed {
                changes.push(timetoken.to_smolstr(), after, before.is_some());
            }
        });
    }
}

impl Follower for Timeline {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.channel.clone()])
    }

    fn on_covered(&mut self, _: &ChannelId, _: bool, context: &mut Context) {
        self.window.rereads.twice(BEGINNING, context.now);
    }

    fn on_reread(&mut self, _: &mut Context) {
        self.window.rereads.now(BEGINNING);
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        match &event.body {
            Body::Message(message) => self.window.on_post(message.to_post(event.timetoken)),
            Body::Action { added, action } => self.window.on_action(*added, action, context.now),
            _ => return,
        }
        self.tell(context);
    }

    fn on_write(&mut self, _: Tick, write: &OwnWrite, context: &mut Context) {
        match write {
            OwnWrite::Post(channel, post) if *channel == self.channel => {
                self.window.on_post(post.clone())
            }
            OwnWrite::Action { channel, added, action } if *channel == self.channel => {
                self.window.on_action(*added, action, context.now);
            }
            _ => return,
        }
        self.tell(context);
    }

    fn needs_read(&self) -> bool {
        self.window.rereads.is_due() || !self.older_wanted.is_empty()
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        let span = |since, before, count| Span {
            channel: self.channel.clone(),
            since,
            before,
            count,
            with_actions: true,
        };
        let start = self.window.start();
        let (reading, span) = match self.window.rereads.begin().map(|since| since.max(start)) {
            Some(since) if !self.window.has_been_read() => {
                (Reading::Since(since), span(None, None, self.first_load))
            }
            Some(since) => (
                Reading::Since(since),
                span(Some(since).filter(|since| *since > BEGINNING), None, self.capacity),
            ),
            None => (Reading::Older, span(None, Some(start), self.older_wanted.front()?.0)),
        };
        self.reading = Some(reading);
        Some(Read::History(span))
    }

    fn on_read(&mut self, _: Tick, found: &Found, context: &mut Context) {
        self.window.rereads.end();
        let (Some(reading), Found::History { as_of, stretch }) = (self.reading.take(), found)
        else {
            return;
        };
        let start = self.window.start();
        let reached = stretch
            .posts
            .first()
            .filter(|_| !stretch.complete)
            .map_or(BEGINNING, |oldest| oldest.timetoken);
        let (whole_since, reply) = match reading {
            Reading::Since(since) => {
                // A read that ran out leaves a hole behind it, so the window ends there.
                self.window.set_start(start.max(reached));
                (Some(since), None)
            }
            Reading::Older => {
                self.window.set_start(reached);
                if start > as_of.minus(HISTORY_LAG) {
                    self.window.rereads.later(reached, context.now);
                }
                (None, self.older_wanted.pop_front())
            }
        };
        self.window.take_in(*as_of, stretch, whole_since);
        if reply.is_some() {
            self.capacity =
                self.window.len().max(self.capacity.saturating_add(stretch.posts.len()));
        }
        self.tell(context);
        // With the beginning reached, the calls that wait behind this one have their answer too.
        let has_older = self.window.start() > BEGINNING;
        let done = if has_older { 0 } else { self.older_wanted.len() };
        for (_, reply) in reply.into_iter().chain(self.older_wanted.drain(..done)) {
            let _ = reply.send(Ok(has_older));
        }
    }

    fn on_read_failed(&mut self, error: &Error, _: &mut Context) {
        self.window.rereads.end();
        if let Some(Reading::Since(since)) = self.reading.take() {
            self.window.rereads.now(since);
        }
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
