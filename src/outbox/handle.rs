//! The outbox, for any thread to use.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::sync::{Notify, oneshot};

use super::{Courier, Mode, Outbox, driver::Driver, job::Receipt};
use crate::{
    config::Config,
    host,
    live::engine::{
        hub::{Attached, Hub},
        publisher::{Context, Publisher},
    },
    model::{ChannelId, Content, Error, Intent, Map, Post, Result, SendState, Timetoken},
    rest::messaging::Messaging,
    store::{Journal, Recovered},
    transport::Runtime,
    unsent::Unsent,
};

/// Closing waits no longer than this for sends that are going well.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(crate) struct OutboxHandle {
    outbox: Arc<Attached<Outbox>>,
    work: Arc<Notify>,
}

impl OutboxHandle {
    /// `stored` is a journal and what it held.
    pub(crate) fn start(
        config: &Config,
        runtime: &Runtime,
        hub: &Hub,
        messaging: Messaging,
        stored: Option<(Arc<dyn Journal>, Recovered)>,
        courier: Box<dyn Courier>,
    ) -> Self {
        let (journal, recovered) = stored.unzip();
        let mut outbox = Outbox::new(config, fastrand::u64(..));
        outbox.recover(recovered.unwrap_or_default(), host::now());
        let backoff = outbox.backoff;
        let handle = Self { work: outbox.work.clone(), outbox: hub.attach(outbox).into() };
        let Self { outbox, work } = handle.clone();
        let driver = Driver {
            outbox,
            work,
            messaging,
            journal,
            courier,
            search_limit: config.refill_limit,
            backoff,
        };
        runtime.spawn(driver.run());
        handle
    }

    /// Its place in its channel's order is fixed when this returns.
    pub(crate) fn submit(&self, send: &Arc<Unsent>, mode: Mode) -> Result<()> {
        self.change(|outbox, context| outbox.submit(send, mode, context))?
    }

    /// Its place is fixed when this returns. The future gives the send that stands for it, once
    /// that is recorded.
    pub(crate) fn submit_change(
        &self,
        change: Arc<Unsent>,
    ) -> impl Future<Output = Result<Arc<Unsent>>> + use<> {
        let (receipt, recorded) = oneshot::channel();
        let queued =
            self.change(|outbox, context| outbox.submit_change(change, Some(receipt), context));
        async move {
            let queued = queued??;
            recorded.await.map_err(|_| Error::closed())?.map(|()| queued)
        }
    }

    pub(crate) async fn cancel_all_on(&self, channel: &ChannelId) -> Result<()> {
        self.durably(|outbox, receipt, context| {
            outbox.cancel_all_on(channel, context);
            outbox.barrier(receipt);
        })
        .await
    }

    /// See [`Outbox::reword`].
    pub(crate) async fn reword(
        &self,
        send: &Arc<Unsent>,
        new: (Content, String),
    ) -> Result<Option<Arc<Unsent>>> {
        let (receipt, recorded) = oneshot::channel();
        let revised = self.change(|outbox, context| outbox.reword(send, new, receipt, context))?;
        if revised.is_some() {
            recorded.await.map_err(|_| Error::closed())??;
        }
        Ok(revised)
    }

    pub(crate) fn changes(
        &self,
        channel: &ChannelId,
        wanted: impl Fn(&Intent) -> bool,
    ) -> Vec<Arc<Unsent>> {
        self.outbox.with(|outbox, _| outbox.changes(channel, wanted)).unwrap_or_default()
    }

    /// Runs `call`, which waits for the service. If it succeeds, the queued changes that pass
    /// `is_outdated` were made before it, and must not undo it.
    pub(crate) async fn overriding<T>(
        &self,
        channel: &ChannelId,
        is_outdated: impl Fn(&Intent) -> bool,
        call: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let earlier = self.changes(channel, is_outdated);
        let outcome = call.await?;
        if !earlier.is_empty() {
            // The service has the change, so a store that cannot be written is no failure of the call.
            let _ = self
                .durably(|outbox, receipt, context| {
                    for change in &earlier {
                        outbox.drop_as_done(change, None, context);
                    }
                    outbox.barrier(receipt);
                })
                .await;
        }
        Ok(outcome)
    }

    /// Takes on the mentions of a message that is out already.
    pub(crate) fn follow_up(&self, send: &Arc<Unsent>, sent_at: Timetoken) -> Result<()> {
        self.change(|outbox, _| outbox.follow_up(send, sent_at))
    }

    pub(crate) async fn retry(&self, send: &Arc<Unsent>) -> Result<()> {
        self.durably(|outbox, receipt, context| outbox.retry(send, receipt, context)).await
    }

    pub(crate) async fn cancel(&self, send: &Arc<Unsent>) -> Result<()> {
        self.durably(|outbox, receipt, context| outbox.cancel(send, Some(receipt), context)).await
    }

    /// The message is in history, so a send of it that is in doubt must not be tried again.
    pub(crate) async fn confirm(&self, channel: &ChannelId, message: &Post) -> Result<()> {
        self.durably(|outbox, receipt, context| {
            outbox.on_echo(channel, message, context);
            outbox.barrier(receipt);
        })
        .await
    }

    /// Cancels every queued message.
    pub(crate) fn cancel_all(&self) {
        let _ = self.change(|outbox, context| {
            outbox.unsent().iter().for_each(|send| outbox.cancel(send, None, context));
        });
    }

    /// Cancels a send whose caller no longer waits for it.
    pub(crate) fn abandon(&self, send: &Arc<Unsent>) {
        let _ = self.change(|outbox, context| outbox.cancel(send, None, context));
    }

    pub(crate) fn unsent(&self) -> Result<Vec<Arc<Unsent>>> {
        self.outbox.with(|outbox, _| outbox.unsent())
    }

    pub(crate) fn unsent_positions(&self) -> Result<Map<ChannelId, Timetoken>> {
        self.outbox.with(|outbox, _| outbox.positions().map(|(id, at)| (id.clone(), at)).collect())
    }

    pub(crate) fn announce(&self) -> Result<()> {
        self.outbox.with(|outbox, context| outbox.announce(context))
    }

    /// Keeps a read position until [`Self::position_written`] settles it. Gives the one to write.
    pub(crate) async fn keep_position(
        &self,
        channel: &ChannelId,
        position: Timetoken,
    ) -> Result<Timetoken> {
        let (receipt, recorded) = oneshot::channel();
        let position = self
            .change(|outbox, context| outbox.keep_position(channel, position, receipt, context))?;
        // A store that cannot be written is no reason not to tell the service.
        let _ = recorded.await;
        Ok(position)
    }

    /// Returns whether the position is kept for another try.
    pub(crate) fn position_written(
        &self,
        channel: &ChannelId,
        position: Timetoken,
        error: Option<&Error>,
    ) -> bool {
        self.change(|outbox, context| outbox.on_position_written(channel, position, error, context))
            .unwrap_or(false)
    }

    /// Waits a little for each channel's sends to go out, or to meet trouble.
    pub(crate) async fn drain(self) {
        let mut channels: Map<_, Vec<_>> = Map::default();
        for send in self.outbox.with(|outbox, _| outbox.waiting()).unwrap_or_default() {
            channels.entry(send.channel.clone()).or_default().push(send);
        }
        let drained = channels.into_values().map(|sends| async move {
            for send in sends {
                let progress = send
                    .until(|progress| progress.is_settled() || progress.error().is_some())
                    .await;
                if !matches!(progress.state(), SendState::Sent | SendState::Failed) {
                    break;
                }
            }
        });
        let _ = host::timeout(DRAIN_TIMEOUT, join_all(drained)).await;
        let _ = self.durably(|outbox, receipt, _| outbox.barrier(receipt)).await;
    }

    fn change<R>(&self, action: impl FnOnce(&mut Outbox, &mut Context) -> R) -> Result<R> {
        let result = self.outbox.with(action);
        self.work.notify_one();
        result
    }

    async fn durably(&self, action: impl FnOnce(&mut Outbox, Receipt, &mut Context)) -> Result<()> {
        let (receipt, recorded) = oneshot::channel();
        self.change(|outbox, context| action(outbox, receipt, context))?;
        recorded.await.map_err(|_| Error::closed())?
    }
}
