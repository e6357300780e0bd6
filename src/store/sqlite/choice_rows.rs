//! The user's choices, as rows of the outbox's file.

use std::collections::BTreeSet;

use rusqlite::{Connection, Result, params};
use serde::Serialize;

use super::{files::text_at, seal::Seal};
use crate::{
    model::{Map, Setting, UserId},
    store::choices::{Choice, Chosen, MuteState},
};

const MUTE: &str = "mute";
/// Its subject is the JSON of a [`Setting`], as a string.
const SETTING: &str = "setting";
/// Its one row has an empty subject.
const TERMS: &str = "terms";
/// The list that a cache held before format 3, as it was written. It becomes rows of [`MUTE`] as
/// soon as the file is opened with the key that reads it.
const CACHED_MUTES: &str = "cached_mutes";

/// Finds a row by its kind and subject, which SQL cannot do once the subject is encrypted.
///
/// A row that cannot be read is left as it is, since it may be under another cipher key.
#[derive(Default)]
pub(super) struct ChoiceRows {
    ids: Map<(&'static str, String), i64>,
}

impl ChoiceRows {
    pub(super) fn keep_cached_mutes(db: &Connection, list: &str) -> Result<()> {
        let sql = "INSERT INTO choices (kind, subject, value) VALUES (?, 'null', ?)";
        db.execute(sql, [CACHED_MUTES, list]).map(drop)
    }

    /// Call it within a transaction.
    pub(super) fn load(db: &Connection, seal: &Seal) -> Result<(Self, Chosen)> {
        let (mut rows, mut chosen) = (Self::default(), Chosen::default());
        for (id, subject, value) in of_kind(db, MUTE)? {
            let (Ok(user), Ok(state)) = (seal.read::<UserId>(&subject), seal.read(&value)) else {
                continue;
            };
            if let Some(earlier) = rows.ids.insert((MUTE, user.to_string()), id) {
                delete(db, earlier)?;
            }
            chosen.mutes.insert(user, state);
        }
        for (id, _, value) in of_kind(db, CACHED_MUTES)? {
            let Ok(users) = seal.read::<BTreeSet<UserId>>(&value) else { continue };
            for user in users {
                // The cache did not record whether the service knew, so it is told again.
                let state = *chosen.mutes.entry(user.clone()).or_insert(MuteState::Muted);
                rows.put(db, seal, MUTE, user.as_str(), Some(state))?;
            }
            delete(db, id)?;
        }
        for (id, subject, value) in of_kind(db, SETTING)? {
            let Ok(subject) = seal.read::<String>(&subject) else { continue };
            let (Ok(setting), Ok(since)) = (serde_json::from_str(&subject), seal.read(&value))
            else {
                continue;
            };
            if let Some(earlier) = rows.ids.insert((SETTING, subject), id) {
                delete(db, earlier)?;
            }
            chosen.settings.insert(setting, since);
        }
        for (id, _, value) in of_kind(db, TERMS)? {
            let Ok(terms) = seal.read(&value) else { continue };
            rows.ids.insert((TERMS, String::new()), id);
            chosen.terms = Some(terms);
        }
        Ok((rows, chosen))
    }

    pub(super) fn write(&mut self, db: &Connection, seal: &Seal, choices: &[Choice]) -> Result<()> {
        // The ids must not run ahead of a transaction that fails.
        let mut next = Self { ids: self.ids.clone() };
        let transaction = db.unchecked_transaction()?;
        for choice in choices {
            match choice {
                Choice::Mute(user, state) => next.put(db, seal, MUTE, user.as_str(), *state)?,
                Choice::Setting(setting, since) => {
                    next.put(db, seal, SETTING, &subject_of(setting), *since)?;
                }
                Choice::Terms(terms) => next.put(db, seal, TERMS, "", Some(terms))?,
            }
        }
        transaction.commit()?;
        *self = next;
        Ok(())
    }

    fn put(
        &mut self,
        db: &Connection,
        seal: &Seal,
        kind: &'static str,
        subject: &str,
        value: Option<impl Serialize>,
    ) -> Result<()> {
        let key = (kind, subject.to_owned());
        if let Some(id) = self.ids.remove(&key) {
            delete(db, id)?;
        }
        if let Some(value) = value {
            let sql = "INSERT INTO choices (kind, subject, value) VALUES (?, ?, ?)";
            db.execute(sql, params![kind, seal.write(&subject)?, seal.write(&value)?])?;
            self.ids.insert(key, db.last_insert_rowid());
        }
        Ok(())
    }
}

fn subject_of(setting: &Setting) -> String {
    serde_json::json!(setting).to_string()
}

/// Each row's id, subject and value, oldest first.
fn of_kind(db: &Connection, kind: &str) -> Result<Vec<(i64, String, String)>> {
    let text = |row: &rusqlite::Row<'_>, at| text_at(row, at).map(Option::unwrap_or_default);
    db.prepare("SELECT id, subject, value FROM choices WHERE kind = ? ORDER BY id")?
        .query_map([kind], |row| Ok((row.get(0)?, text(row, 1)?, text(row, 2)?)))?
        .collect()
}

fn delete(db: &Connection, id: i64) -> Result<()> {
    db.execute("DELETE FROM choices WHERE id = ?", [id]).map(drop)
}
