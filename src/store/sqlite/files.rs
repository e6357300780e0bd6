//! What the two files have in common: privacy, an owner, and errors that name the cause.

use std::{fmt, path::Path};

use rusqlite::{Connection, ErrorCode, OptionalExtension, Row, RowIndex};
use secrecy::ExposeSecret;
use sha2::{Digest, Sha256};

use super::seal::Seal;
use crate::{
    cipher::Cipher,
    config::Config,
    model::{Error, ErrorKind, Timetoken, UserId},
};

pub(super) use super::site::disk::{JOURNAL_MODE, delete, exists, keep_private, open_private};

const KEY_CHECK: &str = "pubnub-chat";

/// Whose data a store holds.
#[derive(Debug, Clone)]
pub(super) struct Identity {
    origin: String,
    /// A digest of the subscribe key.
    keyset: Vec<u8>,
    pub(super) user: UserId,
    pub(super) seal: Seal,
}

impl Identity {
    pub(super) fn new(config: &Config, origin: &str) -> Self {
        let keyset = Sha256::digest(config.subscribe_key.expose_secret()).to_vec();
        Self {
            origin: origin.to_owned(),
            keyset,
            user: config.user_id.clone(),
            seal: Seal { cipher: Cipher::new(config) },
        }
    }

    pub(super) fn write(&self, db: &Connection) -> rusqlite::Result<()> {
        db.execute(
            "INSERT INTO owner (origin, keyset, user) VALUES (?, ?, ?)",
            (&self.origin, &self.keyset, self.user.as_str()),
        )
        .map(drop)
    }

    /// Says how the file's owner differs, if it does.
    pub(super) fn mismatch(&self, db: &Connection) -> rusqlite::Result<Option<String>> {
        let owner =
            db.query_row("SELECT origin, keyset, user FROM owner", [], |row| row.try_into());
        let (origin, keyset, user): (String, Vec<u8>, String) =
            owner.optional()?.ok_or_else(|| damage("it names no owner"))?;
        Ok(if self.user != user.as_str() {
            Some(format!("belongs to another user, {user:?}"))
        } else if origin != self.origin {
            Some(format!("belongs to another origin, {origin:?}"))
        } else {
            (keyset != self.keyset).then(|| "belongs to another subscribe key".to_owned())
        })
    }
}

/// Whether the file was last used with this cipher key, or like this client with none.
pub(super) fn has_key(db: &Connection, seal: &Seal) -> rusqlite::Result<bool> {
    let check = db.query_row("SELECT key_check FROM owner", [], |row| text_at(row, 0))?;
    Ok(check.is_some_and(|check| {
        Seal::is_on(&check) == seal.cipher.is_some()
            && seal.read::<String>(&check).is_ok_and(|text| text == KEY_CHECK)
    }))
}

pub(super) fn record_key(db: &Connection, seal: &Seal) -> rusqlite::Result<()> {
    db.execute("UPDATE owner SET key_check = ?", [seal.write(&KEY_CHECK)?]).map(drop)
}

/// Reads broken text as U+FFFD, where `Row::get` would fail the whole query.
pub(super) fn text_at(row: &Row<'_>, column: impl RowIndex) -> rusqlite::Result<Option<String>> {
    let bytes = row.get_ref(column)?.as_bytes().ok();
    Ok(bytes.map(|bytes| String::from_utf8_lossy(bytes).into_owned()))
}

/// The file's application id and format. Both are zero in a new one.
pub(super) fn header(db: &Connection) -> rusqlite::Result<(i32, u32)> {
    db.query_row("SELECT * FROM pragma_application_id, pragma_user_version", [], |row| {
        row.try_into()
    })
}

pub(super) fn used_bytes(db: &Connection) -> rusqlite::Result<u64> {
    let sql = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    db.query_row(sql, [], |row| row.get::<_, i64>(0)).map(i64::unsigned_abs)
}

/// Leaves nothing in the file but its rows. `secure_delete` wipes a row where it is, but not the
/// copies that stayed behind when it was moved between pages.
pub(super) fn rewrite(db: &Connection) -> rusqlite::Result<()> {
    #[cfg(target_family = "wasm")]
    super::site::disk::note_removal();
    db.execute_batch("VACUUM")
}

/// Damage that SQLite itself does not notice.
pub(super) fn damage(problem: impl std::fmt::Display) -> rusqlite::Error {
    rusqlite::Error::SqliteFailure(
        rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_CORRUPT),
        Some(problem.to_string()),
    )
}

/// Anything but trouble with the disk, its permissions or a lock.
pub(super) fn is_damage(cause: &rusqlite::Error) -> bool {
    use ErrorCode::{
        CannotOpen, DatabaseBusy, DatabaseLocked, DiskFull, OutOfMemory, PermissionDenied,
        ReadOnly, SystemIoFailure,
    };
    !matches!(
        cause.sqlite_error_code(),
        Some(
            CannotOpen
                | DatabaseBusy
                | DatabaseLocked
                | DiskFull
                | OutOfMemory
                | PermissionDenied
                | ReadOnly
                | SystemIoFailure
        )
    )
}

pub(super) fn explain(path: &Path, cause: &rusqlite::Error) -> Error {
    let problem = match cause.sqlite_error_code() {
        _ if is_damage(cause) => "is damaged, and was left as it is. Move it away to start afresh",
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => "is in use by another client",
        Some(ErrorCode::DiskFull) => "cannot be written: the disk is full",
        Some(ErrorCode::SystemIoFailure) => "cannot be written: the disk is full or failing",
        _ => "cannot be written: it or its directory is read-only",
    };
    unusable(path, format!("{problem} ({cause})"))
}

pub(super) fn unusable(path: &Path, problem: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Store, format!("the store at {} {problem}", path.display()))
}

/// SQLite's integers are signed. No real timetoken comes near the difference.
pub(super) fn to_integer(timetoken: Timetoken) -> i64 {
    i64::try_from(timetoken.as_u64()).unwrap_or(i64::MAX).min(i64::MAX - 1)
}

pub(super) fn to_timetoken(integer: i64) -> Timetoken {
    Timetoken(u64::try_from(integer).unwrap_or(0))
}
