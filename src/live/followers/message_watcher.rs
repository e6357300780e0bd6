//! Follows the actions on one message.

use std::sync::Arc;

use super::{
    rereads::ALL,
    window::{BEGINNING, END, Window},
};
use crate::{
    host::Instant,
    live::engine::{Context, Follower, Found, Input, Interest, Needs, Notice, Read, Want},
    model::{ChannelId, Post},
    rest::messaging::Span,
    store::Mutes,
    stream::{Sender, States},
};

pub(crate) struct MessageWatcher {
    window: Window,
    reader: Sender<States<Arc<Post>>>,
}

impl MessageWatcher {
    /// `shown` is the state that the reader holds already.
    pub(crate) fn new(
        channel: ChannelId,
        shown: Arc<Post>,
        mutes: Arc<Mutes>,
        reader: Sender<States<Arc<Post>>>,
    ) -> Self {
        Self { window: Window::starting_with(channel, mutes, shown), reader }
    }
}

impl Follower for MessageWatcher {
    fn interest(&self) -> Interest {
        Interest::Message(self.window.channel.clone(), self.window.start())
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        self.window.step(input, context.now);
        match input {
            Input::Covered { .. } => self.window.rereads.twice(ALL, context.now),
            // The reader leaves out the edits of the muted, so it must see the message again.
            Input::Notice(Notice::Mutes) if let Some(post) = self.window.posts(..).next() => {
                self.reader.send(context.wakes, |states| states.push(0, Some(post.clone())));
            }
            Input::Reread => self.window.rereads.now(ALL),
            Input::Found(_, Found::History { began, stretch }) => {
                self.window.take_in(*began, stretch, BEGINNING..END, context.now);
            }
            _ => {}
        }
        for change in self.window.take_changes() {
            self.reader.send(context.wakes, |states| states.push(0, change.after));
        }
    }

    fn needs(&self) -> Needs {
        let read = self.window.rereads.is_due().then_some(Want::Own);
        Needs { read, timer: self.window.rereads.timer(), is_loading: false }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        self.window.rereads.begin()?;
        Some(Read::History(Span::only(self.window.channel.clone(), self.window.start())))
    }
}
