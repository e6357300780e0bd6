//! Runs I/O on the runtime that made the client, whichever executor awaits it.

use std::time::Duration;

use tokio::runtime::Handle;
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;

use crate::model::{Error, Result};

#[derive(Debug, Clone)]
pub(crate) struct Runtime {
    handle: Handle,
}

impl Runtime {
    pub(crate) fn current() -> Result<Self> {
        Handle::try_current().map(|handle| Self { handle }).map_err(|_| {
            Error::invalid("runtime", "is missing: make the client inside a Tokio runtime")
        })
    }

    /// Dropping the returned future cancels `work`.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let task = AbortOnDropHandle::new(self.handle.spawn(work.in_current_span()));
        task.await.map_err(|cause| Error::closed().with_source(cause.to_string()))
    }

    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.handle.spawn(work);
    }

    pub(crate) fn spawn_owned(
        &self,
        work: impl Future<Output = ()> + Send + 'static,
    ) -> AbortOnDropHandle<()> {
        AbortOnDropHandle::new(self.handle.spawn(work))
    }

    pub(crate) async fn sleep(&self, pause: Duration) -> Result<()> {
        self.run(async move { tokio::time::sleep(pause).await }).await
    }
}
