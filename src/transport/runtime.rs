//! Runs I/O on the runtime that made the client, whichever executor awaits it.

use std::time::Duration;

use tracing::Instrument;

use crate::{
    host::{self, Spawner, Task},
    model::{Error, Result},
};

#[derive(Debug, Clone)]
pub(crate) struct Runtime {
    spawner: Spawner,
}

impl Runtime {
    pub(crate) fn current() -> Result<Self> {
        Spawner::current().map(|spawner| Self { spawner }).ok_or_else(|| {
            Error::invalid("runtime", "is missing: make the client inside a Tokio runtime")
        })
    }

    /// Dropping the returned future cancels `work`.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let task = self.spawner.spawn_owned(work.in_current_span());
        task.await.map_err(|cause| Error::closed().with_source(cause.to_string()))
    }

    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.spawner.spawn(work);
    }

    pub(crate) fn spawn_owned(&self, work: impl Future<Output = ()> + Send + 'static) -> Task<()> {
        self.spawner.spawn_owned(work)
    }

    pub(crate) async fn sleep(&self, pause: Duration) -> Result<()> {
        self.run(async move { host::sleep(pause).await }).await
    }
}
