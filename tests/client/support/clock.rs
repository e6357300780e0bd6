//! Stops the client's clock while its sockets go on working.

use std::{sync::mpsc, time::Duration};

use super::DEADLINE;

/// Until this is dropped, no time passes for the test's runtime, however slow the machine is.
pub(crate) struct StoppedClock {
    _release: mpsc::Sender<()>,
}

impl StoppedClock {
    pub(crate) fn new() -> Self {
        tokio::time::pause();
        let (release, released) = mpsc::channel();
        // A paused clock jumps ahead whenever the runtime is idle, unless a blocking task is running.
        tokio::task::spawn_blocking(move || released.recv_timeout(DEADLINE));
        Self { _release: release }
    }

    /// Lets just enough time pass for `opening` to subscribe.
    pub(crate) async fn open<T>(&self, opening: impl IntoFuture<Output = T>) -> T {
        tokio::join!(biased; opening.into_future(), tokio::time::advance(Duration::from_millis(20)))
            .0
    }
}

impl Drop for StoppedClock {
    fn drop(&mut self) {
        tokio::time::resume();
    }
}
