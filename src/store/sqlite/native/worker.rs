//! A thread that owns one file, so that no async task waits for a disk.

use std::{sync::mpsc, thread};

use futures_util::future::BoxFuture;
use tokio::sync::oneshot;

use crate::model::{Error, ErrorKind, Result};

/// It may put the file away by taking it.
type Task<T> = Box<dyn FnOnce(&mut Option<T>) + Send>;

/// Tasks run in the order in which they were given. The thread ends after the last handle's last.
pub(crate) struct Worker<T> {
    tasks: mpsc::Sender<Task<T>>,
}

impl<T: 'static> Worker<T> {
    /// It has no file until a task gives it one.
    pub(super) fn start(name: &str) -> Result<Self> {
        let (tasks, queue) = mpsc::channel::<Task<T>>();
        let work = move || {
            let mut file = None;
            for task in queue {
                task(&mut file);
            }
        };
        match thread::Builder::new().name(name.to_owned()).spawn(work) {
            Ok(_) => Ok(Self { tasks }),
            Err(cause) => Err(Error::new(
                ErrorKind::Store,
                format!("cannot start the store's thread: {cause}"),
            )),
        }
    }

    /// The task runs whether or not the future is awaited.
    pub(crate) fn run<R: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Option<T>) -> Result<R> + Send + 'static,
    ) -> BoxFuture<'static, Result<R>> {
        let (reply, replied) = oneshot::channel();
        // If the thread has died, the reply is dropped with the task.
        let _ = self.tasks.send(Box::new(move |file| drop(reply.send(task(file)))));
        Box::pin(async { replied.await.map_err(|_| Error::closed())? })
    }

    /// Puts the file away after the tasks so far, whether or not the future is awaited.
    pub(crate) fn close(&self) -> BoxFuture<'static, Result<()>> {
        self.run(|file| {
            *file = None;
            Ok(())
        })
    }
}

impl<T> Clone for Worker<T> {
    fn clone(&self) -> Self {
        Self { tasks: self.tasks.clone() }
    }
}
