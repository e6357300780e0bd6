//! A stored user, channel or membership, without its ids.

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Row, params_from_iter, types::Value as Sql};
use serde_json::{Map, Value};

use super::kind::{Field, Kind, MEMBERSHIP_FIELDS};
use crate::local::{json, limits, refusal::Refusal};

pub(super) type Fields = Map<String, Value>;

/// The fields that an answer has only when `include` names them.
pub(super) const OPTIONAL: [&str; 3] = ["type", "status", "custom"];

pub(super) struct Record {
    /// Every text field and `custom`, null where unset.
    pub(super) fields: Fields,
    /// Microseconds since the epoch.
    pub(super) updated: i64,
    pub(super) tag: String,
}

impl Record {
    /// The columns that [`read`](Self::read) expects, of the table called `r`.
    pub(super) fn columns(fields: &[Field]) -> String {
        names(fields).map(|name| format!("r.{name}")).collect::<Vec<_>>().join(", ")
    }

    pub(super) fn read(row: &Row<'_>, text_fields: &[Field]) -> rusqlite::Result<Self> {
        let mut fields = Fields::new();
        for (index, (name, _)) in text_fields.iter().enumerate() {
            fields.insert((*name).to_owned(), row.get::<_, Option<String>>(index)?.into());
        }
        let next = text_fields.len();
        fields.insert(
            "custom".to_owned(),
            row.get::<_, Option<String>>(next)?.and_then(json::parse).unwrap_or_default(),
        );
        Ok(Self { fields, updated: row.get(next + 1)?, tag: row.get(next + 2)? })
    }

    /// The record as an answer shows it. `included` says whether an optional field was asked for.
    pub(super) fn show(self, included: impl Fn(&str) -> bool) -> Value {
        let mut fields = self.fields;
        for name in OPTIONAL.into_iter().filter(|name| !included(name)) {
            fields.remove(name);
        }
        fields.insert("updated".to_owned(), format_time(self.updated, 0).into());
        fields.insert("eTag".to_owned(), self.tag.into());
        fields.into()
    }
}

/// UTC, with trailing zeros cut.
pub(super) fn format_time(microseconds: i64, extra_nanoseconds: i128) -> String {
    let nanoseconds = i128::from(microseconds) * 1000 + extra_nanoseconds;
    Timestamp::from_nanosecond(nanoseconds).unwrap_or(Timestamp::MAX).to_string()
}

fn names(fields: &[Field]) -> impl Iterator<Item = &'static str> {
    fields.iter().map(|(name, _)| *name).chain(["custom", "updated", "eTag"])
}

/// Where one record is, or would be, stored.
pub(super) struct Slot<'a> {
    table: &'static str,
    fields: &'static [Field],
    key_columns: &'static str,
    key_condition: &'static str,
    key: Vec<&'a str>,
}

impl<'a> Slot<'a> {
    pub(super) fn entity(kind: &Kind, keyset: &'a str, id: &'a str) -> Self {
        Self {
            table: kind.table,
            fields: kind.fields,
            key_columns: "keyset, id",
            key_condition: "keyset = ? AND id = ?",
            key: vec![keyset, id],
        }
    }

    pub(super) fn membership(keyset: &'a str, user: &'a str, channel: &'a str) -> Self {
        Self {
            table: "memberships",
            fields: MEMBERSHIP_FIELDS,
            key_columns: "keyset, uuid, channel",
            key_condition: "keyset = ? AND uuid = ? COLLATE BINARY AND channel = ?",
            key: vec![keyset, user, channel],
        }
    }

    pub(super) fn load(&self, db: &Connection) -> rusqlite::Result<Option<Record>> {
        let Self { table, key_condition, .. } = self;
        let columns = Record::columns(self.fields);
        db.prepare_cached(&format!("SELECT {columns} FROM {table} r WHERE {key_condition}"))?
            .query_row(params_from_iter(&self.key), |row| Record::read(row, self.fields))
            .optional()
    }

    /// The fields after `patch`, whose place in the body is `location`.
    pub(super) fn merge(
        &self,
        stored: Option<&Record>,
        patch: &Fields,
        location: &str,
    ) -> Result<Fields, Refusal> {
        let mut fields = if let Some(stored) = stored {
            stored.fields.clone()
        } else {
            let names = self.fields.iter().map(|(name, _)| *name).chain(["custom"]);
            names.map(|name| (name.to_owned(), Value::Null)).collect()
        };
        fields.extend(patch.clone());
        if serde_json::to_vec(&fields)?.len() > limits::RECORD_BYTES {
            let problem = format!("The record is larger than {} bytes.", limits::RECORD_BYTES);
            return Err(Refusal::invalid("body", location, problem));
        }
        Ok(fields)
    }

    pub(super) fn save(&self, db: &Connection, record: &Record) -> rusqlite::Result<()> {
        let mut values: Vec<Sql> = self.key.iter().map(|part| (*part).to_owned().into()).collect();
        values.extend(names(self.fields).map(|name| match (name, record.fields.get(name)) {
            ("updated", _) => record.updated.into(),
            ("eTag", _) => record.tag.clone().into(),
            (_, None | Some(Value::Null)) => Sql::Null,
            (_, Some(Value::String(text))) => text.clone().into(),
            (_, Some(map)) => map.to_string().into(),
        }));
        let Self { table, key_columns, .. } = self;
        let columns = names(self.fields).collect::<Vec<_>>().join(", ");
        let marks = vec!["?"; values.len()].join(", ");
        let sql = format!("REPLACE INTO {table} ({key_columns}, {columns}) VALUES ({marks})");
        db.prepare_cached(&sql)?.execute(params_from_iter(values)).map(drop)
    }

    /// Whether there was a record to delete.
    pub(super) fn delete(&self, db: &Connection) -> rusqlite::Result<bool> {
        let sql = format!("DELETE FROM {} WHERE {}", self.table, self.key_condition);
        Ok(db.prepare_cached(&sql)?.execute(params_from_iter(&self.key))? > 0)
    }
}
