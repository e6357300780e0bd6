//! One client's share of a store that several tabs use.
//!
//! The first has the store's own files. Each later one has an outbox to itself, so no send is ever
//! in two tabs. A file is written only under the lock of its name, and the outbox's covers the cache.
//!
//! A later tab first waits a moment, in case the first is closing. When it has gone, the next tab
//! to connect takes over its sends and choices. What it erases leaves the stored cache only when a
//! first tab learns of that, as it would from another device.

use std::{
    cell::RefCell,
    path::{Path, PathBuf},
    time::Duration,
};

use rusqlite::Connection;

use super::{
    database::Database,
    disk,
    image::{Image, Patch, Sums},
    js::{self, Thrown},
};
use crate::{
    host::lock::Lock,
    model::Result,
    store::sqlite::{
        CACHE, OUTBOX,
        cache_file::CacheFile,
        files::{self, Identity},
        outbox_file::{LOCK_PATIENCE, OutboxFile},
        tab_rows,
    },
};

/// Begins the name of a later tab's outbox.
const LATER_OUTBOX: &str = "outbox-";

pub(super) struct Tab {
    directory: PathBuf,
    identity: Identity,
    /// The name under which this tab's outbox is stored.
    pub(super) outbox: String,
    /// `None` once the client has closed.
    lock: RefCell<Option<Lock>>,
}

impl Tab {
    pub(super) async fn enter(directory: &Path, identity: &Identity) -> Result<Self> {
        let mut tab = Self {
            directory: directory.components().collect(),
            identity: identity.clone(),
            outbox: OUTBOX.to_owned(),
            lock: RefCell::default(),
        };
        // A page that is reloaded waits for its own predecessor.
        let mut lock = tab.take_lock(OUTBOX, LOCK_PATIENCE).await?;
        while lock.is_none() {
            tab.outbox = format!("{LATER_OUTBOX}{}.db", uuid::Uuid::new_v4());
            lock = tab.take_lock(&tab.outbox, Duration::ZERO).await?;
        }
        tab.lock = lock.into();
        Ok(tab)
    }

    pub(super) fn leave(&self) {
        self.lock.take();
    }

    pub(super) fn is_first(&self) -> bool {
        self.outbox == OUTBOX
    }

    /// This tab's outbox, with what closed tabs have left.
    pub(super) async fn prepare_outbox(&self, database: &Database) -> Result<Image> {
        if !self.is_first() {
            self.branch_off(database).await?;
        }
        for name in self.explained(database.files_beginning(LATER_OUTBOX).await)? {
            let Some(_lock) = self.take_lock(&name, Duration::ZERO).await? else { continue };
            if let Err(error) = self.adopt(database, &name).await {
                tracing::warn!(%error, "the outbox of a closed tab was left as it is");
            }
        }
        self.read(database, &self.outbox).await
    }

    async fn branch_off(&self, database: &Database) -> Result<()> {
        let image = self.read(database, OUTBOX).await?;
        if image.is_empty() {
            return Ok(());
        }
        let mut file = self.open_outbox(image)?;
        tab_rows::branch_off(file.connection()).map_err(|cause| self.failure(&cause))?;
        let patch = self.patch(&Sums::default(), file.connection())?;
        self.write(database, &[(&self.outbox, &patch)]).await
    }

    /// One transaction adds its rows here and deletes it, so a crash cannot leave a send in both.
    async fn adopt(&self, database: &Database, name: &str) -> Result<()> {
        let mut left = self.open_outbox(self.read(database, name).await?)?;
        let image = self.read(database, &self.outbox).await?;
        let (stored, mut own) = (image.sums(), self.open_outbox(image)?);
        tab_rows::merge(left.connection(), own.connection())
            .map_err(|cause| self.failure(&cause))?;
        let patch = self.patch(&stored, own.connection())?;
        self.write(database, &[(&self.outbox, &patch), (name, &Patch::default())]).await
    }

    /// Deletes every file that no other tab has open, and fails if there is one that has.
    pub(super) async fn clear(&self) -> Result<()> {
        let own_lock = self.lock.take();
        let database = self.connect().await?;
        let later = self.explained(database.files_beginning(LATER_OUTBOX).await)?;
        let mut outcome = Ok(());
        for name in later.iter().map(String::as_str).chain([OUTBOX]) {
            let is_held = own_lock.is_some() && name == self.outbox;
            let deleting = async {
                let _lock = if is_held { None } else { Some(self.claim(&database, name).await?) };
                let gone = Patch::default();
                let mut patches = vec![(name, &gone)];
                patches.extend((name == OUTBOX).then_some((CACHE, &gone)));
                self.write(&database, &patches).await
            };
            outcome = outcome.and(deleting.await);
        }
        outcome
    }

    /// Fails if another tab has the file, or another user.
    async fn claim(&self, database: &Database, name: &str) -> Result<Lock> {
        let lock = self.take_lock(name, LOCK_PATIENCE).await?;
        let lock =
            lock.ok_or_else(|| files::unusable(&self.directory, "is in use by another tab"))?;
        // Both files name their owner alike.
        let check = || CacheFile::check_owner(&self.directory.join(OUTBOX), &self.identity);
        disk::mount(OUTBOX, self.read(database, name).await?, check).0.map(|()| lock)
    }

    pub(super) fn open_outbox(&self, image: Image) -> Result<OutboxFile> {
        Ok(disk::mount(OUTBOX, image, || OutboxFile::open(&self.directory, &self.identity)).0?.0)
    }

    pub(super) fn patch(&self, stored: &Sums, db: &mut Connection) -> Result<Patch> {
        Patch::between(stored, db).map_err(|cause| self.failure(&cause))
    }

    pub(super) async fn connect(&self) -> Result<Database> {
        self.explained(Database::open(&self.name()).await)
    }

    pub(super) async fn read(&self, database: &Database, file: &str) -> Result<Image> {
        self.explained(database.read(file).await)
    }

    pub(super) async fn write(&self, to: &Database, patches: &[(&str, &Patch)]) -> Result<()> {
        self.explained(to.write(patches).await)
    }

    async fn take_lock(&self, file: &str, patience: Duration) -> Result<Option<Lock>> {
        self.explained(Lock::take(&format!("{}/{file}", self.name()), patience).await)
    }

    fn name(&self) -> String {
        format!("pubnub-chat:{}", self.directory.display())
    }

    fn explained<T>(&self, outcome: Thrown<T>) -> Result<T> {
        outcome.map_err(|thrown| js::explain(&self.directory, &thrown))
    }

    fn failure(&self, cause: &rusqlite::Error) -> crate::model::Error {
        files::explain(&self.directory, cause)
    }
}
