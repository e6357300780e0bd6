//! What the outbox learns from the subscription.

use super::Outbox;
use crate::{
    codec::has_send_id,
    live::engine::{
        Notice,
        publisher::{Context, Publisher},
    },
    model::{ChannelId, Post},
};

impl Publisher for Outbox {
    /// An echo proves that a send arrived, whatever becomes of its answer.
    fn on_echo(&mut self, channel: &ChannelId, message: &Post, context: &mut Context) {
        let echoed = self
            .lanes
            .on_channel(channel)
            .find(|waiting| has_send_id(message, &self.me, &waiting.send.id))
            .map(|waiting| waiting.send.clone());
        if let Some(send) = echoed {
            self.succeed(&send, message.clone(), context);
            self.work.notify_one();
        }
    }

    fn waiting_on(&self, channel: &ChannelId) -> Vec<Notice> {
        let sends = self
            .unsent_on(channel)
            .map(|send| Notice::Unsent(send.clone(), Some(send.progress().state())));
        let position =
            self.positions.get(channel).map(|at| Notice::UnsentPosition(channel.clone(), Some(at)));
        sends.chain(position).collect()
    }

    fn on_online(&mut self, context: &mut Context) {
        self.lanes.heads().for_each(|head| head.hurry(context.now));
        self.positions.hurry(context.now);
        self.work.notify_one();
    }

    fn on_new_token(&mut self, context: &mut Context) {
        for head in self.lanes.heads() {
            if head.send.progress().error().is_some_and(|error| error.is_about_token()) {
                head.hurry(context.now);
            }
        }
        self.positions.hurry(context.now);
        self.work.notify_one();
    }
}
