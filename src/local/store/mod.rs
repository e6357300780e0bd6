//! Opens the database, in memory or in a data file.

mod collation;
mod format;

use std::{
    collections::HashSet,
    path::{self, Path},
    time::Duration,
};

use rusqlite::{Connection, OptionalExtension, config::DbConfig};

use self::format::{MIGRATIONS, Unusable};
use super::{clock, filter};
use crate::model::{Error, ErrorKind, Result};

pub(super) struct Store {
    pub(super) db: Connection,
    pub(super) clock_ceiling: i64,
    /// The signatures of revoked tokens.
    pub(super) revoked: HashSet<Vec<u8>>,
}

pub(super) fn open(file: Option<&Path>) -> Result<Store> {
    let opened = file.map_or_else(open_memory, open_file).and_then(|db| {
        let clock_ceiling = clock_ceiling(&db)?;
        db.execute("DELETE FROM revocations WHERE expires < ?", [clock::wall()])?;
        let revoked = db
            .prepare("SELECT signature FROM revocations")?
            .query_map([], |row| row.get(0))?
            .collect::<Result<_, _>>()?;
        Ok(Store { db, clock_ceiling, revoked })
    });
    opened.map_err(|cause| {
        let message = match file {
            Some(path) => format!("the data file {} {cause}", path.display()),
            None => format!("the in-memory database {cause}"),
        };
        Error::new(ErrorKind::LocalServer, message).with_source(cause)
    })
}

pub(super) fn save_clock_ceiling(db: &Connection, ceiling: i64) -> rusqlite::Result<()> {
    db.prepare_cached("UPDATE clock SET ceiling = ?")?.execute([ceiling]).map(drop)
}

fn clock_ceiling(db: &Connection) -> Result<i64, Unusable> {
    let ceiling = db.query_row("SELECT ceiling FROM clock", [], |row| row.get(0)).optional()?;
    ceiling.ok_or_else(|| Unusable::Damaged("its clock is missing".into()))
}

fn open_memory() -> Result<Connection, Unusable> {
    let mut db = equip(Connection::open_in_memory()?)?;
    format::migrate(&mut db, MIGRATIONS)?;
    Ok(db)
}

fn open_file(path: &Path) -> Result<Connection, Unusable> {
    // SQLite gives special meanings to relative names such as `:memory:` and `file:x`.
    let path = path::absolute(path)?;
    format::check_header(&path)?;
    let has_log = has_log(&path);
    let mut db = equip(Connection::open(&path)?)?;
    // Long enough for a server that was just dropped to let go.
    db.busy_timeout(Duration::from_secs(1))?;
    // Two servers on one file would not hear each other's events.
    db.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
    // Closing would otherwise fold a leftover log into a file that we go on to refuse.
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, has_log)?;
    if format::check_contents(&db, MIGRATIONS)? > 0 {
        clock_ceiling(&db)?;
    }
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    // Before the switch to a log, so that a new file's header names us from the start.
    format::migrate(&mut db, MIGRATIONS)?;
    // A commit reaches the operating system before its answer is sent, so it outlives the process.
    db.pragma_update(None, "journal_mode", "WAL")?;
    db.pragma_update(None, "synchronous", "NORMAL")?;
    // Takes the lock now, and finds out whether the file can be written.
    db.execute_batch("BEGIN IMMEDIATE; UPDATE clock SET ceiling = ceiling; COMMIT")?;
    Ok(db)
}

/// Whether a server that was killed left its write-ahead log beside the file.
fn has_log(path: &Path) -> bool {
    path.canonicalize().is_ok_and(|mut log| {
        log.as_mut_os_string().push("-wal");
        log.exists()
    })
}

/// Adds what the schema and the queries need beyond plain SQLite.
fn equip(db: Connection) -> rusqlite::Result<Connection> {
    db.create_collation("dictionary", collation::dictionary)?;
    filter::register_functions(&db)?;
    db.set_prepared_statement_cache_capacity(64);
    db.pragma_update(None, "temp_store", "MEMORY")?;
    Ok(db)
}
