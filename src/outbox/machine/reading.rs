//! Read positions that wait to be written.

use super::{Outbox, may_pass};
use crate::{
    live::engine::{Notice, publisher::Context},
    model::{ChannelId, Error, Intent, Timetoken},
    outbox::job::{Job, Receipt},
    store::JournalEntry,
};

impl Outbox {
    /// Returns the position that now waits for the channel.
    pub(crate) fn keep_position(
        &mut self,
        channel: &ChannelId,
        position: Timetoken,
        receipt: Receipt,
        context: &mut Context,
    ) -> Timetoken {
        for mark in self.changes(channel, Intent::is_unread_mark) {
            self.drop_as_done(&mark, None, context);
        }
        let position = self.positions.keep(channel.clone(), position, context.now);
        self.jobs.push(Job::Record(
            JournalEntry::Position(channel.clone(), Some(position)),
            Some(receipt),
        ));
        context.notices.push(Notice::UnsentPosition(channel.clone(), Some(position)));
        position
    }

    /// Returns whether the position is kept for another try.
    pub(crate) fn on_position_written(
        &mut self,
        channel: &ChannelId,
        position: Timetoken,
        error: Option<&Error>,
        context: &mut Context,
    ) -> bool {
        let now = context.now;
        if let Some(error) = error.filter(|error| may_pass(error)) {
            let seed = self.random.u64(..);
            self.positions.defer(channel, |failures| {
                now + error.background_wait() + self.backoff.pause(failures, seed)
            });
            return true;
        }
        if self.positions.settle(channel, position, now) {
            self.jobs.push(Job::Record(JournalEntry::Position(channel.clone(), None), None));
            context.notices.push(Notice::UnsentPosition(channel.clone(), None));
        }
        false
    }
}
