//! What one piece of work takes over the link.

use std::time::Duration;

use tokio::time::Instant;

use super::link::{Link, ROUND_TRIP, Traffic};
use crate::Result;

pub(super) struct Cost {
    pub(super) wait: Duration,
    pub(super) traffic: Traffic,
}

impl Cost {
    /// Times `work` once the link is quiet, and counts what it leaves behind too.
    pub(super) async fn of<T>(link: &Link, work: impl Future<Output = Result<T>>) -> Result<Self> {
        link.settle().await;
        Ok(Self::keeping(link, work).await?.0)
    }

    /// The same over a link that is quiet already, with what `work` gives.
    pub(super) async fn keeping<T>(
        link: &Link,
        work: impl Future<Output = Result<T>>,
    ) -> Result<(Self, T)> {
        link.slow_down();
        let start = Instant::now();
        let outcome = work.await?;
        Ok((Self { wait: start.elapsed(), traffic: link.settle().await }, outcome))
    }

    /// The whole round trips that fit in the wait.
    pub(super) fn round_trips(&self) -> f64 {
        self.wait.div_duration_f64(ROUND_TRIP).floor()
    }

    pub(super) fn kilobytes(&self) -> f64 {
        u32::try_from(self.traffic.bytes / 1000).map_or(f64::INFINITY, f64::from)
    }

    pub(super) fn print(&self, contender: &str) {
        let Traffic { requests, connections, wire_bytes, .. } = self.traffic;
        println!(
            "  {contender:<24}{:>6} ms {:>3} round trips {requests:>4} billed requests \
             {connections:>4} connections {:>5} kB, {:>5} with TLS",
            self.wait.as_millis(),
            self.round_trips(),
            self.kilobytes(),
            wire_bytes / 1000,
        );
    }
}
