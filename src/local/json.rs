//! JSON as clients wrote it. `serde_json`'s own `Value` and `RawValue` refuse some valid keys.

use std::fmt;

use serde::{
    Deserialize, Deserializer, Serialize,
    de::{self, IgnoredAny, MapAccess, SeqAccess},
};
use serde_json::{Map, Value};

/// The text of any valid JSON value, to be passed on as it is.
pub(super) fn verbatim(bytes: &[u8]) -> Option<String> {
    let text = std::str::from_utf8(bytes).ok()?;
    serde_json::from_str::<IgnoredAny>(text).ok().map(|_| text.trim().to_owned())
}

/// Writes `object`, which has at least one key, and then those of `more` that have JSON text.
pub(super) fn object_with<const N: usize>(
    object: &impl Serialize,
    more: [(&str, Option<&str>); N],
) -> serde_json::Result<String> {
    let mut text = serde_json::to_string(object)?;
    text.pop();
    for (key, json) in more {
        text.extend(json.into_iter().flat_map(|json| [",\"", key, "\":", json]));
    }
    Ok(text + "}")
}

pub(super) fn array(items: &[String]) -> String {
    format!("[{}]", items.join(","))
}

pub(super) fn parse(bytes: impl AsRef<[u8]>) -> Option<Value> {
    serde_json::from_slice(bytes.as_ref()).ok().map(|Plain(value)| value)
}

/// A value in which no key has a special meaning.
struct Plain(Value);

impl<'de> Deserialize<'de> for Plain {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(PlainVisitor).map(Self)
    }
}

struct PlainVisitor;

impl<'de> de::Visitor<'de> for PlainVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let mut map = Map::new();
        while let Some((key, Plain(value))) = entries.next_entry()? {
            map.insert(key, value);
        }
        Ok(map.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let mut array = Vec::new();
        while let Some(Plain(value)) = items.next_element()? {
            array.push(value);
        }
        Ok(array.into())
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(flag.into())
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }
}
