//! Where the store is in a browser: SQLite's files are in the page's memory, and what changes in
//! them goes to IndexedDB. The page has one thread, so a `SendWrapper` never refuses.

mod database;
pub(super) mod disk;
mod image;
mod js;
mod keepers;
mod tab;
mod worker;

use std::{
    path::{Path, PathBuf},
    rc::Rc,
};

use send_wrapper::SendWrapper;

use self::{
    keepers::{CacheKeeper, OutboxKeeper},
    tab::Tab,
};
use super::{CACHE, cache_file::CacheFile, files::Identity, outbox_file::OutboxFile};
use crate::model::Result;

pub(super) use self::worker::Worker;

pub(super) struct Site {
    directory: PathBuf,
    /// The workers share it, so its lock outlasts their last save.
    tab: SendWrapper<Rc<Tab>>,
}

impl Site {
    /// Each worker's first task is to open its file.
    pub(super) async fn open(
        directory: &Path,
        identity: &Identity,
    ) -> Result<(Self, Worker<OutboxFile>, Worker<CacheFile>)> {
        SendWrapper::new(async {
            let tab = Rc::new(Tab::enter(directory, identity).await?);
            let database = tab.connect().await?;
            let image = tab.prepare_outbox(&database).await?;
            let outbox = Worker::start(OutboxKeeper::new(tab.clone(), database, image));
            let database = tab.connect().await?;
            let image = tab.read(&database, CACHE).await?;
            let cache = Worker::start(CacheKeeper::new(tab.clone(), database, image));
            Ok((Self { directory: directory.into(), tab: SendWrapper::new(tab) }, outbox, cache))
        })
        .await
    }

    pub(super) fn directory(&self) -> &Path {
        &self.directory
    }

    /// Lets another client have the store. The cache must be closed.
    pub(super) async fn close(&self, outbox: &Worker<OutboxFile>) -> Result<()> {
        outbox.close().await.inspect(|()| self.tab.leave())
    }

    /// The cache must be closed.
    pub(super) async fn clear(&self, outbox: &Worker<OutboxFile>) -> Result<()> {
        outbox.close().await?;
        SendWrapper::new(self.tab.clear()).await
    }
}
