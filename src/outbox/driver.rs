//! Does the outbox's I/O and keeps its time.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use futures_util::{
    FutureExt, StreamExt,
    future::{self, BoxFuture},
    stream::FuturesUnordered,
};
use tokio::{
    sync::Notify,
    time::{Instant, sleep_until},
};

use super::{Attempt, Job, Mode, Outbox};
use crate::{
    live::engine::{follower::Context, hub::Installed},
    messaging::{Messaging, Span},
    model::{ChannelId, Post, Result, Timetoken, Unsent},
    store::{Journal, JournalEntry},
    transport::Repeat,
};

/// History is searched from this long before an attempt began.
const SEARCH_MARGIN: Duration = Duration::from_secs(1);

/// The steps that need the chat's conventions.
pub(crate) trait Courier: Send + Sync {
    fn follow_up(&self, send: Arc<Unsent>, sent_at: Timetoken) -> BoxFuture<'static, ()>;
    fn write_position(
        &self,
        channel: ChannelId,
        position: Timetoken,
    ) -> BoxFuture<'static, Result<()>>;
}

pub(super) struct Driver {
    pub(super) outbox: Installed<Outbox>,
    pub(super) work: Arc<Notify>,
    pub(super) messaging: Messaging,
    pub(super) journal: Option<Arc<dyn Journal>>,
    pub(super) courier: Box<dyn Courier>,
    /// The most payloads to search for one send.
    pub(super) search_limit: usize,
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
                () = sleep_until(deadline.map_or_else(Instant::now, Instant::from_std)), if deadline.is_some() => {}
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
                let attempt =
                    Attempt { began: Instant::now().into_std(), by_wall_clock: SystemTime::now() };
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
            Job::Look(send, attempt) => Box::pin(async move {
                let found = self.look(&send, attempt).await;
                self.report(|outbox, context| outbox.on_looked(&send, found, context));
            }),
            Job::Barrier(receipt) => Box::pin(async { drop(receipt.send(Ok(()))) }),
            Job::FollowUp(send, sent_at) => self.courier.follow_up(send, sent_at),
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

    async fn publish(&self, send: &Unsent, mode: Mode) -> Result<Timetoken> {
        let (id, repeat) = match mode {
            Mode::Queued => (Some(send.id.as_str()), Repeat::Never),
            Mode::Awaited { carries_id, .. } => {
                (carries_id.then_some(send.id.as_str()), Repeat::IfUnsent)
            }
        };
        self.messaging.publish_as(&send.channel, &send.content, id, repeat).await
    }

    async fn look(&self, send: &Unsent, attempt: Attempt) -> Result<Option<Post>> {
        let age = attempt.age(Instant::now().into_std(), SystemTime::now());
        let since = self.messaging.moment().await?.earliest.minus(age).minus(SEARCH_MARGIN);
        let since = Some(since).filter(|since| since.as_u64() > 0);
        let span = Span { since, ..Span::plain(send.channel.clone(), self.search_limit) };
        let posts = self.messaging.history(&span).await?.posts;
        Ok(posts.into_iter().find(|post| post.send_key.as_ref() == Some(&send.key)))
    }
}
