//! Follows the actions on one message.

use std::sync::Arc;

use super::window::{BEGINNING, END, Window};
use crate::{
    host::Instant,
    live::engine::{
        follower::{Context, Follower, Interest, OwnWrite, Tick},
        read::{Found, Read, Want},
    },
    model::{ChannelId, Event, Post},
    rest::messaging::Span,
    stream::{Sender, States},
};

pub(crate) struct MessageWatcher {
    channel: ChannelId,
    window: Window,
    reader: Sender<States<Arc<Post>>>,
}

impl MessageWatcher {
    /// `shown` is the state that the reader holds already.
    pub(crate) fn new(
        channel: ChannelId,
        shown: Arc<Post>,
        reader: Sender<States<Arc<Post>>>,
    ) -> Self {
        Self { channel, window: Window::starting_with(shown), reader }
    }

    fn tell(&mut self, context: &mut Context) {
        let changes = self.window.take_changes();
        self.reader
            .send(context.wakes, |states| changes.for_each(|change| states.push(0, change.after)));
    }
}

impl Follower for MessageWatcher {
    fn interest(&self) -> Interest {
        Interest::Message(self.channel.clone(), self.window.start())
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
        if self.window.on_write(&self.channel, write, context.now) {
            self.tell(context);
        }
    }

    fn wants(&self) -> Option<Want> {
        self.window.rereads.is_due().then_some(Want::Own)
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        self.window.rereads.begin()?;
        Some(Read::History(Span::only(self.channel.clone(), self.window.start())))
    }

    fn on_read(&mut self, _: Tick, found: &Found, context: &mut Context) {
        self.window.rereads.end();
        if let Found::History { began, stretch } = found {
            self.window.take_in(*began, stretch, BEGINNING..END, context.now);
            self.tell(context);
        }
    }

    fn on_read_dropped(&mut self) {
        self.window.rereads.undo();
    }

    fn timer(&self) -> Option<Instant> {
        self.window.rereads.timer()
    }

    fn on_timer(&mut self, _: &mut Context) {
        self.window.rereads.on_timer();
    }
}
