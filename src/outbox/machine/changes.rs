//! Queued changes, and messages that are edited while they wait. A later one replaces an earlier
//! one for as long as nobody can have seen that.

use std::sync::Arc;

use super::Outbox;
use crate::{
    conventions::{intents, markup},
    live::engine::{Notice, publisher::Context},
    model::{ChannelId, Content, Intent, Result, SendOptions, SendState, Timetoken},
    outbox::job::{Job, Receipt},
    store::JournalEntry,
    unsent::{SendNews, Unsent},
};

impl Outbox {
    /// Gives the send that now stands for `change`.
    pub(crate) fn submit_change(
        &mut self,
        change: Arc<Unsent>,
        receipt: Option<Receipt>,
        context: &mut Context,
    ) -> Result<Arc<Unsent>> {
        let is_alike = |other: &Unsent| {
            other.channel == change.channel
                && other.intent().zip(change.intent()).is_some_and(|(a, b)| a.has_subject_of(b))
        };
        let alike = self
            .lanes
            .on_channel(&change.channel)
            .filter(|it| it.is_listed() && is_alike(&it.send));
        let earlier = alike.last().map(|waiting| (waiting.send.clone(), waiting.is_unseen()));
        let refused: Vec<_> =
            self.failed.iter().filter(|failed| is_alike(failed)).cloned().collect();
        let undone_by = |undone_by| {
            let options = SendOptions { undone_by, ..change.content.options.clone() };
            Content { options, ..change.content.clone() }
        };
        let queued = match earlier {
            Some((earlier, true))
                if earlier.content.options.undone_by.as_ref() == change.intent()
                    && earlier.intent() != change.intent() =>
            {
                self.drop_as_done(&earlier, receipt, context);
                self.mark_done(&change);
                change
            }
            Some((earlier, true)) => {
                let mut new = undone_by(earlier.content.options.undone_by.clone());
                keep_mentions(&earlier, &mut new.options);
                self.revise(&earlier, new, receipt, context)
            }
            earlier => {
                self.check_room_for(&change)?;
                let change =
                    if earlier.is_some() { change.revised(undone_by(None)) } else { change };
                self.record_queued(&change, receipt, context);
                change
            }
        };
        for refused in &refused {
            self.cancel(refused, None, context);
        }
        Ok(queued)
    }

    /// Gives a queued message the content `rewritten`. If it may be out already, an edit with the
    /// value `edit` follows it instead. Gives nothing if it has left the outbox.
    pub(crate) fn reword(
        &mut self,
        send: &Arc<Unsent>,
        (rewritten, edit): (Content, String),
        receipt: Receipt,
        context: &mut Context,
    ) -> Option<Arc<Unsent>> {
        if let Some(failed) = self.take_failed(send) {
            let revised = failed.revised(rewritten);
            self.record_queued(&revised, Some(receipt), context);
            return Some(revised);
        }
        let waiting = self.lanes.get_mut(send).filter(|waiting| waiting.is_listed())?;
        let send = waiting.send.clone();
        let new = if waiting.is_unseen() {
            rewritten
        } else {
            let options = SendOptions { rewording: Some(edit), ..send.content.options.clone() };
            Content { options, ..send.content.clone() }
        };
        Some(self.revise(&send, new, Some(receipt), context))
    }

    /// The queued changes on a channel that pass `wanted`, failed ones included, oldest first.
    pub(crate) fn changes(
        &self,
        channel: &ChannelId,
        wanted: impl Fn(&Intent) -> bool,
    ) -> Vec<Arc<Unsent>> {
        self.unsent_on(channel).filter(|send| send.intent().is_some_and(&wanted)).cloned().collect()
    }

    pub(super) fn unsent_on(&self, channel: &ChannelId) -> impl Iterator<Item = &Arc<Unsent>> {
        let waiting = self.lanes.on_channel(channel).filter(|waiting| waiting.is_listed());
        let failed = self.failed.iter().filter(move |failed| failed.channel == *channel);
        failed.chain(waiting.map(|waiting| &waiting.send))
    }

    /// The message is out, at this time.
    pub(super) fn queue_rewording(
        &mut self,
        send: &Unsent,
        message: Timetoken,
        context: &mut Context,
    ) {
        let Some(value) = send.content.options.rewording.clone() else { return };
        let intent = Intent::Edit { message, value };
        // Any other edit of the message was made once it was seen to be out, and so is newer.
        if !self.changes(&send.channel, |other| other.has_subject_of(&intent)).is_empty() {
            return;
        }
        let options = SendOptions::of_change(intent, None);
        let id = format!("{}-edit", send.id).into();
        let edit = Unsent::change(id, &self.me, send.channel.clone(), options, send.queued_at);
        // It takes the room that its message has just left.
        let _ = self.submit_change(edit, None, context);
    }

    /// It keeps its place in its lane and in the journal.
    fn revise(
        &mut self,
        send: &Arc<Unsent>,
        new: Content,
        receipt: Option<Receipt>,
        context: &mut Context,
    ) -> Arc<Unsent> {
        let revised = send.revised(new);
        if let Some(waiting) = self.lanes.get_mut(send) {
            waiting.send = revised.clone();
            context.notices.push(Notice::Unsent(revised.clone(), Some(waiting.state())));
        }
        self.jobs.push(Job::Record(JournalEntry::Queued(revised.clone()), receipt));
        revised
    }

    /// A later change has made it needless, which is no failure.
    pub(crate) fn drop_as_done(
        &mut self,
        change: &Arc<Unsent>,
        receipt: Option<Receipt>,
        context: &mut Context,
    ) {
        // One that has been revised since stands for a later change.
        if !Arc::ptr_eq(&self.latest(change), change) {
            return;
        }
        if change.progress().state() != SendState::Sent {
            self.mark_done(change);
        }
        self.cancel(change, receipt, context);
    }

    /// An earlier change that was refused must not be retried over this one, which is made.
    pub(super) fn drop_refused_before(&mut self, made: &Unsent, context: &mut Context) {
        let Some(intent) = made.intent() else { return };
        for other in self.changes(&made.channel, |other| other.has_subject_of(intent)) {
            if other.sequence < made.sequence && other.progress().state() == SendState::Failed {
                self.cancel(&other, None, context);
            }
        }
    }

    pub(crate) fn cancel_all_on(&mut self, channel: &ChannelId, context: &mut Context) {
        for send in self.unsent_on(channel).cloned().collect::<Vec<_>>() {
            self.cancel(&send, None, context);
        }
    }

    fn mark_done(&self, change: &Unsent) {
        change.step(SendNews::Sent(change.to_post(&self.me, Timetoken(0)).into()));
        change.step(SendNews::FollowedUp);
    }
}

/// Those whom a replaced edit was to tell are told of the new one, if it mentions them too.
fn keep_mentions(replaced: &Unsent, new: &mut SendOptions) {
    let Some(Intent::Edit { value, .. }) = &new.intent else { return };
    let rich = match intents::wording(value) {
        (markup, Some(starts)) => markup::read_at(&markup, &starts),
        (markup, None) => markup::read_keeping(&markup, |_| true),
    };
    let mentioned = rich.mentioned();
    for user in &replaced.content.options.mentions {
        if mentioned.contains(user) && !new.mentions.contains(user) {
            new.mentions.push(user.clone());
        }
    }
}
