//! Reads an object as the service writes it, in a REST answer or an event.

use std::{fmt, marker::PhantomData, sync::Arc};

use serde::{
    Deserialize, Deserializer,
    de::{self, IgnoredAny, MapAccess, SeqAccess},
};
use smol_str::{SmolStr, ToSmolStr};

use super::{Field, Patch, Record, Stamp};

/// A user, channel or membership. `Side` is how much of a membership's two sides to read.
#[derive(Debug)]
pub(crate) struct Row<Side> {
    pub(crate) id: Option<SmolStr>,
    pub(crate) patch: Patch,
    pub(crate) user: Option<Side>,
    pub(crate) channel: Option<Side>,
}

/// A row of a REST answer, where a side can be a whole object.
pub(crate) type FullRow = Row<NamedRow>;

/// A user or channel. Its record goes straight to the heap, being costly to move.
#[derive(Debug, Deserialize)]
#[serde(from = "Row<IgnoredAny>")]
pub(crate) struct NamedRow {
    pub(crate) id: Option<SmolStr>,
    pub(crate) record: Arc<Record>,
}

impl From<Row<IgnoredAny>> for NamedRow {
    fn from(row: Row<IgnoredAny>) -> Self {
        Self { id: row.id, record: Arc::new(row.patch.values) }
    }
}

#[derive(Debug, Deserialize)]
pub(crate) struct IdOnly {
    pub(crate) id: SmolStr,
}

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "camelCase")]
enum RowKey {
    Id,
    Name,
    ExternalId,
    ProfileUrl,
    Email,
    Description,
    Type,
    Status,
    Custom,
    Updated,
    ETag,
    Uuid,
    Channel,
    #[serde(other)]
    Unknown,
}

impl<'de, Side: Deserialize<'de>> Deserialize<'de> for Row<Side> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(RowVisitor(PhantomData))
    }
}

struct RowVisitor<Side>(PhantomData<Side>);

impl<'de, Side: Deserialize<'de>> de::Visitor<'de> for RowVisitor<Side> {
    type Value = Row<Side>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a user, channel or membership")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut row = Row { id: None, patch: Patch::default(), user: None, channel: None };
        let text = || Lenient(|text: &str| Some(SmolStr::new(text)));
        while let Some(key) = map.next_key()? {
            let patch = &mut row.patch;
            match key {
                RowKey::Id => row.id = map.next_value_seed(text())?,
                RowKey::Name => patch.set_text(Field::Name, map.next_value_seed(text())?),
                RowKey::ExternalId => {
                    patch.set_text(Field::ExternalId, map.next_value_seed(text())?);
                }
                RowKey::ProfileUrl => {
                    patch.set_text(Field::ProfileUrl, map.next_value_seed(text())?);
                }
                RowKey::Email => patch.set_text(Field::Email, map.next_value_seed(text())?),
                RowKey::Description => {
                    patch.set_text(Field::Description, map.next_value_seed(text())?);
                }
                RowKey::Type => patch.set_text(Field::Kind, map.next_value_seed(text())?),
                RowKey::Status => patch.set_text(Field::Status, map.next_value_seed(text())?),
                RowKey::Custom => patch.set_custom(map.next_value()?),
                RowKey::Updated => {
                    patch.values.updated = map.next_value_seed(Lenient(Stamp::parse))?;
                }
                RowKey::ETag => patch.values.etag = map.next_value_seed(text())?,
                RowKey::Uuid => row.user = map.next_value()?,
                RowKey::Channel => row.channel = map.next_value()?,
                RowKey::Unknown => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(row)
    }
}

/// Hands any scalar to a function as text, and reads everything else as unset.
struct Lenient<F>(F);

impl<'de, T, F: FnOnce(&str) -> Option<T>> de::DeserializeSeed<'de> for Lenient<F> {
    type Value = Option<T>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Option<T>, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de, T, F: FnOnce(&str) -> Option<T>> de::Visitor<'de> for Lenient<F> {
    type Value = Option<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_str<E>(self, text: &str) -> Result<Option<T>, E> {
        Ok(self.0(text))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Option<T>, E> {
        Ok(self.0(&number.to_smolstr()))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Option<T>, E> {
        Ok(self.0(&number.to_smolstr()))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Option<T>, E> {
        Ok(self.0(&number.to_smolstr()))
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Option<T>, E> {
        Ok(self.0(&flag.to_smolstr()))
    }

    fn visit_unit<E>(self) -> Result<Option<T>, E> {
        Ok(None)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Option<T>, A::Error> {
        IgnoredAny.visit_seq(items).map(|_| None)
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Option<T>, A::Error> {
        IgnoredAny.visit_map(entries).map(|_| None)
    }
}
