//! The one background task: it does the engine's I/O and keeps its time.

use std::{sync::Arc, time::Duration};

use futures_util::{
    FutureExt, StreamExt,
    future::{AbortHandle, BoxFuture, abortable},
    stream::{BoxStream, FuturesUnordered},
};

use super::{
    hub::Shared,
    machine::{Command, Engine},
};
use crate::{
    config::Config,
    host::{self, sleep_until, timeout},
    model::{Map, Result},
    realtime::{Links, PollLink, ShardId},
    rest::{messaging::Messaging, objects::Objects},
    transport::Transport,
};

/// Closing does not wait longer than this for its leaves.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);
/// Time that passes unnoticed for this long means that the machine or the process was asleep.
const SLEEP: Duration = Duration::from_secs(10);

type Tasks = FuturesUnordered<BoxFuture<'static, ()>>;

pub(crate) struct Driver {
    shared: Arc<Shared>,
    transport: Transport,
    messaging: Messaging,
    links: Links,
    presence_timeout: Duration,
    new_tokens: BoxStream<'static, ()>,
    polls: Map<ShardId, (PollLink, AbortHandle)>,
    tasks: Tasks,
    /// Apart from the other tasks, because closing waits for them.
    leaves: Tasks,
}

impl Driver {
    pub(crate) fn new(
        shared: Arc<Shared>,
        transport: &Transport,
        messaging: Messaging,
        config: &Config,
    ) -> Result<Self> {
        Ok(Self {
            shared,
            transport: transport.clone(),
            links: Links::new(transport.clone(), messaging.codec().clone(), config)?,
            messaging,
            presence_timeout: config.presence_timeout,
            new_tokens: transport.new_tokens(),
            polls: Map::default(),
            tasks: Tasks::new(),
            leaves: Tasks::new(),
        })
    }

    pub(crate) async fn run(mut self) {
        loop {
            let (commands, deadline, closed) = self
                .shared
                .with(|engine, now| (engine.advance(now), engine.deadline(), engine.is_closed()));
            for command in commands {
                self.start(command);
            }
            if closed {
                break;
            }
            let (began, wall_clock) = (host::now(), host::wall_clock());
            tokio::select! {
                Some(()) = self.tasks.next() => {}
                Some(()) = self.leaves.next() => {}
                Some(()) = self.new_tokens.next() => self.shared.with(Engine::retry_refused),
                () = self.shared.work.notified() => {}
                () = sleep_until(deadline.unwrap_or(began)), if deadline.is_some() => {}
            }
            let allowed = deadline.map(|deadline| deadline.saturating_duration_since(began));
            if slept(
                host::elapsed(began),
                host::wall_clock().duration_since(wall_clock).unwrap_or_default(),
                allowed,
            ) {
                tracing::debug!("resumed from a suspend");
                self.shared.with(|engine, now| engine.restart(true, now));
            }
        }
        self.tasks.clear();
        self.polls.clear();
        let _ = timeout(LEAVE_TIMEOUT, self.leaves.by_ref().count()).await;
    }

    fn start(&mut self, command: Command) {
        let (shared, messaging) = (self.shared.clone(), self.messaging.clone());
        match command {
            Command::Poll(poll) => {
                let link = self.stop(poll.shard).unwrap_or_else(|| self.links.open(&poll));
                let (id, own_link) = (poll.shard, link.clone());
                let (task, abort) = abortable(async move {
                    let answer = own_link.answer(&poll).await;
                    shared.with(|engine, now| engine.on_answer(&poll, answer, now));
                });
                self.polls.insert(id, (link, abort));
                self.tasks.push(task.map(drop).boxed());
            }
            Command::Expect(requests) => self.transport.foresee(requests),
            Command::Stop(id) => drop(self.stop(id)),
            Command::Heartbeat(channels) => {
                let presence_timeout = self.presence_timeout;
                self.tasks.push(Box::pin(async move {
                    // The transport logs a failure, and the next heartbeat is its retry.
                    let _ = messaging.heartbeat(&channels, presence_timeout).await;
                }));
            }
            Command::Leave(channels) => self.leaves.push(Box::pin(async move {
                let _ = messaging.leave(&channels).await;
                shared.with(|engine, now| engine.on_left(channels, now));
            })),
            Command::Read(job) => {
                let is_retry = shared.with(|engine, _| engine.is_retry(&job));
                let transport =
                    if is_retry { self.transport.for_retries() } else { self.transport.clone() };
                let (objects, messaging) =
                    (Objects::over(transport.clone()), messaging.through(transport));
                self.tasks.push(Box::pin(async move {
                    let found = job.read.fetch(&objects, &messaging).await;
                    shared.with(|engine, now| engine.on_read(&job, &found, now));
                }));
            }
        }
    }

    fn stop(&mut self, shard: ShardId) -> Option<PollLink> {
        let (link, abort) = self.polls.remove(&shard)?;
        abort.abort();
        Some(link)
    }
}

/// Also runs if the runtime shuts down, so that no reader waits for ever.
impl Drop for Driver {
    fn drop(&mut self) {
        self.shared.close();
        self.shared.stopped.cancel();
    }
}

/// Some systems stop the monotonic clock during a suspend. On the others, timers fire late.
fn slept(monotonic: Duration, wall_clock: Duration, allowed: Option<Duration>) -> bool {
    wall_clock > monotonic + SLEEP || allowed.is_some_and(|allowed| monotonic > allowed + SLEEP)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_suspend_shows_on_either_clock() {
        let seconds = Duration::from_secs;
        assert!(slept(seconds(20), seconds(3600), Some(seconds(149))));
        assert!(slept(seconds(3600), seconds(3600), Some(seconds(149))));
        assert!(!slept(seconds(150), seconds(151), Some(seconds(149))));
        assert!(!slept(seconds(3600), seconds(3600), None));
    }
}
