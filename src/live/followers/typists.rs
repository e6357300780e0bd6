//! Follows who is typing on a channel.

use std::time::Duration;

use crate::{
    host::Instant,
    live::engine::{Context, Follower, Input, Interest, Needs, Notice, Read},
    model::{Body, ChannelId, Event, Payload, Timetoken, UserId},
    stream::{Sender, States},
};

struct Typist {
    user: UserId,
    /// A user who has stopped is remembered too, so that a late signal cannot restart them.
    typing: bool,
    signalled_at: Timetoken,
    expires: Instant,
}

pub(crate) struct Typists {
    channel: ChannelId,
    me: UserId,
    opened_at: Timetoken,
    timeout: Duration,
    reader: Sender<States<Vec<UserId>>>,
    known: Vec<Typist>,
    shown: Vec<UserId>,
}

impl Typists {
    pub(crate) fn new(
        channel: ChannelId,
        me: UserId,
        opened_at: Timetoken,
        timeout: Duration,
        reader: Sender<States<Vec<UserId>>>,
    ) -> Self {
        Self { channel, me, opened_at, timeout, reader, known: Vec::new(), shown: Vec::new() }
    }

    fn tell(&mut self, context: &mut Context) {
        let typists = self.known.iter().filter(|typist| typist.typing);
        let typing: Vec<_> = typists.map(|typist| typist.user.clone()).collect();
        if typing != self.shown {
            self.shown.clone_from(&typing);
            self.reader.send(context.wakes, |states| states.push(0, Some(typing)));
        }
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        let (post, typing) = match &event.body {
            Body::Signal(signal) if let Payload::Typing(typing) = signal.payload => {
                (signal, typing)
            }
            Body::Message(message) if message.is_message() => (message, false),
            _ => return,
        };
        let is_news = |user: &UserId| *user != self.me && event.timetoken > self.opened_at;
        let Some(user) = post.publisher.clone().filter(is_news) else { return };
        let (signalled_at, expires) = (event.timetoken, context.now + self.timeout);
        let typist = Typist { user, typing, signalled_at, expires };
        match self.known.iter_mut().find(|known| known.user == typist.user) {
            Some(known) if known.signalled_at >= typist.signalled_at => {}
            Some(known) => *known = typist,
            None => self.known.push(typist),
        }
        self.tell(context);
    }
}

impl Follower for Typists {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.channel.clone()])
    }

    /// A loss is ignored, because a lost signal mends itself within one timeout.
    fn step(&mut self, input: Input, context: &mut Context) {
        match input {
            Input::Event(event) => return self.on_event(event, context),
            // The reader leaves out the muted, so it must see the list again.
            Input::Notice(Notice::Mutes) => self.shown.clear(),
            Input::Timer => self.known.retain(|typist| typist.expires > context.now),
            _ => return,
        }
        self.tell(context);
    }

    fn needs(&self) -> Needs {
        Needs { timer: self.known.iter().map(|typist| typist.expires).min(), ..Needs::default() }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        None
    }
}
