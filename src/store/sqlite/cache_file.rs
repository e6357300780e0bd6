//! The cache on disk. It is capped, and made anew if it is damaged or has another format.
//!
//! It is not synced, so a power cut can leave pages that are old, blank or missing. Every row has a
//! checksum, every message records the time since the one before it, and every list has a sum over
//! its ids. They are checked as they are read, so starting takes no pass over the file.

use std::{
    cell::Cell,
    path::{Path, PathBuf},
};

use rusqlite::Connection;

use super::{
    cache_downloads::Removals,
    cache_scope::Tables,
    cache_tables::Erased,
    files::{self, Identity},
};
use crate::{model::Result, store::cache::CacheNote};

/// "pnca"
const APPLICATION_ID: i32 = 0x706E_6361;
const FORMAT: u32 = 4;

pub(super) struct CacheFile {
    /// `None` while the file cannot be used.
    db: Option<Connection>,
    path: PathBuf,
    identity: Identity,
    pub(super) max_bytes: u64,
    pub(super) evictions: Cell<u64>,
    uses: i64,
    pub(super) erased: Erased,
    pub(super) removals: Removals,
}

impl CacheFile {
    /// Fails if the file is a sound cache of someone else's.
    pub(super) fn check_owner(path: &Path, identity: &Identity) -> Result<()> {
        let db = files::exists(path).then(|| files::open_private(path).ok()).flatten();
        match db.and_then(|db| identity.mismatch(&db).ok().flatten()) {
            Some(mismatch) => Err(files::unusable(path, mismatch)),
            None => Ok(()),
        }
    }

    /// The mute list that a cache of an earlier format holds, perhaps encrypted.
    ///
    /// Trouble with the disk is an error, since the list would be lost if the store opened.
    pub(super) fn old_mutes(path: &Path, identity: &Identity) -> Result<Option<String>> {
        if !files::exists(path) {
            return Ok(None);
        }
        let db = files::open_private(path)?;
        let read = || {
            // With this, SQLite reads what is left of a file that was cut short.
            db.pragma_update(None, "writable_schema", true)?;
            let list = db.query_row("SELECT mutes FROM owner", [], |row| files::text_at(row, 0))?;
            Ok((identity.mismatch(&db)?, list))
        };
        match read() {
            Ok((None, list)) => Ok(list),
            Ok((Some(mismatch), _)) => Err(files::unusable(path, mismatch)),
            Err(cause) if files::is_damage(&cause) => Ok(None),
            Err(cause) => Err(files::explain(path, &cause)),
        }
    }

    pub(super) fn open(path: PathBuf, identity: Identity, max_bytes: u64) -> Result<Self> {
        let mut file = Self {
            db: None,
            path,
            identity,
            max_bytes,
            evictions: Cell::new(0),
            uses: 0,
            erased: Erased::default(),
            removals: Removals::default(),
        };
        if let Err(error) = file.connect() {
            tracing::warn!(%error, "rebuilding the cache");
            file.rebuild()?;
        }
        Ok(file)
    }

    pub(super) fn read<T>(
        &mut self,
        read: impl FnOnce(Tables<'_>) -> rusqlite::Result<Option<T>>,
    ) -> Option<T> {
        let found =
            read(Tables { db: self.db.as_ref()?, seal: &self.identity.seal, now: self.uses });
        found.inspect_err(|cause| self.recover_from(cause)).ok()?
    }

    /// With no notes, it only brings the index closer to the messages.
    pub(super) fn write(&mut self, notes: &[CacheNote]) {
        let mut erases = false;
        for note in notes {
            self.removals.take_in(note);
            if let CacheNote::Erased(erasure) = note {
                self.erased.insert(erasure);
                erases = true;
            }
        }
        self.uses += 1;
        let Some(db) = &self.db else { return };
        let removes = erases || notes.iter().any(|note| matches!(note, CacheNote::Lost(_)));
        let finish = |has_dropped| if erases || has_dropped { scrub(db) } else { Ok(()) };
        match self.commit(db, notes).and_then(finish) {
            Ok(()) => {}
            // Even a full disk lets the file be deleted.
            Err(cause) if removes => self.recover_from(&files::damage(cause)),
            Err(cause) => self.recover_from(&cause),
        }
    }

    #[cfg(target_family = "wasm")]
    pub(super) fn connection(&mut self) -> Option<&mut Connection> {
        self.db.as_mut()
    }

    /// Fails if the file had to be dropped and is still there, or cannot be made anew.
    pub(super) fn ensure_usable(&mut self) -> Result<()> {
        if self.db.is_some() { Ok(()) } else { self.rebuild() }
    }

    /// Returns whether it dropped something of a lost channel.
    fn commit(&self, db: &Connection, notes: &[CacheNote]) -> rusqlite::Result<bool> {
        let transaction = db.unchecked_transaction()?;
        let tables = Tables { db, seal: &self.identity.seal, now: self.uses };
        let mut has_dropped = false;
        for note in notes {
            let changes = db.total_changes();
            tables.apply(note, &self.erased)?;
            has_dropped |= matches!(note, CacheNote::Lost(_)) && db.total_changes() > changes;
        }
        if let Some(index) = tables.index() {
            if has_dropped || notes.iter().any(|note| matches!(note, CacheNote::Erased(_))) {
                index.purge()?;
            }
            index.advance(notes.is_empty())?;
        }
        tables.evict_files(self.max_bytes)?;
        while files::used_bytes(db)? > self.max_bytes && self.make_room(tables)? {}
        transaction.commit().map(|()| has_dropped)
    }

    /// Returns whether there was anything to give up. The words of evicted messages go first.
    fn make_room(&self, tables: Tables<'_>) -> rusqlite::Result<bool> {
        if let Some(index) = tables.index()
            && index.is_wasteful()?
        {
            return index.purge().map(|()| true);
        }
        self.evictions.set(self.evictions.get() + 1);
        let has_evicted = tables.evict()?;
        tables.index().map_or(Ok(()), |index| index.prune()).map(|()| has_evicted)
    }

    fn recover_from(&mut self, cause: &rusqlite::Error) {
        tracing::warn!(%cause, "the cache could not be used");
        if files::is_damage(cause)
            && let Err(error) = self.rebuild()
        {
            tracing::warn!(%error, "the cache could not be rebuilt");
        }
    }

    fn rebuild(&mut self) -> Result<()> {
        self.db = None;
        files::delete(&self.path)?;
        self.connect()
    }

    fn connect(&mut self) -> Result<()> {
        let db = files::open_private(&self.path)?;
        self.uses =
            prepare(&db, &self.identity).map_err(|cause| files::explain(&self.path, &cause))?;
        files::keep_private(&self.path);
        self.db = Some(db);
        Ok(())
    }
}

/// Returns the mark of the latest use.
fn prepare(db: &Connection, identity: &Identity) -> rusqlite::Result<i64> {
    // A power cut can damage it, which costs only what the checksums then refuse.
    db.execute_batch("PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = OFF; PRAGMA secure_delete = ON; PRAGMA foreign_keys = ON")?;
    // The system caches the file's pages too, so SQLite keeps only 256 KiB of them.
    db.pragma_update(None, "cache_size", -256)?;
    db.pragma_update(None, "journal_mode", files::JOURNAL_MODE)?;
    db.set_prepared_statement_cache_capacity(48);
    match files::header(db)? {
        // One that was written in clear does not stay once there is a key.
        (APPLICATION_ID, FORMAT) if files::has_key(db, &identity.seal)? => {}
        (0, 0) => {
            db.execute_batch("PRAGMA auto_vacuum = FULL; BEGIN")?;
            db.execute_batch(include_str!("cache.sql"))?;
            db.execute_batch(include_str!("cache_downloads.sql"))?;
            if identity.seal.cipher.is_none() {
                db.execute_batch(include_str!("cache_index.sql"))?;
            }
            identity.write(db)?;
            files::record_key(db, &identity.seal)?;
            db.execute_batch(&format!(
                "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT}; COMMIT"
            ))?;
        }
        _ => return Err(files::damage("it has another format or cipher key")),
    }
    db.query_row("SELECT coalesce(max(used), 0) FROM scopes", [], |row| row.get(0))
}

/// The one write that is synced, so that a power cut cannot bring back what was erased.
fn scrub(db: &Connection) -> rusqlite::Result<()> {
    db.execute_batch("PRAGMA fullfsync = ON; PRAGMA synchronous = FULL")?;
    files::rewrite(db)?;
    db.execute_batch("PRAGMA synchronous = OFF")
}
