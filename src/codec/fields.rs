//! A stranger's JSON object, split into keys that are each read alone, so that a bad one costs no other.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{self, MapAccess},
};
use serde_json::{Value, value::RawValue};
use smallvec::SmallVec;
use smol_str::SmolStr;

use super::limits::{MAX_DEPTH, is_within};
use crate::model::Json;

/// Each value is JSON text, of any depth.
#[derive(Default)]
pub(super) struct Fields<'a> {
    entries: SmallVec<[(SmolStr, &'a str); 4]>,
}

impl<'a> Fields<'a> {
    /// `None` unless `json` is an object. It must have been [mended](crate::model::json::mend).
    pub(super) fn of(json: &'a str) -> Option<Self> {
        serde_json::from_str(json).ok()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &str> {
        self.entries.iter().map(|(key, _)| key.as_str())
    }

    /// Of two with one key the last counts, as in JavaScript.
    pub(super) fn raw(&self, key: &str) -> Option<&'a str> {
        self.entries.iter().rfind(|(held, _)| held == key).map(|(_, json)| *json)
    }

    /// For scalars. `None` if it is missing or of another type.
    pub(super) fn get<T: Deserialize<'a>>(&self, key: &str) -> Option<T> {
        serde_json::from_str(self.raw(key)?).ok()
    }

    /// Null if it is missing or beyond the limits.
    pub(super) fn value(&self, key: &str) -> Value {
        let json = self.raw(key).filter(|json| is_within(json, MAX_DEPTH - 1));
        json.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default()
    }

    pub(super) fn remove(&mut self, key: &str) {
        self.entries.retain(|(held, _)| held != key);
    }

    pub(super) fn with<'b>(&'b self, key: &str, json: &'b str) -> Fields<'b> {
        let entry = |(held, old): &(SmolStr, &'b str)| {
            (held.clone(), if held == key { json } else { *old })
        };
        Fields { entries: self.entries.iter().map(entry).collect() }
    }

    /// An object of the keys that are `kept` and within the limits, unless there are none.
    pub(super) fn to_json(&self, kept: impl Fn(&str) -> bool) -> Option<Json> {
        let mut object = String::new();
        for (key, json) in &self.entries {
            if kept(key) && is_within(json, MAX_DEPTH - 1) {
                let opening = if object.is_empty() { "{" } else { "," };
                object.extend([opening, &Value::from(key.as_str()).to_string(), ":", json]);
            }
        }
        (!object.is_empty()).then(|| Json((object + "}").into()))
    }
}

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(FieldsVisitor)
    }
}

struct FieldsVisitor;

impl<'de> de::Visitor<'de> for FieldsVisitor {
    type Value = Fields<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Fields<'de>, A::Error> {
        let mut fields = Fields::default();
        while let Some((key, value)) = map.next_entry::<SmolStr, &RawValue>()? {
            fields.entries.push((key, value.get()));
        }
        Ok(fields)
    }
}
