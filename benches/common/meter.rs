//! What this process has used, as the kernel counts it.

use std::time::Instant;

use nix::sys::{
    resource::{UsageWho, getrusage},
    time::TimeValLike,
};
use serde::{Deserialize, Serialize};

use super::job::Job;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Usage {
    /// User and system time of all threads.
    pub(crate) cpu_micros: f64,
    pub(crate) peak_bytes: f64,
    /// How often a thread has gone to sleep, and so been woken.
    pub(crate) sleeps: f64,
}

impl Usage {
    #[expect(clippy::cast_precision_loss, reason = "all are far below 2^53")]
    pub(crate) fn now() -> Self {
        let usage = getrusage(UsageWho::RUSAGE_SELF).expect("a process may ask about itself");
        let unit = if cfg!(target_vendor = "apple") { 1.0 } else { 1024.0 };
        Self {
            cpu_micros: (usage.user_time() + usage.system_time()).num_microseconds() as f64,
            peak_bytes: usage.max_rss() as f64 * unit,
            sleeps: usage.voluntary_context_switches() as f64,
        }
    }
}

/// A contender's last line of output.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub(crate) before: Usage,
    pub(crate) after: Usage,
    pub(crate) seconds: f64,
    pub(crate) deliveries: usize,
    /// `None` from the floor, which does not look inside what it gets.
    pub(crate) checksum: Option<u64>,
}

/// Counts deliveries, and measures from the end of the warm-up.
pub(crate) struct Meter {
    job: Job,
    start: (Usage, Instant),
    deliveries: usize,
    checksum: Option<u64>,
}

impl Meter {
    /// Also tells the parent that the events may come.
    pub(crate) fn ready(job: Job) -> Self {
        println!("\"ready\"");
        Self { job, start: (Usage::now(), Instant::now()), deliveries: 0, checksum: None }
    }

    pub(crate) fn count(&mut self, seq: Option<u64>) {
        self.deliveries += 1;
        self.checksum = seq.map(|seq| self.checksum.unwrap_or(0) + seq);
        if self.deliveries == self.job.warm_up * self.job.per_round {
            self.start = (Usage::now(), Instant::now());
        }
    }

    pub(crate) fn wants_more(&self) -> bool {
        self.deliveries < self.job.deliveries()
    }

    pub(crate) fn stop(self) -> Sample {
        let Self { start: (before, began), deliveries, checksum, .. } = self;
        let seconds = began.elapsed().as_secs_f64();
        Sample { before, after: Usage::now(), seconds, deliveries, checksum }
    }
}
