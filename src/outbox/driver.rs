//! Does the outbox's I/O and keeps its time.

use std::{sync::Arc, time::Duration};

use futures_util::{
    FutureExt, StreamExt,
    future::{self, BoxFuture},
    stream::FuturesUnordered,
};
use tokio::sync::Notify;

use super::{
    Attempt, Job, Mode, Outbox,
    machine::{changed_message, may_pass},
};
use crate::{
    codec::has_send_id,
    host::{self, sleep, sleep_until},
    live::engine::{hub::Attached, publisher::Context},
    model::{ChannelId, Error, ErrorKind, Post, Result, Timetoken, UserId},
    rest::messaging::{Messaging, Span, Stretch},
    store::{Journal, JournalEntry},
    transport::{Backoff, Repeat},
    unsent::{SendNews, SendProgress, Unsent, cancelled},
};

/// History is searched from this long before an attempt began.
const SEARCH_MARGIN: Duration = Duration::from_secs(1);

/// An attempt has arrived within this time or never. It allows for uploads, and for a device's clock
/// that was set between two runs.
const ARRIVAL_TIME: Duration = Duration::from_mins(30);
const SEARCH_PAGE: usize = 100;

/// The steps that need the chat's conventions.
pub(crate) trait Courier: Send + Sync {
    /// Whatever must exist before the message does. It is safe to repeat.
    fn prepare(&self, send: Arc<Unsent>) -> BoxFuture<'static, Result<()>>;
    /// Brings a change about. `AlreadyExists` says that there seemed to be nothing to do.
    fn carry_out(&self, change: Arc<Unsent>) -> BoxFuture<'static, Result<()>>;
    /// Whether history shows a change to have been made. If so, it does whatever is left of it.
    fn confirm(&self, change: Arc<Unsent>) -> BoxFuture<'static, Result<bool>>;
    fn on_sent(&self, send: &Unsent);
    fn push(&self, send: Arc<Unsent>, sent_at: Timetoken) -> BoxFuture<'static, Result<()>>;
    fn mention(
        &self,
        user: UserId,
        send: Arc<Unsent>,
        sent_at: Timetoken,
    ) -> BoxFuture<'static, Result<()>>;
    fn write_position(
        &self,
        channel: ChannelId,
        position: Timetoken,
    ) -> BoxFuture<'static, Result<()>>;
}

pub(super) struct Driver {
    pub(super) outbox: Arc<Attached<Outbox>>,
    pub(super) work: Arc<Notify>,
    pub(super) messaging: Messaging,
    pub(super) journal: Option<Arc<dyn Journal>>,
    pub(super) courier: Box<dyn Courier>,
    /// So many of the newest payloads are searched, wherever the attempt lies.
    pub(super) search_limit: usize,
    pub(super) backoff: Backoff,
}

impl Driver {
    /// Ends when the client closes.
    pub(super) async fn run(self) {
        let mut tasks = FuturesUnordered::new();
        while let Ok((jobs, deadline)) = self.outbox.with(Outbox::advance) {
            tasks.extend(jobs.into_iter().map(|job| self.start(job)));
            tokio::select! {
                Some(()) = tasks.next() => {}
                () = self.work.notified() => {}
                () = sleep_until(deadline.unwrap_or_else(host::now)), if deadline.is_some() => {}
            }
        }
    }

    /// The journal is written to before this returns, and so in the order of the jobs.
    fn start(&self, job: Job) -> BoxFuture<'_, ()> {
        match job {
            Job::Record(entry, receipt) => {
                let recording = self.record(entry.clone());
                Box::pin(async move {
                    let outcome = recording.await;
                    if let JournalEntry::Queued(send) = &entry {
                        self.report(|outbox, context| outbox.on_recorded(send, &outcome, context));
                    }
                    receipt.map(|receipt| receipt.send(outcome));
                })
            }
            Job::Publish { send, mode } => {
                let attempt = Attempt { began: host::now(), by_wall_clock: host::wall_clock() };
                let entry = JournalEntry::Attempted(send.id.clone(), Some(attempt.by_wall_clock));
                let recording = (mode == Mode::Queued).then(|| self.record(entry));
                Box::pin(async move {
                    // Without this record a crash costs a repeat, which is better than not sending.
                    let _ = future::OptionFuture::from(recording).await;
                    let outcome = self.publish(&send, mode).await;
                    self.report(|outbox, context| {
                        outbox.on_published(&send, attempt, outcome, context);
                    });
                })
            }
            Job::Probe(send) => Box::pin(async move {
                let error = self.messaging.time().await.err();
                self.report(|outbox, context| outbox.on_probed(&send, error.as_ref(), context));
            }),
            Job::Look(send, attempt) => Box::pin(async move {
                let found = self.look(&send, attempt).await;
                self.report(|outbox, context| outbox.on_looked(&send, found, context));
            }),
            Job::Barrier(receipt) => Box::pin(async { drop(receipt.send(Ok(()))) }),
            Job::FollowUp(send, sent_at) => Box::pin(async move {
                self.follow_up(&send, sent_at).await;
                self.report(|outbox, _| outbox.on_followed_up(&send));
            }),
            Job::WritePosition(channel, position) => Box::pin(async move {
                let error = self.courier.write_position(channel.clone(), position).await.err();
                self.report(|outbox, context| {
                    outbox.on_position_written(&channel, position, error.as_ref(), context);
                });
            }),
        }
    }

    fn record(&self, entry: JournalEntry) -> BoxFuture<'static, Result<()>> {
        self.journal.as_ref().map_or_else(|| future::ok(()).boxed(), |journal| journal.write(entry))
    }

    fn report(&self, report: impl FnOnce(&mut Outbox, &mut Context)) {
        // A closed client has nobody to tell.
        let _ = self.outbox.with(report);
    }

    /// Pushes a message and tells those whom it mentions, for as long as that takes. Readers drop a
    /// repeated mention, and a device shows a repeated push in place of the first.
    async fn follow_up(&self, send: &Arc<Unsent>, sent_at: Timetoken) {
        self.courier.on_sent(send);
        let (mut untold, mut failures) = (send.content.options.mentions.clone(), 0_u32);
        let mut is_unpushed = send.content.options.pushes_apart;
        let is_due_again = |what: &str, outcome: Result<()>| {
            outcome
                .inspect_err(
                    |error| tracing::warn!(error = %error.for_log(), "{what} was not sent"),
                )
                .is_err_and(|error| may_pass(&error))
        };
        while is_unpushed || !untold.is_empty() {
            // It goes first, so that a mention's push replaces it and not the other way round.
            if is_unpushed {
                let outcome = self.courier.push(send.clone(), sent_at).await;
                is_unpushed = is_due_again("a push notification", outcome);
            }
            let tell = |user: &UserId| self.courier.mention(user.clone(), send.clone(), sent_at);
            let mut outcomes = future::join_all(untold.iter().map(tell)).await.into_iter();
            untold.retain(|_| outcomes.next().is_some_and(|told| is_due_again("a mention", told)));
            send.step(SendNews::FollowedUp);
            if is_unpushed || !untold.is_empty() {
                failures = failures.saturating_add(1);
                let mut new_tokens = self.messaging.transport().new_tokens();
                tokio::select! {
                    () = sleep(self.backoff.pause(failures, fastrand::u64(..))) => {}
                    Some(()) = new_tokens.next() => {}
                }
            }
        }
    }

    async fn publish(&self, send: &Arc<Unsent>, mode: Mode) -> Result<Timetoken> {
        if let Some(intent) = send.intent() {
            return self.courier.carry_out(send.clone()).await.map(|()| changed_message(intent));
        }
        if mode == Mode::Queued && send.content.payload.is_null() {
            return Err(Error::new(ErrorKind::Store, "the store has lost what this change was"));
        }
        // Uploads can take minutes, so cancelling does not wait for them.
        tokio::select! {
            biased;
            _ = send.until(SendProgress::is_cancelled) => return Err(cancelled()),
            prepared = self.courier.prepare(send.clone()) => prepared.map_err(|error| error.with_unsent(true))?,
        }
        let (id, repeat) = match mode {
            Mode::Queued => (Some(send.id.as_str()), Repeat::Never),
            Mode::Awaited { carries_id, .. } => {
                (carries_id.then_some(send.id.as_str()), Repeat::IfUnsent)
            }
        };
        self.messaging.publish_as(&send.channel, &send.as_published(), id, repeat).await
    }

    /// However much has followed, the time in which the attempt should have arrived is searched whole.
    async fn look(&self, send: &Arc<Unsent>, attempt: Attempt) -> Result<Option<Post>> {
        if let Some(intent) = send.intent() {
            let is_made = self.courier.confirm(send.clone()).await?;
            return Ok(
                is_made.then(|| send.to_post(self.messaging.user_id(), changed_message(intent)))
            );
        }
        let age = attempt.age(host::now(), host::wall_clock());
        let since = self.messaging.moment().await?.earliest.minus(age).minus(SEARCH_MARGIN);
        let since = Some(since).filter(|since| since.as_u64() > 0);
        let is_it = |post: &Post| has_send_id(post, self.messaging.user_id(), &send.id);
        let newest = Span { since, ..Span::plain(send.channel.clone(), self.search_limit) };
        let Stretch { mut posts, mut cut_at } = self.messaging.history(&newest).await?;
        let latest_arrival = since.map(|since| since.plus(ARRIVAL_TIME));
        loop {
            let found = posts.into_iter().find(is_it);
            let before = cut_at.min(latest_arrival);
            if found.is_some() || before.is_none() {
                return Ok(found);
            }
            let older = Span { before, count: SEARCH_PAGE, ..newest.clone() };
            Stretch { posts, cut_at } = self.messaging.history(&older).await?;
        }
    }
}
