//! Calls for a UI that can neither await nor count on the network.

use std::time::Duration;

use futures_util::FutureExt;

use super::chat::Chat;
use crate::{
    awaitable::plain_calls,
    model::Result,
    stream::{States, Updates, Wakes, mailbox},
    transport::Backoff,
};

const FIRST_PAUSE: Duration = Duration::from_millis(200);

plain_calls! {
    /// From [`Chat::keep_trying`].
    KeepTrying<T> -> T;
}

impl Chat {
    /// Runs any call or future in the background, for a frame loop. The stream gives its one
    /// outcome and ends. Dropping the stream cancels the call.
    ///
    /// Use it where you cannot await. It makes the call only once. To repeat the call through an
    /// outage, wrap it in [`keep_trying`](Self::keep_trying) and spawn that.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let (repaint, mut frames) = tokio::sync::mpsc::unbounded_channel();
    /// let mut creating = chat.spawn(chat.create_channel("support"));
    /// creating.wake_with(move || _ = repaint.send(()));
    /// # frames.recv().await;
    /// // In the frame that this asked for:
    /// assert_eq!(creating.try_recv().unwrap()?.id().as_str(), "support");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The stream's item is the call's own result, with the call's own errors.
    pub fn spawn<C>(&self, call: C) -> Updates<C::Output>
    where
        C: IntoFuture<Output: Send + 'static, IntoFuture: Send + 'static>,
    {
        let (sender, receiver) = mailbox(States::new(1));
        let task =
            self.client.transport.runtime().spawn_owned(call.into_future().map(move |outcome| {
                let mut wakes = Wakes::default();
                sender.send(&mut wakes, |queue| queue.push(0, Some(outcome)));
                wakes.fire();
            }));
        Updates::new(receiver, task, |(_, outcome)| outcome)
    }

    /// Makes the call again for as long as it fails from an outage, a timeout, a rate limit or a
    /// fault of the service. Pauses grow up to
    /// [`max_reconnect_delay`](crate::Config::max_reconnect_delay).
    ///
    /// It is for reading and for opening streams. A send that is repeated can arrive twice, so use
    /// [`queue_text`](crate::Channel::queue_text) for those. You await it like any call. Where you
    /// cannot await, pass it to [`spawn`](Self::spawn).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice").retries(0)).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # room.join().await?;
    /// server.faults().fail_requests(Route::ReadObjects, 503, 2);
    /// let members = chat.keep_trying(move || room.get_members()).await?;
    /// assert_eq!(members.items().len(), 1);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails with the call's first error of a kind other than
    /// [`Network`](crate::ErrorKind::Network), [`Timeout`](crate::ErrorKind::Timeout),
    /// [`RateLimited`](crate::ErrorKind::RateLimited) and [`Service`](crate::ErrorKind::Service).
    pub fn keep_trying<T, C>(&self, mut call: impl FnMut() -> C + Send + 'static) -> KeepTrying<T>
    where
        T: Send + 'static,
        C: IntoFuture<Output = Result<T>, IntoFuture: Send>,
    {
        let runtime = self.client.transport.runtime().clone();
        let pauses = Backoff::new(FIRST_PAUSE, self.client.max_reconnect_delay);
        KeepTrying::new(async move {
            let mut failures = 0_u32;
            loop {
                let attempt = call().into_future();
                let asked = match attempt.await {
                    Err(error) if error.is_transient() => error.retry_after().unwrap_or_default(),
                    outcome => return outcome,
                };
                failures = failures.saturating_add(1);
                runtime.sleep(pauses.pause(failures, fastrand::u64(..)) + asked).await?;
            }
        })
    }
}
