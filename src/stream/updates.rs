//! The stream type of every `on_…` and `stream_…` method.

use std::{
    fmt,
    future::poll_fn,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, Wake, Waker, ready},
};

use futures_core::{FusedStream, Stream};

use super::{Receiver, mailbox::Queue};

/// A stream of changes or events.
///
/// It is `Send + Unpin + 'static`, works on any thread or executor, and loses nothing when a read
/// is cancelled. It keeps the client alive, and dropping it unsubscribes. It ends only when the
/// client is closed: trouble shows in [`Chat::on_status`](crate::Chat::on_status) instead. One from
/// [`Chat::spawn`](crate::Chat::spawn) ends with its call.
///
/// # Catching up
///
/// The client subscribes first and reads second, so no change falls between the two. It reads again
/// after an outage, after the device has slept, and when PubNub's buffer of events may have
/// overflowed. Until that read arrives, a state can lack a change that was lost. The pauses between
/// attempts to reconnect are random, and grow up to
/// [`max_reconnect_delay`](crate::Config::max_reconnect_delay).
///
/// Streams share their requests. One poll carries up to 100 channels, one read up to 100 objects,
/// and one history request up to 500 channels. A refused channel only delays the others in its
/// request.
///
/// # Falling behind
///
/// If you fall more than 512 states behind, the stream skips to the newest, and still reports a
/// deletion. A stream of events holds 4,096 items, and one that catches up from history also holds
/// twice [`refill_limit`](crate::Config::refill_limit). Beyond that it drops the oldest and yields
/// a [`Gap`](crate::Gap).
///
/// # Limits
///
/// - The client limits how fast it reads again, where reloading a whole list counts as one read. It
///   stops for a while if the service says that it is asking too often. While events keep getting
///   lost, it waits up to 4 s between reads, and streams lag by that much.
/// - For a stream of events, [`reconnect`](crate::Chat::reconnect) and
///   [`reread_interval`](crate::Config::reread_interval) look back only to 5 s before the newest
///   message that was delivered.
/// - An object that is deleted and created again during an outage shows as an update. Rapid cycles
///   of deleting and creating can show as fewer.
/// - A delete event does not say when the deletion happened, and is published tens of milliseconds
///   after it. If the object is created again within that time, you can get the new state, then the
///   deletion, and then the new state again. If a read is out of date too, that can happen twice.
/// - A delete event that is published more than 2 s after the object was created again would hide
///   the object until it next changes or is read.
/// - The client trusts a read, unless it contradicts an event or one of its own writes from the
///   last 3 s. It then repeats the read each second until those 3 s have passed, so a deletion that
///   sends no event can show that much later. Any other outdated read would leave the stream behind
///   until the next event or read.
/// - History is expected to store each message within 3 s.
#[must_use = "dropping a stream unsubscribes it"]
pub struct Updates<T> {
    source: Box<dyn Source<T>>,
}

trait Source<T>: Send + Sync {
    fn poll(&mut self, waker: Option<&Waker>) -> Poll<Option<T>>;
    fn set_hook(&self, hook: Waker);
    fn has_ended(&self) -> bool;
}

/// Fields drop in order, so the reader's callback is gone before the sender could fire it.
struct Converted<Q, F, G> {
    receiver: Receiver<Q>,
    convert: F,
    _guard: G,
}

impl<T, Q, F, G> Source<T> for Converted<Q, F, G>
where
    Q: Queue,
    F: FnMut(Q::Item) -> Option<T> + Send + Sync,
    G: Send + Sync,
{
    fn poll(&mut self, waker: Option<&Waker>) -> Poll<Option<T>> {
        loop {
            let Some(item) = ready!(self.receiver.poll(waker)) else { return Poll::Ready(None) };
            if let Some(item) = (self.convert)(item) {
                return Poll::Ready(Some(item));
            }
        }
    }

    fn set_hook(&self, hook: Waker) {
        self.receiver.set_hook(hook);
    }

    fn has_ended(&self) -> bool {
        self.receiver.has_ended()
    }
}

struct Callback<F>(F);

impl<F: Fn()> Wake for Callback<F> {
    fn wake(self: Arc<Self>) {
        (self.0)();
    }
}

impl<T> Updates<T> {
    /// `convert` runs on the reader's side, under no lock. `guard` lives as long as the stream.
    pub(crate) fn new<Q: Queue>(
        receiver: Receiver<Q>,
        guard: impl Send + Sync + 'static,
        convert: impl FnMut(Q::Item) -> Option<T> + Send + Sync + 'static,
    ) -> Self {
        Self { source: Box::new(Converted { receiver, convert, _guard: guard }) }
    }

    /// Waits for the next item. `None` means that the client is closed.
    pub async fn next(&mut self) -> Option<T> {
        poll_fn(|context| self.source.poll(Some(context.waker()))).await
    }

    /// The next item if one is ready. Never blocks.
    pub fn try_recv(&mut self) -> Option<T> {
        match self.source.poll(None) {
            Poll::Ready(item) => item,
            Poll::Pending => None,
        }
    }

    /// Calls `callback` when there is something to read or the stream ends, and at once if that is
    /// so already. It is not called again until the stream has been read, so each frame should call
    /// [`try_recv`](Self::try_recv) until that gives `None`.
    ///
    /// It runs on whichever thread caused the change, so it should only request a repaint.
    pub fn wake_with(&mut self, callback: impl Fn() + Send + Sync + 'static) {
        self.source.set_hook(Arc::new(Callback(callback)).into());
    }

    /// Whether the client is closed and every item has been read.
    pub fn has_ended(&self) -> bool {
        self.source.has_ended()
    }
}

impl<T> Stream for Updates<T> {
    type Item = T;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        self.source.poll(Some(context.waker()))
    }
}

impl<T> FusedStream for Updates<T> {
    fn is_terminated(&self) -> bool {
        self.has_ended()
    }
}

impl<T> fmt::Debug for Updates<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Updates").finish_non_exhaustive()
    }
}
