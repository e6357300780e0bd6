//! What the outbox learns from the subscription.

use super::Outbox;
use crate::{
    live::engine::follower::{Context, Follower, Interest, Notice},
    model::{Body, ChannelId, Event},
};

impl Follower for Outbox {
    fn interest(&self) -> Interest {
        Interest::Publisher(self.me.clone())
    }

    fn on_covered(&mut self, _: &ChannelId, _: bool, _: &mut Context) {}

    /// An echo proves that a send arrived, whatever becomes of its answer.
    fn on_event(&mut self, event: &Event, context: &mut Context) {
        let Body::Message(message) = &event.body else { return };
        let mut candidates = self.lanes.on_channel(&event.channel).peekable();
        let Some(post) = candidates.peek().map(|_| message.to_post(event.timetoken)) else {
            return;
        };
        let echoed = candidates.find(|waiting| post.send_key.as_ref() == Some(&waiting.send.key));
        let echoed = echoed.map(|waiting| waiting.send.clone());
        drop(candidates);
        if let Some(send) = echoed {
            self.succeed(&send, post, context);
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
