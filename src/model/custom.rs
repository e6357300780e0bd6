//! An object's custom data.

use std::{fmt, mem, sync::Arc};

use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{self, DeserializeOwned},
};
use serde_json::Value;
use smallvec::SmallVec;
use smol_str::SmolStr;

use super::{Error, Result};

/// The service keeps numbers as doubles.
const MAX_EXACT_INTEGER: u64 = (1 << 53) - 1;

/// Most maps have no more entries. They are put together on the stack, and searched in order.
const FEW: usize = 4;

type Entries = SmallVec<[(SmolStr, Value); FEW]>;

/// The custom data of a user, channel or membership: a flat map of strings, numbers and booleans.
///
/// ```
/// # use pubnub_chat::Custom;
/// #[derive(serde::Serialize, serde::Deserialize, PartialEq, Debug)]
/// struct Plan { tier: String, seats: u32 }
///
/// let plan = Plan { tier: "premium".into(), seats: 3 };
/// let custom = Custom::from_struct(&plan)?;
/// assert_eq!(custom.get_str("tier"), Some("premium"));
/// assert_eq!(custom.to_struct::<Plan>()?, plan);
/// # Ok::<(), pubnub_chat::Error>(())
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Custom {
    /// Sorted by key. `None` when empty, so that most records allocate nothing for it.
    entries: Option<Arc<[(SmolStr, Value)]>>,
}

impl Custom {
    /// An empty map.
    pub fn new() -> Self {
        Self::default()
    }

    /// Converts a struct, a map or a `json!` object. Fields that are `None` or null are left out.
    ///
    /// Fails, naming the key, on an array, a nested object or an integer beyond 2⁵³ − 1.
    pub fn from_struct(data: &(impl Serialize + ?Sized)) -> Result<Self> {
        let value = serde_json::to_value(data).map_err(|cause| {
            Error::invalid("custom", format!("cannot be written as JSON: {cause}"))
        })?;
        let Value::Object(map) = value else {
            return Err(Error::invalid("custom", "must be a struct or a map"));
        };
        let entries = map.into_iter().filter(|(_, value)| !value.is_null()).map(|(key, value)| {
            check_value(&key, &value)?;
            Ok((key.into(), value))
        });
        entries.collect::<Result<Entries>>().map(|mut entries| Self::take_from(&mut entries))
    }

    /// Converts to the caller's type.
    pub fn to_struct<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::to_value(self).and_then(serde_json::from_value).map_err(|cause| {
            let wanted = std::any::type_name::<T>();
            Error::invalid("custom", format!("does not fit {wanted}: {cause}")).with_source(cause)
        })
    }

    /// The value under `key`.
    pub fn get(&self, key: &str) -> Option<&Value> {
        let entries = self.entries();
        let at = if entries.len() <= FEW {
            entries.iter().position(|(held, _)| held == key)?
        } else {
            entries.binary_search_by(|(held, _)| held.as_str().cmp(key)).ok()?
        };
        Some(&entries[at].1)
    }

    /// The value under `key`, if it is a string.
    pub fn get_str(&self, key: &str) -> Option<&str> {
        self.get(key)?.as_str()
    }

    /// The entries, ordered by key.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.entries().iter().map(|(key, value)| (key.as_str(), value))
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.entries().len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.entries.is_none()
    }

    /// A copy with `key` set, or removed if `value` is `None`.
    pub(crate) fn with(&self, key: &str, value: Option<Value>) -> Self {
        let others = self.entries().iter().filter(|(held, _)| held != key).cloned();
        Self::take_from(&mut others.chain(value.map(|value| (key.into(), value))).collect())
    }

    fn entries(&self) -> &[(SmolStr, Value)] {
        self.entries.as_deref().unwrap_or_default()
    }

    fn take_from(entries: &mut Entries) -> Self {
        if !entries.is_sorted_by(|a, b| a.0 < b.0) {
            entries.sort_by(|a, b| a.0.cmp(&b.0));
            entries.dedup_by(|a, b| a.0 == b.0);
        }
        Self { entries: (!entries.is_empty()).then(|| entries.iter_mut().map(mem::take).collect()) }
    }
}

pub(crate) fn check_value(key: &str, value: &Value) -> Result<()> {
    let problem = match value {
        Value::Array(_) | Value::Object(_) => "is nested; use a string, a number or a boolean",
        Value::Null => "is null or not a finite number; use a string, a number or a boolean",
        Value::Number(number)
            if number.as_i128().is_some_and(|n| n.unsigned_abs() > MAX_EXACT_INTEGER.into()) =>
        {
            "is an integer beyond 2^53 - 1, which the service would round; store it as a string"
        }
        _ => return Ok(()),
    };
    Err(Error::invalid(format!("custom.{key}"), problem))
}

impl fmt::Debug for Custom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        for (key, value) in self.iter() {
            map.entry(&key, &format_args!("{value}"));
        }
        map.finish()
    }
}

impl Serialize for Custom {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

/// Keeps whatever values it is given, so that changing one key never drops another client's data.
impl<'de> Deserialize<'de> for Custom {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(CustomVisitor)
    }
}

struct CustomVisitor;

impl<'de> de::Visitor<'de> for CustomVisitor {
    type Value = Custom;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map of custom data")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Custom, A::Error> {
        let mut entries = Entries::new();
        while let Some(entry) = map.next_entry()? {
            entries.push(entry);
        }
        Ok(Custom::take_from(&mut entries))
    }

    fn visit_unit<E>(self) -> Result<Custom, E> {
        Ok(Custom::new())
    }

    /// History writes an absent map as `""`, and no page should fail if objects ever do.
    fn visit_str<E>(self, _: &str) -> Result<Custom, E> {
        Ok(Custom::new())
    }
}
