//! Hands items from the engine to one reader, on any executor or none.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    task::{Poll, Waker},
};

use parking_lot::Mutex;

/// Holds unread items in bounded memory. Each kind has its own way to stay bounded.
pub(crate) trait Queue: Send + 'static {
    type Item;

    fn pop(&mut self) -> Option<Self::Item>;
    fn is_empty(&self) -> bool;
}

/// Wakers run callers' code, so they are collected under a lock and fired after it.
#[derive(Debug, Default)]
#[must_use]
pub(crate) struct Wakes {
    wakers: Vec<Waker>,
}

impl Wakes {
    pub(crate) fn fire(self) {
        for waker in self.wakers {
            if catch_unwind(AssertUnwindSafe(|| waker.wake())).is_err() {
                tracing::warn!("a wake-up callback panicked");
            }
        }
    }
}

struct Shared<Q> {
    queue: Q,
    task: Option<Waker>,
    hook: Option<Waker>,
    /// The hook has fired, and the reader has not looked since.
    hook_fired: bool,
    closed: bool,
}

impl<Q> Shared<Q> {
    fn wake(&mut self, wakes: &mut Wakes) {
        wakes.wakers.extend(self.task.take());
        if !std::mem::replace(&mut self.hook_fired, true) {
            wakes.wakers.extend(self.hook.clone());
        }
    }
}

pub(crate) fn mailbox<Q>(queue: Q) -> (Sender<Q>, Receiver<Q>) {
    let shared = Arc::new(Mutex::new(Shared {
        queue,
        task: None,
        hook: None,
        hook_fired: false,
        closed: false,
    }));
    (Sender { shared: shared.clone() }, Receiver { shared })
}

/// Dropping it ends the stream, once what is queued has been read. Drop it under no lock.
pub(crate) struct Sender<Q> {
    shared: Arc<Mutex<Shared<Q>>>,
}

impl<Q: Queue> Sender<Q> {
    /// Whether its reader is gone. Dropping it then wakes nobody.
    pub(crate) fn is_abandoned(&self) -> bool {
        Arc::strong_count(&self.shared) == 1
    }

    pub(crate) fn send(&self, wakes: &mut Wakes, push: impl FnOnce(&mut Q)) {
        let mut shared = self.shared.lock();
        push(&mut shared.queue);
        if !shared.queue.is_empty() {
            shared.wake(wakes);
        }
    }
}

impl<Q> Drop for Sender<Q> {
    fn drop(&mut self) {
        let mut wakes = Wakes::default();
        let mut shared = self.shared.lock();
        shared.closed = true;
        shared.wake(&mut wakes);
        drop(shared);
        wakes.fire();
    }
}

pub(crate) struct Receiver<Q> {
    shared: Arc<Mutex<Shared<Q>>>,
}

impl<Q: Queue> Receiver<Q> {
    pub(crate) fn poll(&self, waker: Option<&Waker>) -> Poll<Option<Q::Item>> {
        let mut shared = self.shared.lock();
        shared.hook_fired = false;
        let item = shared.queue.pop();
        if item.is_some() || shared.closed {
            return Poll::Ready(item);
        }
        let replaced = waker.and_then(|waker| shared.task.replace(waker.clone()));
        drop(shared);
        drop(replaced);
        Poll::Pending
    }

    pub(crate) fn has_ended(&self) -> bool {
        let shared = self.shared.lock();
        shared.closed && shared.queue.is_empty()
    }

    pub(crate) fn set_hook(&self, hook: Waker) {
        let mut wakes = Wakes::default();
        let mut shared = self.shared.lock();
        let replaced = shared.hook.replace(hook);
        shared.hook_fired = false;
        if shared.closed || !shared.queue.is_empty() {
            shared.wake(&mut wakes);
        }
        drop(shared);
        drop(replaced);
        wakes.fire();
    }
}

impl<Q> Drop for Receiver<Q> {
    fn drop(&mut self) {
        let mut shared = self.shared.lock();
        let callers_code = (shared.task.take(), shared.hook.take());
        drop(shared);
        drop(callers_code);
    }
}
