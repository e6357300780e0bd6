//! When each file goes from memory to IndexedDB, and what happens if it cannot.
//!
//! Chromium counts a refused write as used for a while, so smaller ones may fail after it.

use std::{mem, rc::Rc, time::Duration};

use super::{
    database::Database,
    disk,
    image::{Image, Patch, Sums},
    tab::Tab,
    worker::{Keeper, Task},
};
use crate::{
    host::{self, Instant},
    model::Result,
    store::sqlite::{CACHE, OUTBOX, cache_file::CacheFile, outbox_file::OutboxFile},
};

/// Changes to the cache within this time share a save.
const SAVE_DELAY: Duration = Duration::from_millis(200);
/// A save reads the whole file, so a large one waits a millisecond more for each of these.
const BYTES_PER_MILLISECOND: usize = 32 << 10;
const DELAY_AFTER_FAILURE: Duration = Duration::from_secs(30);

/// Saves before it answers.
pub(super) struct OutboxKeeper {
    tab: Rc<Tab>,
    database: Database,
    stored: Sums,
    file: Option<OutboxFile>,
    state: OutboxState,
}

enum OutboxState {
    /// The next task opens it.
    Read(Image),
    Saved,
    /// A change was refused and its caller told so. No later save may carry it along.
    Undone,
}

impl OutboxKeeper {
    pub(super) fn new(tab: Rc<Tab>, database: Database, image: Image) -> Self {
        Self { tab, database, stored: image.sums(), file: None, state: OutboxState::Read(image) }
    }

    /// On a new connection, since the browser may have closed the last.
    async fn reopen(&mut self) -> Result<()> {
        self.database = self.tab.connect().await?;
        let image = self.tab.read(&self.database, &self.tab.outbox).await?;
        self.stored = image.sums();
        self.file = Some(self.tab.open_outbox(image)?);
        Ok(())
    }

    async fn save(&mut self) -> Result<()> {
        let Some(file) = &mut self.file else { return Ok(()) };
        let patch = self.tab.patch(&self.stored, file.connection())?;
        if patch.sums != self.stored {
            self.tab.write(&self.database, &[(&self.tab.outbox, &patch)]).await?;
            self.stored = patch.sums;
        }
        Ok(())
    }
}

impl Keeper for OutboxKeeper {
    type File = OutboxFile;

    async fn run(&mut self, task: Task<OutboxFile>) -> Result<()> {
        if matches!(self.state, OutboxState::Undone) {
            self.reopen().await?;
        }
        let image = match mem::replace(&mut self.state, OutboxState::Saved) {
            OutboxState::Read(image) => image,
            OutboxState::Saved | OutboxState::Undone => Image::default(),
        };
        let (reply, _) = disk::mount(OUTBOX, image, || task(&mut self.file));
        let saved = self.save().await;
        if saved.is_err() {
            (self.file, self.state) = (None, OutboxState::Undone);
        }
        reply(saved);
        Ok(())
    }

    fn close(&mut self) {
        (self.file, self.state) = (None, OutboxState::Saved);
    }
}

/// Saves soon after it answers, and before only if something must leave storage.
pub(super) struct CacheKeeper {
    tab: Rc<Tab>,
    /// `None` in a later tab, whose cache is a copy that is never saved.
    database: Option<Database>,
    stored: Sums,
    /// For the first task.
    image: Image,
    file: Option<CacheFile>,
    due: Option<Instant>,
}

impl CacheKeeper {
    pub(super) fn new(tab: Rc<Tab>, database: Database, image: Image) -> Self {
        let database = tab.is_first().then_some(database);
        Self { tab, database, stored: image.sums(), image, file: None, due: None }
    }

    async fn save(&mut self) -> Result<()> {
        self.due = None;
        let (Some(database), Some(file)) = (&self.database, &mut self.file) else { return Ok(()) };
        let patch = match file.connection() {
            Some(db) => self.tab.patch(&self.stored, db)?,
            None => Patch::default(),
        };
        if patch.sums != self.stored {
            // What is stored stays whole, and only grows older.
            let written = self.tab.write(database, &[(CACHE, &patch)]).await;
            written.inspect_err(|_| self.due = Some(host::now() + DELAY_AFTER_FAILURE))?;
            self.stored = patch.sums;
        }
        Ok(())
    }

    /// Even full storage lets the file be deleted.
    async fn save_or_delete(&mut self) -> Result<()> {
        if let (Err(error), Some(database)) = (self.save().await, &self.database) {
            tracing::warn!(%error, "dropping the stored cache");
            self.tab.write(database, &[(CACHE, &Patch::default())]).await?;
            self.stored = Sums::default();
        }
        Ok(())
    }
}

impl Keeper for CacheKeeper {
    type File = CacheFile;

    async fn run(&mut self, task: Task<CacheFile>) -> Result<()> {
        let (reply, has_removed) =
            disk::mount(CACHE, mem::take(&mut self.image), || task(&mut self.file));
        if has_removed {
            reply(self.save_or_delete().await);
        } else {
            let millis = (self.stored.file_bytes() / BYTES_PER_MILLISECOND) as u64;
            self.due.get_or_insert(host::now() + SAVE_DELAY + Duration::from_millis(millis));
            reply(Ok(()));
        }
        Ok(())
    }

    fn due(&self) -> Option<Instant> {
        self.due
    }

    async fn catch_up(&mut self) {
        if let Err(error) = self.save().await {
            tracing::warn!(%error, "the cache could not be saved");
        }
    }

    fn close(&mut self) {
        self.file = None;
    }
}
