//! A group of the cache's rows, and the checksums that tie each row to its place.

use rusqlite::{Connection, OptionalExtension, Result, params};

use super::seal::Seal;

/// The cache's tables, within one read or one transaction.
#[derive(Clone, Copy)]
pub(super) struct Tables<'a> {
    pub(super) db: &'a Connection,
    pub(super) seal: &'a Seal,
    /// Marks the scopes that are touched. It grows with each use of the file.
    pub(super) now: i64,
}

pub(super) struct Scope<'a> {
    pub(super) db: &'a Connection,
    pub(super) seal: &'a Seal,
    pub(super) id: i64,
    pub(super) name: String,
}

impl<'a> Tables<'a> {
    /// Creates it if need be, and marks it as used.
    pub(super) fn scope(self, name: String) -> Result<Scope<'a>> {
        let sql = "INSERT INTO scopes (name, used) VALUES (?1, ?2) ON CONFLICT DO UPDATE SET used = ?2 RETURNING id";
        let id =
            self.db.prepare_cached(sql)?.query_row(params![name, self.now], |row| row.get(0))?;
        Ok(Scope { db: self.db, seal: self.seal, id, name })
    }

    /// It writes nothing, so that the cache can be read from a full disk.
    pub(super) fn existing_scope(self, name: String) -> Result<Option<Scope<'a>>> {
        let mut find = self.db.prepare_cached("SELECT id FROM scopes WHERE name = ?")?;
        let id = find.query_row([&name], |row| row.get(0)).optional()?;
        Ok(id.map(|id| Scope { db: self.db, seal: self.seal, id, name }))
    }
}

impl Scope<'_> {
    /// It covers the name, because an old page can hold rows of an earlier scope with this id.
    pub(super) fn checksum(&self, key: &[u8], value: &str) -> i64 {
        checksum(&[self.name.as_bytes(), key, value.as_bytes()])
    }

    pub(super) fn delete(&self) -> Result<()> {
        self.db.execute("DELETE FROM scopes WHERE id = ?", [self.id]).map(drop)
    }
}

pub(super) fn checksum(parts: &[&[u8]]) -> i64 {
    let mut hasher = crc32fast::Hasher::new();
    for part in parts {
        hasher.update(part);
        // No text holds this byte, so the parts cannot run into each other.
        hasher.update(&[0xFF]);
    }
    hasher.finalize().into()
}
