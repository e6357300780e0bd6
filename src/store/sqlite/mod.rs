//! The store on SQLite: two files, each with a worker.

#![expect(
    clippy::redundant_closure_for_method_calls,
    reason = "a method of `Tables` has one lifetime"
)]

mod backlog;
mod cache_downloads;
mod cache_file;
mod cache_glimpses;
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
#[cfg_attr(target_family = "wasm", path = "browser/mod.rs")]
#[cfg_attr(not(target_family = "wasm"), path = "native/mod.rs")]
mod site;
#[cfg(any(test, target_family = "wasm"))]
mod tab_rows;
mod weight;

use std::{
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
        backlog::Backlog,
        cache_file::CacheFile,
        cache_scope::Tables,
        files::Identity,
        outbox_file::OutboxFile,
        site::{Site, Worker},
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
    site: Site,
    drafts: Mutex<Option<draft_rows::Batch>>,
    is_cleared: AtomicBool,
}

#[derive(Default)]
struct Notes {
    backlog: Mutex<Backlog>,
    /// Whether a task waits behind the one that lingers.
    is_urgent: AtomicBool,
    urgency: Condvar,
}

impl Notes {
    /// Ends early if a task waits, or the backlog fills.
    fn linger(&self) {
        // A page cannot block, and its cache is written to memory first.
        if cfg!(target_family = "wasm") {
            return;
        }
        let can_wait = |backlog: &mut Backlog| {
            !self.is_urgent.load(Ordering::Relaxed) && !backlog.is_filling()
        };
        self.urgency.wait_while_for(&mut self.backlog.lock(), can_wait, LINGER);
    }

    fn set_urgent(&self, is_urgent: bool) {
        // Under the lock, so that the change cannot fall between a look and the wait.
        let _backlog = self.backlog.lock();
        self.is_urgent.store(is_urgent, Ordering::Relaxed);
        self.urgency.notify_one();
    }

    fn flush(&self, file: &mut Option<CacheFile>) {
        let notes = self.backlog.lock().take();
        if let Some(file) = file.as_mut().filter(|_| !notes.is_empty()) {
            file.write(&notes);
        }
        drop(notes);
        self.backlog.lock().on_written();
    }
}

pub(crate) async fn open(config: &Config, origin: &str) -> Result<Option<OpenStore>> {
    let Some(directory) = config.store.clone() else { return Ok(None) };
    if directory.as_os_str().is_empty() {
        return Err(Error::invalid("store", "cannot be an empty path"));
    }
    let (identity, max_bytes) = (Identity::new(config, origin), config.cache_size);
    if max_bytes < MIN_CACHE_BYTES {
        return Err(Error::invalid(
            "cache_size",
            format!("must be at least {MIN_CACHE_BYTES} bytes"),
        ));
    }
    let (site, outbox, cache) = Site::open(&directory, &identity).await?;
    let directory = site.directory().to_owned();
    let store = SqliteStore {
        outbox,
        cache,
        notes: Arc::default(),
        site,
        drafts: Mutex::default(),
        is_cleared: AtomicBool::new(false),
    };
    let cache_path = directory.join(CACHE);
    let opening = store.outbox.run({
        let (identity, cache_path) = (identity.clone(), cache_path.clone());
        move |slot| {
            let was_used = files::exists(&directory.join(OUTBOX));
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

    fn close_cache(&self) -> BoxFuture<'static, Result<()>> {
        drop(self.with_cache(|_| Ok(())));
        self.cache.close()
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
        if backlog.is_filling() {
            self.notes.urgency.notify_one();
        }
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
            self.close_cache().await?;
            self.site.close(&self.outbox).await
        })
    }

    fn clear(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async {
            if self.is_cleared.load(Ordering::Relaxed) {
                return Ok(());
            }
            self.close_cache().await?;
            let deleting = self.site.clear(&self.outbox);
            deleting.await.inspect(|()| self.is_cleared.store(true, Ordering::Relaxed))
        })
    }
}

impl Drop for SqliteStore {
    fn drop(&mut self) {
        let outbox = self.outbox.clone();
        drop(self.close_cache());
        drop(self.cache.run(move |_| {
            drop(outbox);
            Ok(())
        }));
    }
}
