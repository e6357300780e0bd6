//! What the outbox learns from the subscription.

use super::Outbox;
use crate::{
    live::engine::follower::{Context, Follower, Interest, Notice},
    model::{Body, ChannelId, Event, Post},
};

impl Follower for Outbox {
    fn interest(&self) -> Interest {
        Interest::Publisher(self.me.clone())
    }

    fn on_covered(&mut self, _: &ChannelId, _: bool, _: &mut Context) {}

    /// An echo proves that a send arrived, whatever becomes of its answer.
    fn on_event(&mut self, event: &Event, context: &mut Context) {
        let Body::Message(message) = &event.body else { return };
        let echoed = self
            .lanes
            .on_channel(&event.channel)
            .find(|waiting| message.send_key.as_ref() == Some(&waiting.send.key))
            .map(|waiting| waiting.send.clone());
        if let Some(send) = echoed {
            self.succeed(&send, Post::clone(message), context);
            self.work.notify_one();
        }
    }

    fn on_notice(&mut self, notice: &Notice, context: &mut Context) {
        if !matches!(notice, Notice::Online) {
            return;
        }
        self.lanes.heads().for_each(|head| head.hurry(context.now));
        self.positions.hurry(context.now);
        self.work.notify_one();
    }
}
