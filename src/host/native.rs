//! On Tokio, whose clock tests can pause.

use std::time::SystemTime;

use tokio::{runtime::Handle, time::Sleep};

pub(crate) use std::time::Instant;

pub(crate) use tokio::time::sleep;
pub(crate) use tokio_util::task::AbortOnDropHandle as Task;

pub(crate) fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

pub(crate) fn wall_clock() -> SystemTime {
    SystemTime::now()
}

pub(crate) fn sleep_until(deadline: Instant) -> Sleep {
    tokio::time::sleep_until(deadline.into())
}

#[derive(Debug, Clone)]
pub(crate) struct Spawner(Handle);

impl Spawner {
    pub(crate) fn current() -> Option<Self> {
        Handle::try_current().ok().map(Self)
    }

    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.0.spawn(work);
    }

    pub(crate) fn spawn_owned<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Task<T> {
        Task::new(self.0.spawn(work))
    }
}
