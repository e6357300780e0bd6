//! Bounds how many requests are open, and holds new ones back after a 429.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::host::{self, Instant, sleep_until};

const MAX_OPEN_REQUESTS: usize = 64;

pub(super) struct Throttle {
    open: Semaphore,
    not_before: Mutex<Option<Instant>>,
}

impl Throttle {
    pub(super) fn new() -> Self {
        Self { open: Semaphore::new(MAX_OPEN_REQUESTS), not_before: Mutex::new(None) }
    }

    /// The request counts as open for as long as the result is kept.
    pub(super) async fn admit(&self) -> Option<SemaphorePermit<'_>> {
        let permit = self.open.acquire().await.ok();
        let not_before = *self.not_before.lock();
        if let Some(until) = not_before.filter(|until| *until > host::now()) {
            sleep_until(until).await;
        }
        permit
    }

    pub(super) fn hold_for(&self, pause: Duration) {
        let mut not_before = self.not_before.lock();
        *not_before = not_before.max(Some(host::now() + pause));
    }
}
