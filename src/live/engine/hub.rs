//! The engine behind a lock, for any thread to use.

use std::{
    marker::PhantomData,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio_util::sync::CancellationToken;

use super::{
    driver::Driver,
    follower::{Context, Follower, Notice, OwnWrite, Tick},
    machine::Engine,
    publisher::{self, Publisher},
    registry::FollowerId,
    slots::Opener,
};
use crate::{
    config::Config,
    host::{self, Instant},
    model::{Error, Result, Status},
    rest::messaging::Messaging,
    stream::{Sender, States, Updates, mailbox},
    transport::Transport,
};

/// Owns the background task: dropping the last clone stops it.
#[derive(Clone)]
pub(crate) struct Hub {
    owned: Arc<CloseOnDrop>,
}

struct CloseOnDrop(Arc<Shared>);

/// The part that the driver holds too.
pub(crate) struct Shared {
    state: Mutex<State>,
    /// Tells the driver that there may be work.
    pub(crate) work: Notify,
    pub(crate) stopped: CancellationToken,
}

struct State {
    engine: Engine,
    status_readers: Vec<Sender<States<Status>>>,
    last_status: Status,
}

impl Shared {
    pub(crate) fn with<R>(&self, action: impl FnOnce(&mut Engine, Instant) -> R) -> R {
        self.with_state(|state, now| action(&mut state.engine, now))
    }

    /// As [`Self::with`], for anyone but the driver.
    fn change<R>(&self, action: impl FnOnce(&mut Engine, Instant) -> R) -> R {
        let result = self.with(action);
        self.work.notify_one();
        result
    }

    fn with_state<R>(&self, action: impl FnOnce(&mut State, Instant) -> R) -> R {
        let mut guard = self.state.lock();
        let state = &mut *guard;
        let result = action(state, host::now());
        let mut wakes = std::mem::take(&mut state.engine.wakes);
        state.status_readers.retain(|reader| !reader.is_abandoned());
        if !state.status_readers.is_empty() {
            let status = state.engine.status();
            if !status.same_as(&state.last_status) {
                for reader in &state.status_readers {
                    reader.send(&mut wakes, |states| states.push(0, Some(status.clone())));
                }
                state.last_status = status;
            }
        }
        drop(guard);
        wakes.fire();
        result
    }

    /// Ends every stream. The driver then leaves its channels and stops.
    pub(crate) fn close(&self) {
        let followers = self.with(Engine::close);
        let status_readers = std::mem::take(&mut self.state.lock().status_readers);
        self.work.notify_one();
        drop((followers, status_readers));
    }
}

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl Hub {
    pub(crate) fn start(
        transport: &Transport,
        messaging: Messaging,
        config: &Config,
    ) -> Result<Self> {
        let engine = Engine::new(config, fastrand::u64(..));
        let state = State { last_status: engine.status(), engine, status_readers: Vec::new() };
        let shared = Arc::new(Shared {
            state: Mutex::new(state),
            work: Notify::new(),
            stopped: CancellationToken::new(),
        });
        transport.runtime().spawn(Driver::new(shared.clone(), transport, messaging, config)?.run());
        Ok(Self { owned: Arc::new(CloseOnDrop(shared)) })
    }

    fn change<R>(&self, action: impl FnOnce(&mut Engine, Instant) -> R) -> R {
        self.owned.0.change(action)
    }

    /// Feeds one stream from these followers, starting in the background.
    pub(crate) fn follow<F: Follower>(
        &self,
        followers: impl IntoIterator<Item = F>,
    ) -> Following<F> {
        self.add(followers.into_iter().map(|follower| (Box::new(follower), None)).collect())
    }

    /// Returns once the follower's channels are subscribed and its first load is done.
    pub(crate) async fn open<F: Follower>(&self, follower: F) -> Result<Following<F>> {
        let (opener, outcome) = oneshot::channel();
        let following = self.add(vec![(Box::new(follower), Some(opener))]);
        outcome.await.map_err(|_| Error::closed())??;
        Ok(following)
    }

    /// As [`Self::open`], but returns at once if the follower has something to show already.
    pub(crate) async fn open_unless<F: Follower>(
        &self,
        has_state: bool,
        follower: F,
    ) -> Result<Following<F>> {
        if !has_state {
            return self.open(follower).await;
        }
        Some(self.follow([follower]))
            .filter(|following| !following.ids.is_empty())
            .ok_or_else(Error::closed)
    }

    fn add<F: Follower>(&self, mut followers: Vec<(Box<F>, Option<Opener>)>) -> Following<F> {
        let ids = self.change(|engine, now| {
            let accepted = if engine.is_closed() { 0 } else { followers.len() };
            followers
                .drain(..accepted)
                .map(|(follower, opener)| engine.follow(follower, opener, now))
                .collect()
        });
        Following { hub: self.clone(), ids, kind: PhantomData }
    }

    /// Adds a follower that stays until the client closes.
    pub(crate) fn install(&self, follower: impl Follower) {
        self.change(|engine, now| engine.follow(Box::new(follower), None, now));
    }

    pub(crate) fn attach<P: Publisher + 'static>(&self, publisher: P) -> Attached<P> {
        let publisher = Arc::new(Mutex::new(publisher));
        self.change(|engine, _| engine.set_publisher(publisher.clone()));
        Attached { shared: self.owned.0.clone(), publisher: Arc::downgrade(&publisher) }
    }

    /// Call before sending a write, and pass the result to [`Self::wrote`].
    pub(crate) fn begin_write(&self) -> Tick {
        self.owned.0.state.lock().engine.next_tick(host::now())
    }

    pub(crate) fn wrote(&self, started: Tick, writes: impl IntoIterator<Item = OwnWrite>) {
        self.change(|engine, now| {
            writes.into_iter().for_each(|write| engine.on_write(started, &write, now));
        });
    }

    pub(crate) fn restart(&self, lost: bool) {
        self.change(|engine, now| engine.restart(lost, now));
    }

    pub(crate) fn restart_group(&self, group: &str) {
        self.change(|engine, now| engine.restart_group(group, now));
    }

    pub(crate) fn set_paused(&self, is_paused: bool) {
        self.change(|engine, now| engine.set_paused(is_paused, now));
    }

    pub(crate) fn notify(&self, notice: &Notice) {
        self.change(|engine, now| engine.notify(notice, now));
    }

    /// Completes once the client has closed or been dropped, and does not keep it alive.
    pub(crate) fn stopped(&self) -> impl Future<Output = ()> + use<> {
        self.owned.0.stopped.clone().cancelled_owned()
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        if self.owned.0.state.lock().engine.is_closed() { Err(Error::closed()) } else { Ok(()) }
    }

    pub(crate) fn status(&self) -> Status {
        self.owned.0.state.lock().engine.status()
    }

    /// The current status, and then each change.
    pub(crate) fn on_status(&self) -> Updates<Status> {
        let (sender, receiver) = mailbox(States::new(1));
        self.owned.0.with_state(|state, _| {
            state.last_status = state.engine.status();
            let status = state.last_status.clone();
            sender.send(&mut state.engine.wakes, |states| states.push(0, Some(status)));
            // Nobody waits on the receiver yet, so the sender may be dropped under the lock.
            state.status_readers.extend((!state.engine.is_closed()).then_some(sender));
        });
        Updates::new(receiver, self.clone(), |(_, status)| status)
    }

    /// Ends every stream, and waits until the channels have been left.
    pub(crate) async fn close(&self) {
        self.owned.0.close();
        self.owned.0.stopped.cancelled().await;
    }
}

/// Keeps followers in the engine, and the engine alive.
pub(crate) struct Following<F> {
    hub: Hub,
    ids: Vec<FollowerId>,
    kind: PhantomData<fn(F)>,
}

impl<F: Follower> Following<F> {
    /// Runs `action` on the first follower, under the engine's lock.
    pub(crate) fn with<R>(&self, action: impl FnOnce(&mut F, &mut Context) -> R) -> Result<R> {
        let id = *self.ids.first().ok_or_else(Error::closed)?;
        self.hub
            .change(|engine, now| engine.with_follower(id, now, action))
            .ok_or_else(Error::closed)
    }
}

impl<F> Drop for Following<F> {
    fn drop(&mut self) {
        let followers: Vec<_> = self
            .hub
            .change(|engine, now| self.ids.iter().map(|id| engine.unfollow(*id, now)).collect());
        drop(followers);
    }
}

/// Reaches the publisher, and keeps neither it nor the engine alive.
pub(crate) struct Attached<P> {
    shared: Arc<Shared>,
    publisher: Weak<Mutex<P>>,
}

impl<P: Publisher> Attached<P> {
    /// Runs `action` under the engine's lock.
    pub(crate) fn with<R>(
        &self,
        action: impl FnOnce(&mut P, &mut publisher::Context) -> R,
    ) -> Result<R> {
        self.shared.change(|engine, now| {
            let publisher = if engine.is_closed() { None } else { self.publisher.upgrade() };
            Ok(engine.with_publisher(&*publisher.ok_or_else(Error::closed)?, now, action))
        })
    }
}
