//! The data file's format: recognising it, checking it and bringing it up to date.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::Path,
};

use rusqlite::{Connection, ErrorCode};

/// Step `n` turns format `n` into format `n + 1`. Add steps; never edit one that was released.
pub(super) const MIGRATIONS: &[&str] =
    &[include_str!("format-1.sql"), include_str!("format-2.sql"), include_str!("format-3.sql")];

/// Marks the file as ours, at `APPLICATION_ID_OFFSET` in SQLite's header.
const APPLICATION_ID: [u8; 4] = *b"PNcl";
const APPLICATION_ID_OFFSET: usize = 68;
const SQLITE_MAGIC: &[u8] = b"SQLite format 3\0";

/// Each message completes "the data file … ".
#[derive(Debug, thiserror::Error)]
pub(super) enum Unusable {
    #[error("was not made by the local server")]
    Foreign,
    #[error("has format {found}, from a newer version; this one reads up to format {known}")]
    Newer { found: u32, known: usize },
    #[error("is damaged: {0}")]
    Damaged(String),
    #[error("is in use by another server")]
    InUse,
    #[error("cannot be opened: {0}")]
    Io(#[from] io::Error),
    #[error("cannot be opened: {0}")]
    Sqlite(rusqlite::Error),
}

impl From<rusqlite::Error> for Unusable {
    fn from(cause: rusqlite::Error) -> Self {
        match cause.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Self::InUse,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                Self::Damaged(cause.to_string())
            }
            _ => Self::Sqlite(cause),
        }
    }
}

/// Turns away other programs' files unopened, since SQLite would replay their journals.
pub(super) fn check_header(path: &Path) -> Result<(), Unusable> {
    match fs::metadata(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(()),
        Err(cause) => return Err(cause.into()),
        Ok(metadata) if !metadata.is_file() => {
            return Err(io::Error::other("it is not a regular file").into());
        }
        Ok(_) => {}
    }
    let mut header = Vec::new();
    File::open(path)?.take(100).read_to_end(&mut header)?;
    match header.get(APPLICATION_ID_OFFSET..) {
        _ if header.is_empty() => Ok(()),
        _ if !header.starts_with(SQLITE_MAGIC) => Err(Unusable::Foreign),
        Some(rest) if rest.starts_with(&APPLICATION_ID) => Ok(()),
        Some(_) => Err(Unusable::Foreign),
        None => Err(Unusable::Damaged("it is cut short".into())),
    }
}

/// Gives the format of a sound file. It reads all of it, and writes nothing.
pub(super) fn check_contents(db: &Connection, migrations: &[&str]) -> Result<u32, Unusable> {
    let found = version(db)?;
    let Some(applied) = migrations.get(..found as usize) else {
        return Err(Unusable::Newer { found, known: migrations.len() });
    };
    let verdict: String = db.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
    if verdict != "ok" {
        return Err(Unusable::Damaged(verdict.replace('\n', " ")));
    }
    let mut model = super::equip(Connection::open_in_memory()?)?;
    migrate(&mut model, applied)?;
    if outline(db)? != outline(&model)? {
        return Err(Unusable::Damaged(format!("its tables are not those of format {found}")));
    }
    Ok(found)
}

/// Applies the steps that the database lacks: all of them, or none.
pub(super) fn migrate(db: &mut Connection, migrations: &[&str]) -> rusqlite::Result<()> {
    let transaction = db.transaction()?;
    let found = version(&transaction)?;
    for (format, step) in (1_u32..).zip(migrations).skip(found as usize) {
        transaction.execute_batch(step)?;
        transaction.pragma_update(None, "application_id", i32::from_be_bytes(APPLICATION_ID))?;
        transaction.pragma_update(None, "user_version", format)?;
    }
    transaction.commit()
}

fn version(db: &Connection) -> rusqlite::Result<u32> {
    db.pragma_query_value(None, "user_version", |row| row.get(0).map(i32::cast_unsigned))
}

/// Every table, index and trigger, with each table's columns.
fn outline(db: &Connection) -> rusqlite::Result<Vec<(String, Option<String>)>> {
    db.prepare(
        "SELECT s.name, c.name FROM sqlite_schema s LEFT JOIN pragma_table_info(s.name) c
         WHERE s.name NOT LIKE 'sqlite%' ORDER BY 1, 2",
    )?
    .query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?
    .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: &str = "CREATE TABLE t (a); INSERT INTO t VALUES (1)";
    const SECOND: &str = "ALTER TABLE t ADD b DEFAULT 2";

    #[test]
    fn an_older_format_gets_only_the_steps_it_lacks() {
        let mut db = Connection::open_in_memory().unwrap();
        migrate(&mut db, &[FIRST]).unwrap();
        check_contents(&db, &[FIRST, SECOND]).unwrap();
        migrate(&mut db, &[FIRST, SECOND]).unwrap();
        assert_eq!(db.query_row("SELECT sum(a + b) FROM t", [], |row| row.get(0)), Ok(3));
        assert!(matches!(check_contents(&db, &[FIRST]), Err(Unusable::Newer { found: 2, .. })));
    }

    #[test]
    fn a_failed_migration_changes_nothing() {
        let mut db = Connection::open_in_memory().unwrap();
        migrate(&mut db, &[FIRST]).unwrap();
        assert!(migrate(&mut db, &[FIRST, SECOND, "NOT SQL"]).is_err());
        check_contents(&db, &[FIRST]).unwrap();
    }
}
