//! The files, in a file system.

use std::{fs, io, path::Path};

use rusqlite::{Connection, OpenFlags};

use crate::{
    model::Result,
    store::sqlite::files::{explain, unusable},
};

/// Under an exclusive lock the default mode would leave old pages in the journal.
pub(crate) const JOURNAL_MODE: &str = "TRUNCATE";

pub(crate) fn exists(path: &Path) -> bool {
    path.is_file()
}

pub(super) fn create_directory(path: &Path) -> Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder
        .recursive(true)
        .create(path)
        .map_err(|cause| unusable(path, format!("cannot be created: {cause}")))
}

/// Opens a database that only its owner can read. SQLite gives its journal the same permissions.
///
/// `path` must be absolute: whatever the flags, SQLite takes one that begins with `file:` for a URI.
pub(crate) fn open_private(path: &Path) -> Result<Connection> {
    let mut options = fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    // Closing a file that exists would drop the lock of another client in this process.
    match options.write(true).create_new(true).open(path) {
        Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => {
            return Err(unusable(path, format!("cannot be created: {cause}")));
        }
        _ => {}
    }
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let db = Connection::open_with_flags(path, flags).and_then(|db| {
        // Each statement's undo log would otherwise spill to a temporary file, page by page.
        db.pragma_update(None, "temp_store", "MEMORY").map(|()| db)
    });
    db.map_err(|cause| explain(path, &cause))
}

/// For a file that was copied or restored with wider permissions.
#[cfg(unix)]
pub(crate) fn keep_private(path: &Path) {
    if let Err(error) =
        fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o600))
    {
        tracing::warn!(%error, "the store's file could not be made private");
    }
}

/// A file has the permissions that it inherits from its directory.
#[cfg(not(unix))]
pub(crate) fn keep_private(_: &Path) {}

/// Deletes a database that is not open, and its journal.
pub(crate) fn delete(path: &Path) -> Result<()> {
    let mut journal = path.as_os_str().to_owned();
    journal.push("-journal");
    for file in [Path::new(&journal), path] {
        match fs::remove_file(file) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                return Err(unusable(file, format!("cannot be deleted: {cause}")));
            }
            _ => {}
        }
    }
    Ok(())
}
