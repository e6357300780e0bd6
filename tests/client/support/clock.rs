//! Stops the client's clock while its sockets go on working.

use std::{sync::mpsc, time::Duration};

use pubnub_chat::{Chat, Status};

use super::{DEADLINE, next_where};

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
    pub(crate) async fn open<T>(&self, chat: &Chat, opening: impl IntoFuture<Output = T>) -> T {
        let mut statuses = chat.on_status();
        let nudge = async {
            // With a store, it reads the cache on another thread before it asks to subscribe.
            next_where(&mut statuses, Status::is_catching_up).await;
            tokio::time::advance(Duration::from_millis(20)).await;
        };
        tokio::join!(biased; opening.into_future(), nudge).0
    }
}

impl Drop for StoppedClock {
    fn drop(&mut self) {
        tokio::time::resume();
    }
}
