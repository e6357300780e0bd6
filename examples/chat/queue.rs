//! Network calls that the UI starts and never waits for.

use std::{collections::VecDeque, future::pending};

use futures::future::BoxFuture;

/// Runs its jobs one at a time, so that messages go out in the order typed.
pub(crate) struct Queue<T>(VecDeque<BoxFuture<'static, T>>);

impl<T> Queue<T> {
    pub(crate) fn new() -> Self {
        Self(VecDeque::new())
    }

    pub(crate) fn push(&mut self, job: impl IntoFuture<Output = T, IntoFuture: Send + 'static>) {
        self.0.push_back(Box::pin(job.into_future()));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }

    /// The next job's outcome. Safe to cancel: the job keeps its progress.
    pub(crate) async fn next(&mut self) -> T {
        let Some(job) = self.0.front_mut() else { return pending().await };
        let outcome = job.await;
        self.0.pop_front();
        outcome
    }
}
