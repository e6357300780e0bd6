//! A cached list, which is read whole or not at all.

use rusqlite::{Result, Row, params};
use serde::{Serialize, de::DeserializeOwned};

use super::{cache_scope::Scope, files::text_at};

/// A row's id, and its value if that can be read.
pub(super) type Record<T> = (String, Option<T>);

pub(super) struct Records<'a>(pub(super) Scope<'a>);

impl Records<'_> {
    /// Nothing if a row is missing or does not belong.
    pub(super) fn all<T: DeserializeOwned>(&self) -> Result<Option<Vec<Record<T>>>> {
        let Scope { db, id: scope, .. } = self.0;
        let records: Vec<Record<T>> = db
            .prepare_cached("SELECT id, checksum, value FROM records WHERE scope = ?")?
            .query_map([scope], |row| self.read(row))?
            .collect::<Result<_>>()?;
        let tally: i64 =
            db.query_row("SELECT tally FROM scopes WHERE id = ?", [scope], |row| row.get(0))?;
        if tally == records.iter().map(|(id, _)| self.weight(id)).fold(0, i64::wrapping_add) {
            return Ok(Some(records));
        }
        tracing::warn!("a cached list is not whole, and is dropped");
        self.0.delete().map(|()| None)
    }

    pub(super) fn get<T: DeserializeOwned>(&self, id: &str) -> Result<Option<T>> {
        let sql = "SELECT id, checksum, value FROM records WHERE scope = ? AND id = ?";
        let mut find = self.0.db.prepare_cached(sql)?;
        let found = find.query_map(params![self.0.id, id], |row| self.read(row))?.next();
        Ok(found.transpose()?.and_then(|(_, value)| value))
    }

    pub(super) fn ids(&self) -> Result<Vec<String>> {
        let mut ids = self.0.db.prepare_cached("SELECT id FROM records WHERE scope = ?")?;
        ids.query_map([self.0.id], |row| Ok(text_at(row, 0)?.unwrap_or_default()))?.collect()
    }

    pub(super) fn clear(&self) -> Result<()> {
        self.0.db.execute("DELETE FROM records WHERE scope = ?", [self.0.id])?;
        self.0.db.execute("UPDATE scopes SET tally = 0 WHERE id = ?", [self.0.id]).map(drop)
    }

    /// Writes each row, or removes it if it has no value.
    pub(super) fn put<'i>(
        &self,
        rows: impl IntoIterator<Item = (&'i str, Option<impl Serialize>)>,
    ) -> Result<()> {
        let Scope { db, seal, id: scope, .. } = self.0;
        let mut delete = db.prepare_cached("DELETE FROM records WHERE scope = ? AND id = ?")?;
        let mut insert = db.prepare_cached("REPLACE INTO records VALUES (?, ?, ?, ?)")?;
        let mut growth = 0_i64;
        for (id, value) in rows {
            if delete.execute(params![scope, id])? > 0 {
                growth -= self.weight(id);
            }
            if let Some(value) = value {
                let value = seal.write(&value)?;
                insert.execute(params![
                    scope,
                    id,
                    self.0.checksum(id.as_bytes(), &value),
                    value
                ])?;
                growth += self.weight(id);
            }
        }
        if growth != 0 {
            db.prepare_cached("UPDATE scopes SET tally = tally + ? WHERE id = ?")?
                .execute([growth, scope])?;
        }
        Ok(())
    }

    fn read<T: DeserializeOwned>(&self, row: &Row<'_>) -> Result<Record<T>> {
        let id = text_at(row, 0)?.unwrap_or_default();
        let value = text_at(row, 2)?
            .filter(|value| row.get(1) == Ok(self.0.checksum(id.as_bytes(), value)))
            .and_then(|value| self.0.seal.read(&value).ok());
        Ok((id, value))
    }

    /// What a row adds to the tally. It is never zero.
    fn weight(&self, id: &str) -> i64 {
        self.0.checksum(id.as_bytes(), "") + 1
    }
}
