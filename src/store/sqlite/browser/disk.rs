//! The files, as SQLite's code sees them in a page: in memory, begun from an [`Image`].
//!
//! That code cannot wait for IndexedDB. So whoever runs it reads the image first, and saves after.

use std::{cell::RefCell, path::Path};

use rusqlite::{Connection, OpenFlags};

use super::image::Image;
use crate::{model::Result, store::sqlite::files::explain};

/// A journal serves only to roll back, since a file is saved between transactions.
pub(crate) const JOURNAL_MODE: &str = "MEMORY";

#[derive(Default)]
struct Mounted {
    name: &'static str,
    image: Image,
    has_removed: bool,
}

thread_local! {
    static MOUNTED: RefCell<Mounted> = RefCell::default();
}

/// Runs `work` with `image` as the only file. Also says whether it removed something that must
/// not stay in storage.
pub(super) fn mount<R>(name: &'static str, image: Image, work: impl FnOnce() -> R) -> (R, bool) {
    MOUNTED.set(Mounted { name, image, has_removed: false });
    (work(), MOUNTED.take().has_removed)
}

pub(crate) fn note_removal() {
    MOUNTED.with_borrow_mut(|mounted| mounted.has_removed = true);
}

pub(crate) fn exists(path: &Path) -> bool {
    MOUNTED.with_borrow(|mounted| path.ends_with(mounted.name) && !mounted.image.is_empty())
}

pub(crate) fn open_private(path: &Path) -> Result<Connection> {
    let open = || {
        // A name that does not begin with a slash is private to its connection.
        let mut db = Connection::open_with_flags_and_vfs("store", OpenFlags::default(), "memdb")?;
        if exists(path) {
            MOUNTED.with_borrow(|mounted| mounted.image.copy_into(&mut db))?;
        }
        Ok(db)
    };
    open().map_err(|cause| explain(path, &cause))
}

/// Only the page's origin can read it.
pub(crate) fn keep_private(_: &Path) {}

#[expect(clippy::unnecessary_wraps, reason = "it mirrors the native one")]
pub(crate) fn delete(path: &Path) -> Result<()> {
    if exists(path) {
        MOUNTED.with_borrow_mut(|mounted| mounted.image = Image::default());
    }
    note_removal();
    Ok(())
}
