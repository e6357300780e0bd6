//! How the outbox takes the outcome of each job.

use std::sync::Arc;

use super::{Outbox, changed_message, may_pass, set_step};
use crate::{
    live::engine::{Notice, publisher::Context},
    model::{Error, ErrorKind, Post, Result, Timetoken},
    outbox::{Attempt, Job, Mode, lane::Step},
    rest::messaging::HISTORY_LAG,
    store::JournalEntry,
    unsent::{SendNews, Unsent},
};

impl Outbox {
    /// A [`JournalEntry::Queued`] is durable, or will not be.
    pub(crate) fn on_recorded(
        &mut self,
        send: &Arc<Unsent>,
        outcome: &Result<()>,
        context: &mut Context,
    ) {
        let Some(waiting) =
            self.lanes.get_mut(send).filter(|waiting| matches!(waiting.step, Step::Recording))
        else {
            return;
        };
        match outcome {
            Ok(()) => {
                waiting.step = Step::Ready { at: context.now };
                send.step(SendNews::Recorded);
            }
            Err(error) if send.progress().is_recorded => {
                self.fail(send, error.clone(), context);
            }
            Err(error) => {
                self.lanes.remove(send);
                send.step(SendNews::Failed(error.clone()));
                context.notices.push(Notice::Unsent(send.clone(), None));
            }
        }
    }

    pub(crate) fn on_probed(
        &mut self,
        send: &Arc<Unsent>,
        error: Option<&Error>,
        context: &mut Context,
    ) {
        let Some(waiting) = self.lanes.get_mut(send).filter(|it| matches!(it.step, Step::Probing))
        else {
            return;
        };
        match error.filter(|error| error.is_transient()) {
            Some(error) => self.pause(send, error, |at| Step::Ready { at }, context),
            None => waiting.step = Step::Probed,
        }
    }

    pub(crate) fn on_published(
        &mut self,
        send: &Arc<Unsent>,
        attempt: Attempt,
        outcome: Result<Timetoken>,
        context: &mut Context,
    ) {
        let Some(waiting) = self.lanes.get_mut(send) else { return };
        let can_be_found = !matches!(waiting.mode, Mode::Awaited { carries_id: false, .. });
        // The service has nothing to do for a change, but history may only be too early to show why.
        let is_idle =
            |error: &Error| send.intent().is_some() && error.kind() == ErrorKind::AlreadyExists;
        let error = match outcome {
            Err(error) if is_idle(&error) && waiting.may_have_arrived => {
                let message = send.intent().map_or(Timetoken(0), changed_message);
                return self.succeed(send, send.to_post(&self.me, message), context);
            }
            Ok(timetoken) => {
                let mut post = send.to_post(&self.me, timetoken);
                post.send_key.take_if(|_| !can_be_found);
                post.encryption = self.encryption;
                return self.succeed(send, post, context);
            }
            Err(error) => error,
        };
        if (error.leaves_outcome_open() || is_idle(&error)) && can_be_found && !waiting.cancelled {
            let (stored_by, look_at) = (context.now + HISTORY_LAG, context.now);
            waiting.may_have_arrived = true;
            if !is_idle(&error) {
                send.step(SendNews::Setback(error));
            }
            set_step(waiting, Step::Unconfirmed { attempt, stored_by, look_at }, context);
        } else if waiting.is_listed() && may_pass(&error) {
            self.jobs.push(Job::Record(JournalEntry::Attempted(send.id.clone(), None), None));
            self.pause(send, &error, |at| Step::Ready { at }, context);
        } else {
            self.fail(send, error, context);
        }
    }

    pub(crate) fn on_looked(
        &mut self,
        send: &Arc<Unsent>,
        found: Result<Option<Post>>,
        context: &mut Context,
    ) {
        let Some(waiting) = self.lanes.get_mut(send) else { return };
        let Step::Looking { attempt, stored_by, began } = waiting.step else { return };
        let unconfirmed = |look_at| Step::Unconfirmed { attempt, stored_by, look_at };
        let lost = send.progress().error();
        let lost = lost.unwrap_or_else(|| Error::new(ErrorKind::Network, "the answer was lost"));
        match found {
            Ok(Some(post)) => self.succeed(send, post, context),
            _ if waiting.cancelled => self.fail(send, lost, context),
            Err(_) if waiting.mode != Mode::Queued => self.fail(send, lost, context),
            Err(error) if may_pass(&error) => self.pause(send, &error, unconfirmed, context),
            _ if began < stored_by => waiting.step = unconfirmed(stored_by),
            _ if waiting.mode != Mode::Queued && waiting.failures >= self.resends => {
                self.fail(send, lost, context);
            }
            // History lacks it or is off. Readers keep one copy if it did arrive after all.
            _ => {
                waiting.failures = waiting.failures.saturating_add(1);
                let pause = self.backoff.pause(waiting.failures, self.random.u64(..));
                let is_repeating = waiting.failures > self.resends;
                set_step(
                    waiting,
                    Step::Ready { at: (attempt.began + pause).max(context.now) },
                    context,
                );
                if is_repeating {
                    self.fail_awaited_behind(send, &lost, context);
                }
            }
        }
    }

    /// The journal keeps the send until now, so that a restart tells those who have not been told.
    pub(in crate::outbox) fn on_followed_up(&mut self, send: &Unsent) {
        let was_open =
            self.following_up.extract_if(.., |open| open.sequence == send.sequence).count() > 0;
        if was_open && send.progress().is_recorded {
            self.jobs.push(Job::Record(JournalEntry::Removed(send.id.clone()), None));
        }
    }
}
