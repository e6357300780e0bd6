//! A short cut for the service's long answers: a Serde reader of JSON that has no white space.
//!
//! It reads only brackets, plain strings, whole numbers and nulls itself, and hands every other
//! scalar to `serde_json`. It has no errors: whatever it gives up on is read again the general way.

use std::{fmt, mem};

use serde::{
    Deserialize, Deserializer,
    de::{
        self, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor,
        value::BorrowedStrDeserializer,
    },
    forward_to_deserialize_any,
};
use serde_json::{de::StrRead, value::RawValue};

/// No answer is nested so deep, but for what strangers wrote.
const MAX_DEPTH: u8 = 16;

/// What `serde_json` would give, or else `None`.
pub(crate) fn read<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Option<T> {
    // In a browser, the size of a second decoder costs more than it saves.
    if cfg!(target_family = "wasm") {
        return None;
    }
    let mut reader = Reader { rest: str::from_utf8(json).ok()?, depth: 0 };
    T::deserialize(&mut reader).ok().filter(|_| matches!(reader.rest, "" | "\n"))
}

/// The contents of `json`, if that is one string with no escapes.
pub(crate) fn plain_string(json: &str) -> Option<&str> {
    let mut reader = Reader { rest: json, depth: 0 };
    reader.plain_string().filter(|_| reader.rest.is_empty())
}

/// Only up to 19 digits, which cannot overflow. That spares a timetoken a check at each.
#[inline]
pub(super) fn number(digits: &str) -> Option<u64> {
    let append = |number: u64, digit: u8| {
        digit.is_ascii_digit().then(|| number * 10 + u64::from(digit - b'0'))
    };
    (1..=19).contains(&digits.len()).then(|| digits.bytes().try_fold(0, append))?
}

/// The text of one value. Unlike a [`RawValue`], this reader and `serde_json` can both give it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Unread<'a>(pub(crate) &'a str);

const UNREAD: &str = "Unread";

impl<'de: 'a, 'a> Deserialize<'de> for Unread<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(deserializer.deserialize_newtype_struct(UNREAD, UnreadVisitor)?))
    }
}

struct UnreadVisitor;

impl<'de> Visitor<'de> for UnreadVisitor {
    type Value = &'de str;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_borrowed_str<E>(self, json: &'de str) -> Result<&'de str, E> {
        Ok(json)
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, value: D) -> Result<&'de str, D::Error> {
        <&RawValue>::deserialize(value).map(RawValue::get)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("not for the short cut")]
struct GivenUp;

impl de::Error for GivenUp {
    fn custom<T>(_: T) -> Self {
        Self
    }
}

struct Reader<'a> {
    rest: &'a str,
    depth: u8,
}

impl<'a> Reader<'a> {
    #[inline]
    fn eat(&mut self, token: &str) -> bool {
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    #[inline]
    fn expect(&mut self, token: &str) -> Result<(), GivenUp> {
        self.eat(token).then_some(()).ok_or(GivenUp)
    }

    #[inline]
    fn plain_string(&mut self) -> Option<&'a str> {
        let inside = self.rest.strip_prefix('"')?;
        let (text, rest) = inside.split_at_checked(plain_length(inside.as_bytes()))?;
        self.rest = rest.strip_prefix('"')?;
        Some(text)
    }

    fn whole_number(&mut self) -> Option<u64> {
        let length = self.rest.bytes().position(|byte| !byte.is_ascii_digit())?;
        let (digits, rest) = self.rest.split_at_checked(length)?;
        if matches!(digits.as_bytes(), [b'0', _, ..])
            || matches!(rest.as_bytes(), [b'.' | b'e' | b'E', ..])
        {
            return None;
        }
        number(digits).inspect(|_| self.rest = rest)
    }

    #[inline]
    fn nested<T>(
        &mut self,
        [opening, closing]: [&str; 2],
        visit: impl FnOnce(Items<'_, 'a>) -> Result<T, GivenUp>,
    ) -> Result<T, GivenUp> {
        if self.depth == MAX_DEPTH || !self.eat(opening) {
            return Err(GivenUp);
        }
        self.depth += 1;
        let value = visit(Items { reader: self, is_first: true });
        self.depth -= 1;
        self.expect(closing)?;
        value
    }

    /// Lets `serde_json` read the next value.
    #[cold]
    fn hand_over<T>(
        &mut self,
        read: impl FnOnce(&mut serde_json::Deserializer<StrRead<'a>>) -> serde_json::Result<T>,
    ) -> Result<T, GivenUp> {
        let mut general = serde_json::Deserializer::from_str(self.rest);
        let value = read(&mut general).map_err(|_| GivenUp)?;
        let length = general.into_iter::<IgnoredAny>().byte_offset();
        self.rest = self.rest.get(length..).ok_or(GivenUp)?;
        Ok(value)
    }

    /// Passes a value of any depth and spacing, so that no payload slows the rest of its answer.
    fn skip(&mut self) -> Result<&'a str, GivenUp> {
        let start = self.rest;
        if self.deserialize_any(IgnoredAny).is_err() {
            self.rest = start;
            self.hand_over(|general| IgnoredAny::deserialize(general))?;
        }
        start.get(..start.len() - self.rest.len()).map(str::trim_ascii_start).ok_or(GivenUp)
    }
}

/// How many bytes come before the first quote, backslash or control character. It tests eight at a
/// time, as `serde_json` does.
#[inline]
fn plain_length(bytes: &[u8]) -> usize {
    const EACH: u64 = u64::from_le_bytes([1; 8]);
    // Sets the top bit of the first byte that is below `limit`, and of none before it.
    let below = |word: u64, limit: u64| word.wrapping_sub(EACH * limit) & !word & (EACH << 7);
    let equal = |word: u64, byte: u8| below(word ^ (EACH * u64::from(byte)), 1);

    let (words, tail) = bytes.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(*word);
        let stops = equal(word, b'"') | equal(word, b'\\') | below(word, 0x20);
        if stops != 0 {
            return index * 8 + stops.trailing_zeros() as usize / 8;
        }
    }
    let plain = tail.iter().take_while(|byte| !matches!(byte, b'"' | b'\\' | ..0x20));
    words.len() * 8 + plain.count()
}

impl<'a> Deserializer<'a> for &mut Reader<'a> {
    type Error = GivenUp;

    #[inline]
    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, GivenUp> {
        match self.rest.as_bytes().first() {
            Some(b'"') if let Some(text) = self.plain_string() => visitor.visit_borrowed_str(text),
            Some(b'0'..=b'9') if let Some(number) = self.whole_number() => {
                visitor.visit_u64(number)
            }
            Some(b'n') if self.eat("null") => visitor.visit_unit(),
            Some(b'{') => self.deserialize_map(visitor),
            Some(b'[') => self.nested(["[", "]"], |items| visitor.visit_seq(items)),
            Some(b'"' | b'0'..=b'9' | b'-' | b't' | b'f') => {
                self.hand_over(|general| general.deserialize_any(visitor))
            }
            _ => Err(GivenUp),
        }
    }

    #[inline]
    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, GivenUp> {
        self.nested(["{", "}"], |items| visitor.visit_map(items))
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, GivenUp> {
        self.deserialize_map(visitor)
    }

    #[inline]
    fn deserialize_identifier<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, GivenUp> {
        visitor.visit_borrowed_str(self.plain_string().ok_or(GivenUp)?)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, GivenUp> {
        if self.eat("null") {
            visitor.visit_none()
        } else if self.rest.as_bytes().first().is_some_and(u8::is_ascii_whitespace) {
            // A null may follow.
            Err(GivenUp)
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        name: &str,
        visitor: V,
    ) -> Result<V::Value, GivenUp> {
        if name == UNREAD { visitor.visit_borrowed_str(self.skip()?) } else { Err(GivenUp) }
    }

    forward_to_deserialize_any! {
        <W: Visitor<'a>>
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        seq tuple tuple_struct enum ignored_any
    }
}

/// Those of an array or an object.
struct Items<'r, 'a> {
    reader: &'r mut Reader<'a>,
    is_first: bool,
}

impl Items<'_, '_> {
    #[inline]
    fn has_next(&mut self) -> bool {
        if mem::take(&mut self.is_first) {
            !matches!(self.reader.rest.as_bytes().first(), Some(b'}' | b']'))
        } else {
            self.reader.eat(",")
        }
    }
}

impl<'a> MapAccess<'a> for Items<'_, 'a> {
    type Error = GivenUp;

    #[inline]
    fn next_key_seed<K: DeserializeSeed<'a>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, GivenUp> {
        if !self.has_next() {
            return Ok(None);
        }
        let key = self.reader.plain_string().ok_or(GivenUp)?;
        self.reader.expect(":")?;
        seed.deserialize(BorrowedStrDeserializer::new(key)).map(Some)
    }

    #[inline]
    fn next_value_seed<V: DeserializeSeed<'a>>(&mut self, seed: V) -> Result<V::Value, GivenUp> {
        seed.deserialize(&mut *self.reader)
    }
}

impl<'a> SeqAccess<'a> for Items<'_, 'a> {
    type Error = GivenUp;

    #[inline]
    fn next_element_seed<T: DeserializeSeed<'a>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, GivenUp> {
        if self.has_next() { seed.deserialize(&mut *self.reader).map(Some) } else { Ok(None) }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    const SAMPLE: &str = concat!(
        r#"{"read":{"a":[0,10,-1,1.5,2e3,18446744073709551616,true,false,null,[],{}],"#,
        r#""né":"a text of ordinary length, é😀","c":"\"\\\n\u00e9","":""},"#,
        r#""unread":{"b":[1,{"c":"\ud83d"}], "d":1e999},"other":[{"e":null}],"last":null}"#,
    );

    #[derive(Debug, PartialEq, Deserialize)]
    struct Sample<'a> {
        read: Option<Value>,
        #[serde(borrow)]
        unread: Option<Unread<'a>>,
        #[serde(borrow)]
        last: Option<Unread<'a>>,
    }

    #[test]
    fn whatever_it_reads_serde_json_reads_the_same() {
        assert!(read::<Sample>(SAMPLE.as_bytes()).is_some());
        let mut random = fastrand::Rng::with_seed(1);
        let mut taken = 0;
        for _ in 0..50_000 {
            let mut json = SAMPLE.as_bytes().to_vec();
            for _ in 0..random.usize(1..3) {
                let at = random.usize(..json.len());
                let byte = *random.choice(b"\"\\{}[],: \n\x0c\x1f01-.enu\xc3").unwrap();
                match random.u8(..3) {
                    0 => json[at] = byte,
                    1 => json.insert(at, byte),
                    _ => drop(json.remove(at)),
                }
            }
            if let Some(short) = read::<Sample>(&json) {
                taken += 1;
                let json = str::from_utf8(&json).unwrap();
                assert_eq!(Some(short), serde_json::from_str(json).ok(), "{json}");
            }
        }
        assert!(taken > 5000, "the short cut was taken only {taken} times");
    }

    #[test]
    fn depth_takes_no_stack_and_matters_only_in_what_is_read() {
        let deep = "[".repeat(100_000) + &"]".repeat(100_000);
        assert_eq!(read::<Value>(deep.as_bytes()), None);
        let pair = format!("[{deep},1]");
        assert_eq!(read::<Vec<Unread>>(pair.as_bytes()), Some(vec![Unread(&deep), Unread("1")]));
    }
}
