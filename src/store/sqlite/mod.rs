//! The store on SQLite: two files, each with a thread.

#![expect(
    clippy::redundant_closure_for_method_calls,
    reason = "a method of `Tables` has one lifetime"
)]

mod backlog;
mod cache_downloads;
mod cache_file;
mod cache_history;
mod cache_index;
mod cache_records;
mod cache_scope;
mod cache_search;
mod cache_tables;
mod choice_rows;
mod download_rows;
mod draft_rows;
mod files;
mod outbox_file;
mod seal;
mod send_rows;
mod worker;

use std::{
    path::{self, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use futures_util::{FutureExt, future::BoxFuture};
use parking_lot::{Condvar, Mutex};

use super::{
    Cache, CacheNote, CachedPreview, CachedRun, CachedSequel, Erasure, Journal, JournalEntry,
    OpenStore, Store,
    choices::{Choice, Choices},
    sqlite::{
        backlog::Backlog, cache_file::CacheFile, cache_scope::Tables, files::Identity,
        outbox_file::OutboxFile, worker::Worker,
    },
};
use crate::{
    config::Config,
    model::{ChannelId, Entry, Error, Map, Owner, Result, Timetoken, UserData},
};

const OUTBOX: &str = "outbox.db";
const CACHE: &str = "cache.db";
const MIN_CACHE_BYTES: u64 = 256 << 10;
/// Notes that come within this time of the first share its transaction.
const LINGER: Duration = Duration::from_millis(100);

struct SqliteStore {
    outbox: Worker<OutboxFile>,
    cache: Worker<CacheFile>,
    notes: Arc<Notes>,
    directory: PathBuf,
    identity: Identity,
    drafts: Mutex<Option<draft_rows::Batch>>,
    is_cleared: AtomicBool,
}

#[derive(Default)]
struct Notes {
    backlog: Mutex<Backlog>,
    /// Whether a task waits behind the one that lingers.
    is_urgent: Mutex<bool>,
    urgency: Condvar,
}

impl Notes {
    fn linger(&self) {
        self.urgency.wait_while_for(&mut self.is_urgent.lock(), |is_urgent| !*is_urgent, LINGER);
    }

    fn set_urgent(&self, is_urgent: bool) {
        *self.is_urgent.lock() = is_urgent;
        self.urgency.notify_one();
    }

    fn flush(&self, file: &mut Option<CacheFile>) {
        let notes = self.backlog.lock().take();
        if let Some(file) = file.as_mut().filter(|_| !notes.is_empty()) {
            file.write(&notes);
        }
    }
}

pub(crate) async fn open(config: &Config, origin: &str) -> Result<Option<OpenStore>> {
    let Some(directory) = config.store.clone() else { return Ok(None) };
    if directory.as_os_str().is_empty() {
        return Err(Error::invalid("store", "cannot be an empty path"));
    }
    let directory = path::absolute(&directory)
        .map_err(|cause| files::unusable(&directory, format!("cannot be found: {cause}")))?;
    let (identity, max_bytes) = (Identity::new(config, origin), config.cache_size);
    if max_bytes < MIN_CACHE_BYTES {
        return Err(Error::invalid(
            "cache_size",
            format!("must be at least {MIN_CACHE_BYTES} bytes"),
        ));
    }
    let store = SqliteStore {
        outbox: Worker::start("pubnub-chat-outbox")?,
        cache: Worker::start("pubnub-chat-cache")?,
        notes: Arc::default(),
        directory: directory.clone(),
        identity: identity.clone(),
        drafts: Mutex::default(),
        is_cleared: AtomicBool::new(false),
    };
    let cache_path = directory.join(CACHE);
    let opening = store.outbox.run({
        let (identity, cache_path) = (identity.clone(), cache_path.clone());
        move |slot| {
            files::create_directory(&directory)?;
            let was_used = directory.join(OUTBOX).exists();
            if !was_used {
                CacheFile::check_owner(&cache_path, &identity)?;
            }
            let (file, unsent, chosen) = OutboxFile::open(&directory, &identity)?;
            *slot = Some(file);
            Ok((unsent, chosen, was_used))
        }
    });
    let (unsent, chosen, was_used) = opening.await?;
    let opening = store.cache.run(move |slot| {
        CacheFile::check_owner(&cache_path, &identity)?;
        let file = slot.insert(CacheFile::open(cache_path, identity, max_bytes)?);
        Ok(file.read(|tables| tables.me()))
    });
    let me = opening.await?;
    Ok(Some(OpenStore { me, chosen, store: Arc::new(store), unsent, was_used }))
}

impl SqliteStore {
    /// Runs `task` once the notes so far are written.
    fn with_cache<R: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Option<CacheFile>) -> Result<R> + Send + 'static,
    ) -> BoxFuture<'static, Result<R>> {
        let notes = self.notes.clone();
        notes.set_urgent(true);
        self.cache.run(move |file| {
            notes.set_urgent(false);
            notes.flush(file);
            task(file)
        })
    }

    fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(Tables<'_>) -> rusqlite::Result<Option<T>> + Send + 'static,
    ) -> BoxFuture<'static, Option<T>> {
        self.with_cache(|file| Ok(file.as_mut().and_then(|file| file.read(read))))
            .map(|found| found.ok()?)
            .boxed()
    }
}

impl Cache for SqliteStore {
    fn note(&self, note: CacheNote) {
        let mut backlog = self.notes.backlog.lock();
        let was_empty = backlog.is_empty();
        backlog.push(note);
        if was_empty && !backlog.is_empty() {
            let notes = self.notes.clone();
            drop(self.cache.run(move |file| {
                notes.linger();
                notes.flush(file);
                Ok(())
            }));
        }
    }

    fn roster(&self, owner: Owner) -> BoxFuture<'static, Option<Vec<Entry>>> {
        self.read(move |tables| tables.roster(&owner))
    }

    fn messages(
        &self,
        channel: ChannelId,
        before: Option<Timetoken>,
        count: usize,
    ) -> BoxFuture<'static, Option<CachedRun>> {
        self.read(move |tables| tables.messages(&channel, before, count))
    }

    fn sequel(
        &self,
        channel: ChannelId,
        since: Timetoken,
        count: usize,
    ) -> BoxFuture<'static, Option<CachedSequel>> {
        self.read(move |tables| tables.sequel(&channel, since, count))
    }

    fn authors(&self, channel: ChannelId) -> BoxFuture<'static, Option<Vec<UserData>>> {
        self.read(move |tables| tables.authors(&channel))
    }

    fn previews(&self) -> BoxFuture<'static, Option<Map<ChannelId, CachedPreview>>> {
        self.read(|tables| tables.previews())
    }
}

impl Journal for SqliteStore {
    fn write(&self, entry: JournalEntry) -> BoxFuture<'static, Result<()>> {
        self.outbox.run(move |file| file.as_ref().map_or(Ok(()), |file| file.write(&entry)))
    }
}

impl Choices for SqliteStore {
    fn choose(&self, choices: Vec<Choice>) -> BoxFuture<'static, Result<()>> {
        self.outbox.run(move |file| file.as_mut().map_or(Ok(()), |file| file.choose(&choices)))
    }
}

/// The outbox goes last, because its lock guards the cache too.
impl Store for SqliteStore {
    fn archive(&self) -> &dyn super::Archive {
        self
    }

    fn erase(&self, erasure: Erasure) -> BoxFuture<'static, Result<()>> {
        let (channel, message) = (erasure.channel.clone(), erasure.message);
        let outbox = self
            .outbox
            .run(move |file| file.as_ref().map_or(Ok(()), |file| file.erase(&channel, message)));
        // As a note, so that erasures that wait together cost one rewrite of the file.
        self.note(CacheNote::Erased(erasure));
        let cache = self.with_cache(|file| file.as_mut().map_or(Ok(()), CacheFile::ensure_usable));
        Box::pin(async { outbox.await.and(cache.await) })
    }

    fn close(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async {
            self.with_cache(close_file).await?;
            self.outbox.run(close_file).await
        })
    }

    fn clear(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async {
            if self.is_cleared.load(Ordering::Relaxed) {
                return Ok(());
            }
            self.with_cache(close_file).await?;
            let (directory, identity) = (self.directory.clone(), self.identity.clone());
            let deleting = self.outbox.run(move |file| {
                // After a close, another client may have taken the store.
                let outbox = match file.take() {
                    Some(outbox) => outbox,
                    None => OutboxFile::open(&directory, &identity)?.0,
                };
                let cache = files::delete(&directory.join(CACHE));
                outbox.delete().and(cache)
            });
            deleting.await.inspect(|()| self.is_cleared.store(true, Ordering::Relaxed))
        })
    }
}

impl Drop for SqliteStore {
    fn drop(&mut self) {
        let outbox = self.outbox.clone();
        drop(self.with_cache(move |file| {
            *file = None;
            drop(outbox);
            Ok(())
        }));
    }
}

#[expect(clippy::unnecessary_wraps, reason = "a task of a worker")]
fn close_file<T>(file: &mut Option<T>) -> Result<()> {
    *file = None;
    Ok(())
}
