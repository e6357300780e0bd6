//! Clocks, timers, tasks, locks and URLs: what a browser has in another form than an operating system.

#[cfg(target_family = "wasm")]
pub(crate) mod js;
#[cfg(target_family = "wasm")]
pub(crate) mod lock;
#[cfg_attr(target_family = "wasm", path = "browser.rs")]
#[cfg_attr(not(target_family = "wasm"), path = "native.rs")]
mod target;
mod url;

use std::time::Duration;

pub(crate) use self::{
    target::{Instant, Spawner, Task, now, sleep, sleep_until, wall_clock},
    url::Url,
};

pub(crate) fn elapsed(since: Instant) -> Duration {
    now().saturating_duration_since(since)
}

/// `None` if `work` takes longer than `limit`.
pub(crate) async fn timeout<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        biased;
        outcome = work => Some(outcome),
        () = sleep(limit) => None,
    }
}
