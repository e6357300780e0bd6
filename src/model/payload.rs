//! A published payload. The usual one, a text and nothing more, is held without a map.

use std::{fmt, ops::Index, sync::LazyLock};

use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{self, MapAccess, SeqAccess, value::SeqAccessDeserializer},
    ser::SerializeMap,
};
use serde_json::{Map, Value, value::RawValue};
use smol_str::SmolStr;

use super::json;

static TEXT_TYPE: LazyLock<Value> = LazyLock::new(|| "text".into());
static NO_FILES: Value = Value::Array(Vec::new());

/// Any JSON value. Indexing gives null for a missing key, as with a [`Value`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Payload(Shape);

/// A value has only one, so that equal payloads compare equal.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Shape {
    /// `{"type": "text", "text": …}`, perhaps with `"files": []`. A map would take 700 bytes more.
    Text {
        text: Value,
        lists_files: bool,
    },
    Other(Value),
}

impl Payload {
    pub(crate) const NULL: Self = Self(Shape::Other(Value::Null));

    /// One that is nested too deeply reads as null, which no convention gives a meaning.
    pub(crate) fn parse(raw: &RawValue) -> Self {
        json::parse(raw.get().as_bytes()).unwrap_or(Self::NULL)
    }

    /// The payload itself, if it is a string.
    pub(crate) fn as_str(&self) -> Option<&str> {
        self.unless_text()?.as_str()
    }

    /// `None` for the usual text message.
    pub(crate) fn unless_text(&self) -> Option<&Value> {
        match &self.0 {
            Shape::Text { .. } => None,
            Shape::Other(value) => Some(value),
        }
    }

    pub(crate) fn into_value(self) -> Value {
        match self.0 {
            Shape::Text { .. } => serde_json::to_value(self).unwrap_or_default(),
            Shape::Other(value) => value,
        }
    }
}

impl From<Value> for Payload {
    fn from(value: Value) -> Self {
        Self::deserialize(value).unwrap_or(Self::NULL)
    }
}

impl Index<&str> for Payload {
    type Output = Value;

    fn index(&self, key: &str) -> &Value {
        match (&self.0, key) {
            (Shape::Other(value), _) => &value[key],
            (Shape::Text { text, .. }, "text") => text,
            (_, "type") => &TEXT_TYPE,
            (Shape::Text { lists_files: true, .. }, "files") => &NO_FILES,
            _ => &Value::Null,
        }
    }
}

impl Serialize for Payload {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if let Some(value) = self.unless_text() {
            return value.serialize(serializer);
        }
        let mut map = serializer.serialize_map(None)?;
        for key in ["files", "text", "type"].into_iter().filter(|key| !self[key].is_null()) {
            map.serialize_entry(key, &self[key])?;
        }
        map.end()
    }
}

impl<'de> Deserialize<'de> for Payload {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ShapeVisitor).map(Self)
    }
}

struct ShapeVisitor;

impl<'de> de::Visitor<'de> for ShapeVisitor {
    type Value = Shape;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Shape, A::Error> {
        let (mut kind, mut text, mut files, mut others) = (None, None, None, Map::new());
        while let Some((key, value)) = map.next_entry::<SmolStr, Value>()? {
            match key.as_str() {
                "type" => kind = Some(value),
                "text" => text = Some(value),
                "files" => files = Some(value),
                _ => drop(others.insert(key.into(), value)),
            }
        }
        let is_usual = others.is_empty()
            && kind.as_ref() == Some(&TEXT_TYPE)
            && files.as_ref().is_none_or(|files| *files == NO_FILES);
        if let Some(text) = text.take_if(|text| is_usual && text.is_string()) {
            return Ok(Shape::Text { text, lists_files: files.is_some() });
        }
        let known = [("type", kind), ("text", text), ("files", files)];
        others.extend(known.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))));
        Ok(Shape::Other(others.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Shape, A::Error> {
        Value::deserialize(SeqAccessDeserializer::new(items)).map(Shape::Other)
    }

    fn visit_str<E>(self, text: &str) -> Result<Shape, E> {
        Ok(Shape::Other(text.into()))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Shape, E> {
        Ok(Shape::Other(number.into()))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Shape, E> {
        Ok(Shape::Other(number.into()))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Shape, E> {
        Ok(Shape::Other(number.into()))
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Shape, E> {
        Ok(Shape::Other(flag.into()))
    }

    fn visit_unit<E>(self) -> Result<Shape, E> {
        Ok(Shape::Other(Value::Null))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_shape_reads_and_writes_like_its_value() {
        for (value, is_usual) in [
            (json!({ "type": "text", "text": "hi", "files": [] }), true),
            (json!({ "type": "text", "text": "" }), true),
            (json!({ "type": "text", "text": "hi", "files": [{ "id": "f" }] }), false),
            (json!({ "type": "text", "text": "hi", "files": null }), false),
            (json!({ "type": "text", "text": "hi", "more": 1 }), false),
            (json!({ "type": "text", "text": 7 }), false),
            (json!({ "type": "vote", "text": "hi" }), false),
            (json!({ "text": "hi" }), false),
            (json!({}), false),
            (json!([null, true, -1, 1.5, u64::MAX, "hi"]), false),
            (json!("hi"), false),
            (json!(-1.5), false),
            (json!(null), false),
        ] {
            let payload: Payload = serde_json::from_str(&value.to_string()).unwrap();
            assert_eq!(payload, Payload::from(value.clone()));
            assert_eq!(payload.unless_text().is_none(), is_usual, "{value}");
            for key in ["type", "text", "files", "more"] {
                assert_eq!(payload[key], value[key], "{key} of {value}");
            }
            assert_eq!(serde_json::to_string(&payload).unwrap(), value.to_string());
            assert_eq!(payload.into_value(), value);
        }
    }
}
