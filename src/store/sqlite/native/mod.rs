//! Where the store is under an operating system: a directory, with a thread for each file.

pub(super) mod disk;
mod worker;

use std::path::{self, Path, PathBuf};

use super::{
    CACHE,
    cache_file::CacheFile,
    files::{self, Identity},
    outbox_file::OutboxFile,
};
use crate::model::Result;

pub(super) use self::worker::Worker;

pub(super) struct Site {
    directory: PathBuf,
    identity: Identity,
}

impl Site {
    /// Each worker's first task is to open its file.
    pub(super) async fn open(
        directory: &Path,
        identity: &Identity,
    ) -> Result<(Self, Worker<OutboxFile>, Worker<CacheFile>)> {
        let directory = path::absolute(directory)
            .map_err(|cause| files::unusable(directory, format!("cannot be found: {cause}")))?;
        let site = Self { directory: directory.clone(), identity: identity.clone() };
        let outbox = Worker::start("pubnub-chat-outbox")?;
        outbox.run(move |_| disk::create_directory(&directory)).await?;
        Ok((site, outbox, Worker::start("pubnub-chat-cache")?))
    }

    pub(super) fn directory(&self) -> &Path {
        &self.directory
    }

    /// Lets another client have the store. The cache must be closed.
    pub(super) async fn close(&self, outbox: &Worker<OutboxFile>) -> Result<()> {
        outbox.close().await
    }

    /// The cache must be closed.
    pub(super) async fn clear(&self, outbox: &Worker<OutboxFile>) -> Result<()> {
        let (directory, identity) = (self.directory.clone(), self.identity.clone());
        let deleting = outbox.run(move |file| {
            // After a close, another client may have taken the store.
            let outbox = match file.take() {
                Some(outbox) => outbox,
                None => OutboxFile::open(&directory, &identity)?.0,
            };
            let cache = files::delete(&directory.join(CACHE));
            outbox.delete().and(cache)
        });
        deleting.await
    }
}
