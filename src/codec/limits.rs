//! What JSON may pass the boundary, in either direction. `docs/messages.md` states the limits.

use std::fmt;

use serde::{
    Deserializer,
    de::{self, DeserializeSeed, MapAccess, SeqAccess},
};
use smol_str::SmolStr;

use crate::model::{Error, Result, json::RESERVED_PREFIX};

/// Half of what `serde_json` reads, so that an app can wrap a value and still read it back.
pub(super) const MAX_DEPTH: usize = 64;
/// Of a payload with its `meta`, or of an action's value. PubNub's default is an eighth of this.
pub(super) const MAX_BYTES: usize = 256 << 10;
/// Files that a message lists beyond this many are left out.
pub(crate) const MOST_FILES: usize = 200;

/// Refuses what a reader would drop.
pub(crate) fn check_json(field: &str, value: &serde_json::Value) -> Result<()> {
    Within(MAX_DEPTH).deserialize(value).map_err(|problem| Error::invalid(field, problem))
}

/// Whether `json` parses as what it says, with at most `depth` levels.
pub(super) fn is_within(json: &str, depth: usize) -> bool {
    Within(depth).deserialize(&mut serde_json::Deserializer::from_str(json)).is_ok()
}

/// Walks a value that may have so many more levels, and keeps nothing of it.
#[derive(Clone, Copy)]
struct Within(usize);

impl Within {
    fn deeper<E: de::Error>(self) -> Result<Self, E> {
        let too_deep = || E::custom(format!("is nested more than {MAX_DEPTH} deep"));
        self.0.checked_sub(1).map(Self).ok_or_else(too_deep)
    }
}

impl<'de> DeserializeSeed<'de> for Within {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> de::Visitor<'de> for Within {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let inner = self.deeper()?;
        while let Some(key) = map.next_key::<SmolStr>()? {
            if key.starts_with(RESERVED_PREFIX) {
                let problem = format!("has a key that begins with {RESERVED_PREFIX}");
                return Err(de::Error::custom(problem));
            }
            map.next_value_seed(inner)?;
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let inner = self.deeper()?;
        while items.next_element_seed(inner)?.is_some() {}
        Ok(())
    }

    fn visit_str<E>(self, _: &str) -> Result<(), E> {
        Ok(())
    }

    fn visit_u64<E>(self, _: u64) -> Result<(), E> {
        Ok(())
    }

    fn visit_i64<E>(self, _: i64) -> Result<(), E> {
        Ok(())
    }

    fn visit_f64<E>(self, _: f64) -> Result<(), E> {
        Ok(())
    }

    fn visit_bool<E>(self, _: bool) -> Result<(), E> {
        Ok(())
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }
}
