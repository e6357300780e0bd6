//! Decides what is sent when. Reads no clock and does no I/O.

mod answers;
mod changes;
mod echoes;
mod reading;

use std::{mem, sync::Arc, time::Duration};

use tokio::sync::Notify;

use super::{
    Attempt, Job, Mode,
    job::Receipt,
    lane::{Lanes, Step, Waiting},
    pacer::Pacer,
    positions::Positions,
};
use crate::{
    config::Config,
    host::Instant,
    live::engine::{Notice, OwnWrite, publisher::Context},
    model::{
        ChannelId, Encryption, Error, ErrorKind, Intent, Post, Result, SendState, Timetoken, UserId,
    },
    rest::messaging::HISTORY_LAG,
    store::{JournalEntry, Recovered},
    transport::Backoff,
    unsent::{SendNews, Unsent, cancelled},
};

/// The most queued messages and changes, failed ones included.
const CAPACITY: usize = 1000;
/// Queued files are held in memory.
const FILE_CAPACITY: usize = 100 << 20;
/// The most queued messages with a request open. Awaited ones are bounded by their callers.
const MAX_IN_FLIGHT: usize = 16;
/// How far the device's clock may have been set between two runs.
const CLOCK_SLACK: Duration = Duration::from_mins(5);

pub(crate) struct Outbox {
    me: UserId,
    encryption: Encryption,
    resends: u32,
    pub(super) backoff: Backoff,
    random: fastrand::Rng,
    lanes: Lanes,
    failed: Vec<Arc<Unsent>>,
    /// Sent, but their pushes or mentions have yet to follow.
    following_up: Vec<Arc<Unsent>>,
    pacer: Pacer,
    positions: Positions,
    jobs: Vec<Job>,
    /// Tells the driver that there may be work.
    pub(super) work: Arc<Notify>,
}

impl Outbox {
    pub(crate) fn new(config: &Config, seed: u64) -> Self {
        Self {
            me: config.user_id.clone(),
            encryption: if config.chat.cipher_key.is_some() {
                Encryption::Decrypted
            } else {
                Encryption::Clear
            },
            resends: config.retries,
            backoff: Backoff::new(Duration::from_millis(200), config.max_reconnect_delay),
            random: fastrand::Rng::with_seed(seed),
            lanes: Lanes::default(),
            failed: Vec::new(),
            following_up: Vec::new(),
            pacer: Pacer::new(config.chat.send_gap_factor),
            positions: Positions::default(),
            jobs: Vec::new(),
            work: Arc::default(),
        }
    }

    pub(crate) fn recover(&mut self, recovered: Recovered, now: Instant) {
        for stored in recovered.sends {
            let send =
                Unsent::new(stored.id, &self.me, stored.channel, stored.content, stored.queued_at);
            send.step(SendNews::Recorded);
            if let Some(sent_at) = stored.sent_at {
                self.begin_follow_up(send, sent_at);
                continue;
            }
            let step = stored.attempted_at.map_or(Step::Ready { at: now }, |at| {
                let attempt = Attempt {
                    began: now,
                    by_wall_clock: at.checked_sub(CLOCK_SLACK).unwrap_or(at),
                };
                Step::Unconfirmed { attempt, stored_by: now + HISTORY_LAG, look_at: now }
            });
            let mut waiting = Waiting::new(send.clone(), Mode::Queued, step);
            // It goes by history, which must first show what the last run did to the message.
            waiting.held_until = send.intent().and_then(Intent::message).map(|_| now + HISTORY_LAG);
            if let Some(error) = stored.failure {
                send.step(SendNews::Failed(error));
                self.failed.push(send);
            } else {
                send.step(SendNews::Trying(waiting.state()));
                self.lanes.insert(waiting);
            }
        }
        for (channel, position) in recovered.positions {
            self.positions.keep(channel.clone(), position, now);
            self.positions.defer(&channel, |_| now);
        }
    }

    pub(crate) fn submit(
        &mut self,
        send: &Arc<Unsent>,
        mode: Mode,
        context: &mut Context,
    ) -> Result<()> {
        if mode != Mode::Queued {
            if let Some(head) = self.lanes.ordered_head(&send.channel) {
                head.hurry(context.now);
            }
            self.lanes.insert(Waiting::new(send.clone(), mode, Step::Ready { at: context.now }));
            return Ok(());
        }
        self.check_room_for(send)?;
        self.record_queued(send, None, context);
        Ok(())
    }

    fn check_room_for(&self, send: &Arc<Unsent>) -> Result<()> {
        if self.failed.len() + self.lanes.all().filter(|waiting| waiting.is_listed()).count()
            >= CAPACITY
        {
            let message = format!("the outbox holds {CAPACITY} messages, which is its limit");
            return Err(Error::new(ErrorKind::OutboxFull, message));
        }
        let bytes = |send: &Unsent| {
            send.content.uploads.iter().map(|upload| upload.data.len()).sum::<usize>()
        };
        if bytes(send) > 0
            && self.unsent().iter().chain([send]).map(|send| bytes(send)).sum::<usize>()
                > FILE_CAPACITY
        {
            return Err(Error::new(
                ErrorKind::OutboxFull,
                format!("the outbox holds up to {} MiB of files", FILE_CAPACITY >> 20),
            ));
        }
        Ok(())
    }

    /// The message is out already, and `send` holds only what is to follow it.
    pub(super) fn follow_up(&mut self, send: &Arc<Unsent>, sent_at: Timetoken) {
        send.step(SendNews::Recorded);
        self.jobs.push(Job::Record(JournalEntry::FollowUp(send.clone(), sent_at), None));
        self.begin_follow_up(send.clone(), sent_at);
    }

    fn begin_follow_up(&mut self, send: Arc<Unsent>, sent_at: Timetoken) {
        send.step(SendNews::Sent(send.to_post(&self.me, sent_at).into()));
        self.following_up.push(send.clone());
        self.jobs.push(Job::FollowUp(send, sent_at));
    }

    /// Does nothing unless the send has failed.
    pub(crate) fn retry(&mut self, send: &Arc<Unsent>, receipt: Receipt, context: &mut Context) {
        if let Some(send) = self.take_failed(send) {
            return self.record_queued(&send, Some(receipt), context);
        }
        let _ =
            receipt.send(if send.progress().is_cancelled() { Err(cancelled()) } else { Ok(()) });
    }

    pub(crate) fn cancel(
        &mut self,
        send: &Arc<Unsent>,
        receipt: Option<Receipt>,
        context: &mut Context,
    ) {
        let send = &self.latest(send);
        let mut was_listed = self.take_failed(send).is_some();
        if let Some(waiting) = self.lanes.get_mut(send) {
            was_listed = waiting.is_listed();
            waiting.cancelled = true;
            send.step(SendNews::Cancelled);
            if !waiting.is_in_flight() {
                self.lanes.remove(send);
            }
        }
        if was_listed {
            send.step(SendNews::Cancelled);
            context.notices.push(Notice::Unsent(send.clone(), None));
            self.jobs.push(Job::Record(JournalEntry::Removed(send.id.clone()), receipt));
        } else if let Some(receipt) = receipt {
            let is_sent = send.progress().state() == SendState::Sent;
            let too_late = || Error::new(ErrorKind::Conflict, "the message has been sent");
            let _ = receipt.send(if is_sent { Err(too_late()) } else { Ok(()) });
        }
    }

    /// The queued messages, failed ones included, in the order of queueing.
    pub(crate) fn unsent(&self) -> Vec<Arc<Unsent>> {
        let waiting =
            self.lanes.all().filter(|waiting| waiting.is_listed()).map(|waiting| &waiting.send);
        let mut unsent: Vec<_> = waiting.chain(&self.failed).cloned().collect();
        unsent.sort_by_key(|send| send.sequence);
        unsent
    }

    /// The sends that are still being tried, awaited ones included.
    pub(super) fn waiting(&self) -> Vec<Arc<Unsent>> {
        self.lanes
            .all()
            .filter(|waiting| !waiting.cancelled)
            .map(|waiting| &waiting.send)
            .chain(&self.following_up)
            .cloned()
            .collect()
    }

    pub(super) fn barrier(&mut self, receipt: Receipt) {
        self.jobs.push(Job::Barrier(receipt));
    }

    pub(crate) fn positions(&self) -> impl Iterator<Item = (&ChannelId, Timetoken)> {
        self.positions.all()
    }

    /// Tells a list that has just opened which positions are waiting.
    pub(crate) fn announce(&self, context: &mut Context) {
        let notice =
            |(channel, at): (&ChannelId, _)| Notice::UnsentPosition(channel.clone(), Some(at));
        context.notices.extend(self.positions.all().map(notice));
    }

    /// Starts what is due. Returns all the I/O that is waiting, and when more will be.
    pub(crate) fn advance(&mut self, context: &mut Context) -> (Vec<Job>, Option<Instant>) {
        let now = context.now;
        let is_busy = |head: &&mut Waiting| head.mode == Mode::Queued && head.is_in_flight();
        let mut in_flight = self.lanes.heads().filter(is_busy).count();
        let mut deadline = self.positions.advance(now, &mut self.jobs);
        for head in self.lanes.heads() {
            // Writing a position ends a mark, so a mark that was made later goes later.
            let awaits_position = head.send.intent().is_some_and(Intent::is_unread_mark)
                && self.positions.get(&head.send.channel).is_some();
            let Some(ready_at) = head.due(now).filter(|_| !awaits_position) else { continue };
            let gap = head.first_gap();
            let due = gap
                .and_then(|_| self.pacer.next_turn(&head.send.channel))
                .map_or(ready_at, |turn| turn.max(ready_at));
            if due > now {
                deadline = Some(deadline.map_or(due, |earlier| earlier.min(due)));
            } else if context.is_cut_off
                && head.mode == Mode::Queued
                && matches!(head.step, Step::Ready { .. })
            {
                head.step = Step::Probing;
                self.jobs.push(Job::Probe(head.send.clone()));
            } else if head.mode != Mode::Queued || in_flight < MAX_IN_FLIGHT {
                in_flight += usize::from(head.mode == Mode::Queued);
                let send = head.send.clone();
                if let Step::Unconfirmed { attempt, stored_by, .. } = head.step {
                    self.jobs.push(Job::Look(send, attempt));
                    set_step(head, Step::Looking { attempt, stored_by, began: now }, context);
                } else {
                    if let Some(gap) = gap {
                        self.pacer.on_sent(&send.channel, gap, ready_at, now);
                    }
                    self.jobs.push(Job::Publish { send, mode: head.mode });
                    set_step(head, Step::Publishing, context);
                }
            }
        }
        (mem::take(&mut self.jobs), deadline)
    }

    fn record_queued(
        &mut self,
        send: &Arc<Unsent>,
        receipt: Option<Receipt>,
        context: &mut Context,
    ) {
        let mut waiting = Waiting::new(send.clone(), Mode::Queued, Step::Recording);
        set_step(&mut waiting, Step::Recording, context);
        self.lanes.insert(waiting);
        self.jobs.push(Job::Record(JournalEntry::Queued(send.clone()), receipt));
    }

    fn take_failed(&mut self, send: &Unsent) -> Option<Arc<Unsent>> {
        self.failed.extract_if(.., |failed| failed.sequence == send.sequence).last()
    }

    /// Whoever holds a send may have it as it was before a revision.
    fn latest(&mut self, send: &Arc<Unsent>) -> Arc<Unsent> {
        let failed = self.failed.iter().find(|failed| failed.sequence == send.sequence);
        self.lanes.get_mut(send).map(|waiting| &waiting.send).or(failed).unwrap_or(send).clone()
    }

    fn pause(
        &mut self,
        send: &Arc<Unsent>,
        error: &Error,
        until: impl FnOnce(Instant) -> Step,
        context: &mut Context,
    ) {
        let Some(waiting) = self.lanes.get_mut(send) else { return };
        waiting.failures = waiting.failures.saturating_add(1);
        let pause =
            error.background_wait() + self.backoff.pause(waiting.failures, self.random.u64(..));
        send.step(SendNews::Setback(error.clone()));
        set_step(waiting, until(context.now + pause), context);
        self.fail_awaited_behind(send, error, context);
    }

    /// Fails the awaited sends behind `head`, whose callers would otherwise wait out an outage.
    fn fail_awaited_behind(&mut self, head: &Unsent, error: &Error, context: &mut Context) {
        let is_held_up =
            |waiting: &&Waiting| matches!(waiting.mode, Mode::Awaited { ordered: true, .. });
        let held_up = self.lanes.on_channel(&head.channel).filter(is_held_up);
        for send in held_up.map(|waiting| waiting.send.clone()).collect::<Vec<_>>() {
            self.fail(&send, error.clone(), context);
        }
    }

    fn succeed(&mut self, send: &Arc<Unsent>, post: Post, context: &mut Context) {
        let Some(waiting) = self.lanes.remove(send) else { return };
        let send = &waiting.send;
        self.jobs.push(Job::FollowUp(send.clone(), post.timetoken));
        if send.intent().is_none() {
            context.writes.push(OwnWrite::Post(send.channel.clone(), post.clone()));
        }
        if !waiting.cancelled {
            self.queue_rewording(send, post.timetoken, context);
            self.drop_refused_before(send, context);
        }
        let options = &send.content.options;
        let is_done = options.mentions.is_empty() && !options.pushes_apart;
        if !is_done {
            self.following_up.push(send.clone());
            self.jobs.extend(
                waiting.is_listed().then(|| {
                    Job::Record(JournalEntry::Sent(send.id.clone(), post.timetoken), None)
                }),
            );
        } else if waiting.is_listed() {
            self.jobs.push(Job::Record(JournalEntry::Removed(send.id.clone()), None));
        }
        if waiting.is_listed() {
            context.notices.push(Notice::Unsent(send.clone(), None));
        }
        send.step(SendNews::Sent(post.into()));
        if is_done {
            send.step(SendNews::FollowedUp);
        }
    }

    fn fail(&mut self, send: &Arc<Unsent>, error: Error, context: &mut Context) {
        let Some(waiting) = self.lanes.remove(send).filter(|waiting| !waiting.cancelled) else {
            return;
        };
        let send = &waiting.send;
        if waiting.is_listed() {
            self.failed.push(send.clone());
            self.jobs.push(Job::Record(JournalEntry::Failed(send.id.clone(), error.clone()), None));
            context.notices.push(Notice::Unsent(send.clone(), Some(SendState::Failed)));
        }
        send.step(SendNews::Failed(error));
    }
}

/// What stands for the time at which a change was sent, so that its mentions name their message.
pub(super) fn changed_message(intent: &Intent) -> Timetoken {
    intent.message().unwrap_or(Timetoken(0))
}

/// Whether trying again may help. A user who is signed out may sign in again.
pub(super) fn may_pass(error: &Error) -> bool {
    error.is_transient()
        || error.awaits_token()
        || matches!(error.kind(), ErrorKind::Closed)
        || matches!(error.kind(), ErrorKind::AccessDenied | ErrorKind::InvalidResponse)
            && error.status().is_none()
}

fn set_step(waiting: &mut Waiting, step: Step, context: &mut Context) {
    waiting.step = step;
    let state = waiting.state();
    waiting.send.step(SendNews::Trying(state));
    if waiting.is_listed() {
        context.notices.push(Notice::Unsent(waiting.send.clone(), Some(state)));
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        for send in self.lanes.all().map(|waiting| &waiting.send).chain(&self.following_up) {
            send.step(SendNews::Closed);
        }
        self.work.notify_one();
    }
}
