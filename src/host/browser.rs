//! On the page's event loop. It has one thread, so a `SendWrapper` never refuses.

use std::{
    pin::Pin,
    task::{Context, Poll},
    time::{Duration, SystemTime},
};

use futures_util::future::{AbortHandle, abortable};
use gloo_timers::future::TimeoutFuture;
use send_wrapper::SendWrapper;
use tokio::sync::oneshot::{self, error::RecvError};

pub(crate) use web_time::Instant;

/// `setTimeout` fires at once for anything longer.
const LONGEST_TIMER_MILLIS: u32 = i32::MAX.unsigned_abs();

pub(crate) fn now() -> Instant {
    Instant::now()
}

pub(crate) fn wall_clock() -> SystemTime {
    SystemTime::UNIX_EPOCH + web_time::UNIX_EPOCH.elapsed().unwrap_or_default()
}

pub(crate) async fn sleep(pause: Duration) {
    match now().checked_add(pause) {
        Some(deadline) => sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}

pub(crate) async fn sleep_until(deadline: Instant) {
    // Always one timer at least, so that a loop of sleeps cannot starve the page.
    loop {
        let millis = deadline.saturating_duration_since(now()).as_micros().div_ceil(1000);
        let millis = u32::try_from(millis).unwrap_or(u32::MAX).min(LONGEST_TIMER_MILLIS);
        SendWrapper::new(TimeoutFuture::new(millis)).await;
        if now() >= deadline {
            return;
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Spawner;

#[expect(clippy::unused_self, clippy::unnecessary_wraps, reason = "it mirrors the native one")]
impl Spawner {
    pub(crate) fn current() -> Option<Self> {
        Some(Self)
    }

    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        wasm_bindgen_futures::spawn_local(work);
    }

    pub(crate) fn spawn_owned<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Task<T> {
        let ((work, abort), (finish, outcome)) = (abortable(work), oneshot::channel());
        self.spawn(async move {
            if let Ok(value) = work.await {
                let _ = finish.send(value);
            }
        });
        Task { abort, outcome }
    }
}

/// Dropping it cancels the work.
pub(crate) struct Task<T> {
    abort: AbortHandle,
    outcome: oneshot::Receiver<T>,
}

impl<T> Task<T> {
    pub(crate) fn abort(&self) {
        self.abort.abort();
    }
}

impl<T> Future for Task<T> {
    type Output = Result<T, RecvError>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.outcome).poll(context)
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.abort();
    }
}
