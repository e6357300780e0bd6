//! The service's two clocks.

use std::{
    fmt,
    num::NonZeroU64,
    str::FromStr,
    time::{Duration, SystemTime},
};

#[cfg(not(target_family = "wasm"))]
use jiff::{
    Timestamp,
    civil::{Date, DateTime},
    tz::Offset,
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{Error, compact};

const TICKS_PER_SECOND: u64 = 10_000_000;

/// A moment on PubNub's clock, in 100 ns units since the Unix epoch. It also identifies a message.
///
/// It serializes as a string, because its 17 digits do not survive a JSON number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Timetoken(pub(crate) u64);

impl Timetoken {
    /// The number of 100 ns units since the Unix epoch.
    pub fn as_u64(self) -> u64 {
        self.0
    }

    /// The same moment as a system time.
    pub fn to_system_time(self) -> SystemTime {
        let since_epoch = Duration::from_secs(self.0 / TICKS_PER_SECOND)
            + Duration::from_nanos(self.0 % TICKS_PER_SECOND * 100);
        SystemTime::UNIX_EPOCH.checked_add(since_epoch).unwrap_or(SystemTime::UNIX_EPOCH)
    }

    pub(crate) fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    pub(crate) fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    pub(crate) fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(u64::try_from(span.as_nanos() / 100).unwrap_or(u64::MAX)))
    }

    pub(crate) fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(span.as_nanos() / 100).unwrap_or(u64::MAX)))
    }

    pub(crate) fn stamp(self) -> Stamp {
        Stamp::from_micros(i64::try_from(self.0 / 10).unwrap_or(i64::MAX))
    }
}

impl From<u64> for Timetoken {
    fn from(ticks: u64) -> Self {
        Self(ticks)
    }
}

/// A time before 1970 gives zero.
impl From<SystemTime> for Timetoken {
    fn from(time: SystemTime) -> Self {
        Self(0).plus(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
    }
}

impl FromStr for Timetoken {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let invalid = |_| Error::invalid("timetoken", format!("{text:?} is not a whole number"));
        text.parse().map(Self).map_err(invalid)
    }
}

impl fmt::Display for Timetoken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for Timetoken {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timetoken {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;

        impl de::Visitor<'_> for Visitor {
            type Value = Timetoken;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a whole number, bare or in a string")
            }

            fn visit_u64<E>(self, ticks: u64) -> Result<Timetoken, E> {
                Ok(Timetoken(ticks))
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Timetoken, E> {
                compact::number(text)
                    .map_or_else(|| text.parse(), Ok)
                    .map(Timetoken)
                    .map_err(E::custom)
            }
        }

        deserializer.deserialize_any(Visitor)
    }
}

/// An object's `updated`, in microseconds since the Unix epoch.
///
/// Events carry nanoseconds that REST answers cut off, so only microseconds can be compared.
/// Inside, it counts from `i64::MIN` and is never zero, so an `Option` of it takes no more room.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Stamp(NonZeroU64);

#[cfg(not(target_family = "wasm"))]
impl Stamp {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        Self::parse_usual(text.as_bytes()).or_else(|| Self::parse_any(text))
    }

    /// Only `2026-01-31T23:59:59.123Z`, with any number of decimals. The general parser took a
    /// tenth of the time of reading a page of members.
    fn parse_usual(text: &[u8]) -> Option<Self> {
        let (head, [b'.', decimals @ .., b'Z']) = text.split_first_chunk::<19>()? else {
            return None;
        };
        let fits = |(byte, shape): (&u8, &u8)| match shape {
            b'0' => byte.is_ascii_digit(),
            _ => byte == shape,
        };
        if !head.iter().zip(b"0000-00-00T00:00:00").all(fits)
            || !(1..=9).contains(&decimals.len())
            || !decimals.iter().all(u8::is_ascii_digit)
        {
            return None;
        }
        let pair = |at: usize| (head[at] - b'0') * 10 + (head[at + 1] - b'0');
        let year = i16::from(pair(0)) * 100 + i16::from(pair(2));
        let (hour, minute, second) = (pair(11), pair(14), pair(17));
        if !(1970..9999).contains(&year) || hour > 23 || minute > 59 || second > 59 {
            return None;
        }
        let day = Date::new(year, pair(5).cast_signed(), pair(8).cast_signed()).ok()?;
        let seconds = day.duration_since(const { Date::constant(1970, 1, 1) }).as_secs()
            + (i64::from(hour) * 60 + i64::from(minute)) * 60
            + i64::from(second);
        let decimal = |at: usize| decimals.get(at).map_or(0, |digit| i64::from(digit - b'0'));
        Some(Self::from_micros((0..6).fold(seconds, |count, at| count * 10 + decimal(at))))
    }

    fn parse_any(text: &str) -> Option<Self> {
        let without_zone = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
        let instant = text.parse::<Timestamp>().ok().or_else(without_zone)?;
        Some(Self::from_micros(instant.as_microsecond()))
    }

    pub(crate) fn to_timestamp(self) -> Option<Timestamp> {
        Timestamp::from_microsecond(self.micros()).ok()
    }
}

/// `jiff` would add 30 kB to a page, most of it the wording of errors. The service writes only UTC.
#[cfg(target_family = "wasm")]
impl Stamp {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        Some(Timetoken::from(humantime::parse_rfc3339_weak(text).ok()?).stamp())
    }

    pub(crate) fn to_timestamp(self) -> Option<humantime::Timestamp> {
        /// It can write no time before 1970, nor from the year 10000 on.
        const WRITABLE: std::ops::Range<i64> = 0..253_402_300_800_000_000;
        self.to_system_time().filter(|_| WRITABLE.contains(&self.micros())).map(Into::into)
    }
}

impl Stamp {
    pub(crate) const NEVER: Self = Self(NonZeroU64::MIN);

    pub(crate) fn from_micros(micros: i64) -> Self {
        NonZeroU64::new(micros.abs_diff(i64::MIN)).map_or(Self::NEVER, Self)
    }

    pub(crate) fn micros(self) -> i64 {
        i64::MIN.wrapping_add_unsigned(self.0.get())
    }

    pub(crate) fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(span.as_micros()).unwrap_or(u64::MAX)))
    }

    pub(crate) fn timetoken(self) -> Timetoken {
        Timetoken(u64::try_from(self.micros()).unwrap_or(0).saturating_mul(10))
    }

    pub(crate) fn to_system_time(self) -> Option<SystemTime> {
        let distance = Duration::from_micros(self.micros().unsigned_abs());
        if self.micros() < 0 {
            SystemTime::UNIX_EPOCH.checked_sub(distance)
        } else {
            SystemTime::UNIX_EPOCH.checked_add(distance)
        }
    }
}

impl fmt::Debug for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Stamp").field(&self.micros()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_cut_agrees_with_the_general_parser() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut taken = 0;
        for _ in 0..50_000 {
            let mut text = b"2024-02-29T23:59:59.".to_vec();
            text.extend((0..random.usize(..12)).map(|_| random.u8(b'0'..=b'9')).chain(*b"Z"));
            for _ in 0..random.usize(..3) {
                let at = random.usize(..text.len());
                text[at] = *random.choice(b"0123456789-+:. TZ").unwrap();
            }
            taken += usize::from(Stamp::parse_usual(&text).is_some());
            let text = String::from_utf8(text).unwrap();
            assert_eq!(Stamp::parse(&text), Stamp::parse_any(&text), "{text}");
        }
        assert!(taken > 10_000, "the short cut was taken only {taken} times");
    }

    #[test]
    fn every_spelling_of_updated_is_cut_to_microseconds() {
        for (text, micros) in [
            ("1970-01-01T00:00:01Z", 1_000_000),
            ("1970-01-01T00:00:01.5Z", 1_500_000),
            ("1970-01-01T00:00:01.518111", 1_518_111),
            ("1970-01-01T00:00:01.518111979Z", 1_518_111),
        ] {
            assert_eq!(Stamp::parse(text), Some(Stamp::from_micros(micros)), "{text}");
        }
        assert_eq!(Stamp::parse("yesterday"), None);
    }

    #[test]
    fn timetokens_keep_all_seventeen_digits() {
        for json in ["17900000000000001", "\"17900000000000001\""] {
            let timetoken: Timetoken = serde_json::from_str(json).unwrap();
            assert_eq!(serde_json::to_string(&timetoken).unwrap(), "\"17900000000000001\"");
        }
    }
}
