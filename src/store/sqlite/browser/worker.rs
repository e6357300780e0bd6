//! A task of the page that owns one file, and runs what a thread would.

use futures_util::future::BoxFuture;
use tokio::sync::{
    mpsc::{self, UnboundedReceiver, UnboundedSender},
    oneshot,
};

use crate::{
    host::{self, Instant},
    model::{Error, Result},
};

/// Answers the caller, given whether the task's changes were saved.
pub(super) type Reply = Box<dyn FnOnce(Result<()>)>;
pub(super) type Task<T> = Box<dyn FnOnce(&mut Option<T>) -> Reply + Send>;

/// Holds a file, and decides when it is saved.
pub(super) trait Keeper: 'static {
    type File;

    /// Fails without running the task if the file cannot be had.
    async fn run(&mut self, task: Task<Self::File>) -> Result<()>;

    /// When [`Self::catch_up`] is to be called.
    fn due(&self) -> Option<Instant> {
        None
    }

    /// Saves what was put off.
    async fn catch_up(&mut self) {}

    /// Later tasks get no file.
    fn close(&mut self);
}

enum Order<T> {
    /// The second answers if the task is not run.
    Run(Task<T>, oneshot::Sender<Error>),
    Close(oneshot::Sender<()>),
}

/// Tasks run in the order in which they were given. The work ends after the last handle's last.
pub(crate) struct Worker<T> {
    orders: UnboundedSender<Order<T>>,
}

impl<T: 'static> Worker<T> {
    pub(super) fn start(keeper: impl Keeper<File = T>) -> Self {
        let (orders, queue) = mpsc::unbounded_channel();
        wasm_bindgen_futures::spawn_local(work(keeper, queue));
        Self { orders }
    }

    /// The task runs whether or not the future is awaited.
    pub(crate) fn run<R: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Option<T>) -> Result<R> + Send + 'static,
    ) -> BoxFuture<'static, Result<R>> {
        let ((reply, replied), (refuse, refused)) = (oneshot::channel(), oneshot::channel());
        let task: Task<T> = Box::new(move |file| {
            let outcome = task(file);
            Box::new(move |saved| drop(reply.send(outcome.and_then(|value| saved.map(|()| value)))))
        });
        drop(self.orders.send(Order::Run(task, refuse)));
        Box::pin(async {
            match replied.await {
                Ok(outcome) => outcome,
                Err(_) => Err(refused.await.unwrap_or_else(|_| Error::closed())),
            }
        })
    }

    /// Puts the file away after the tasks so far, whether or not the future is awaited.
    pub(crate) fn close(&self) -> BoxFuture<'static, Result<()>> {
        let (reply, replied) = oneshot::channel();
        drop(self.orders.send(Order::Close(reply)));
        Box::pin(async { replied.await.map_err(|_| Error::closed()) })
    }
}

impl<T> Clone for Worker<T> {
    fn clone(&self) -> Self {
        Self { orders: self.orders.clone() }
    }
}

async fn work<K: Keeper>(mut keeper: K, mut queue: UnboundedReceiver<Order<K::File>>) {
    loop {
        let order = match keeper.due().map(|due| due.saturating_duration_since(host::now())) {
            None => Some(queue.recv().await),
            Some(left) if left.is_zero() => None,
            Some(left) => host::timeout(left, queue.recv()).await,
        };
        match order {
            None => keeper.catch_up().await,
            Some(None) => return,
            Some(Some(Order::Run(task, refuse))) => {
                if let Err(error) = keeper.run(task).await {
                    drop(refuse.send(error));
                }
            }
            Some(Some(Order::Close(reply))) => {
                keeper.catch_up().await;
                keeper.close();
                let _ = reply.send(());
            }
        }
    }
}
