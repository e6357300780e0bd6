//! Decodes subscribe answers.
//!
//! An event's kind comes from its envelope alone: anyone who can publish can imitate a payload.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{self, IgnoredAny, MapAccess},
};
use serde_json::value::RawValue;

use super::payload::{self, ObjectPayload};
use crate::{
    model::{Body, ChannelId, Event, Payload, Post, Result, Timetoken, UserId, json},
    transport::decode,
};

const MESSAGE: u64 = 0;
const SIGNAL: u64 = 1;
const OBJECT: u64 = 2;
const ACTION: u64 = 3;

/// The subscribe cursor. It is only ever echoed, never compared or derived from an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub(crate) struct Position {
    #[serde(rename = "t")]
    pub(crate) timetoken: Timetoken,
    #[serde(rename = "r", default)]
    pub(crate) region: Option<i64>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Answer {
    #[serde(rename = "t")]
    pub(crate) position: Position,
    /// `None` for an envelope that is of no use to us. Those still count towards a full buffer.
    #[serde(rename = "m", deserialize_with = "envelopes")]
    pub(crate) events: Vec<Option<Event>>,
}

#[derive(Deserialize)]
struct SplitAnswer {
    t: Position,
    m: Vec<Box<RawValue>>,
}

impl Answer {
    /// Decodes in one pass if it can, and otherwise envelope by envelope, skipping the bad ones.
    pub(crate) fn decode(body: &[u8]) -> Result<Self> {
        if let Some(answer) =
            std::str::from_utf8(body).ok().and_then(|text| serde_json::from_str(text).ok())
        {
            return Ok(answer);
        }
        let SplitAnswer { t: position, m } = decode(body)?;
        let events = m.iter().map(|raw| {
            let envelope = json::parse::<Envelope>(raw.get().as_bytes());
            envelope
                .inspect_err(|_| tracing::debug!("skipped an event that could not be decoded"))
                .ok()?
                .0
        });
        Ok(Self { position, events: events.collect() })
    }
}

fn envelopes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Option<Event>>, D::Error> {
    Ok(Vec::<Envelope>::deserialize(deserializer)?.into_iter().map(|envelope| envelope.0).collect())
}

struct Envelope(Option<Event>);

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "lowercase")]
enum EnvelopeKey {
    C,
    Cmt,
    D,
    E,
    I,
    P,
    U,
    #[serde(other)]
    Unknown,
}

impl<'de> Deserialize<'de> for Envelope {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(EnvelopeVisitor)
    }
}

struct EnvelopeVisitor;

impl<'de> de::Visitor<'de> for EnvelopeVisitor {
    type Value = Envelope;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an envelope")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Envelope, A::Error> {
        let (mut kind, mut channel, mut stamp) = (MESSAGE, None::<ChannelId>, None::<Position>);
        let (mut object, mut data, mut publisher, mut meta) =
            (None, None::<Payload>, None::<UserId>, None::<&RawValue>);
        let mut custom_type = None;
        while let Some(key) = map.next_key()? {
            match key {
                EnvelopeKey::C => channel = map.next_value()?,
                EnvelopeKey::Cmt => custom_type = map.next_value()?,
                // The service writes `e` before `d`, which saves reading an object event twice.
                EnvelopeKey::D if kind == OBJECT => {
                    object = map.next_value::<ObjectPayload>()?.into_body();
                }
                EnvelopeKey::D => data = Some(map.next_value()?),
                // Like a timetoken, it comes as a number or as a string.
                EnvelopeKey::E => {
                    kind =
                        map.next_value::<Option<Timetoken>>()?.map_or(MESSAGE, Timetoken::as_u64);
                }
                EnvelopeKey::I => publisher = map.next_value()?,
                EnvelopeKey::P => stamp = map.next_value()?,
                EnvelopeKey::U => meta = map.next_value()?,
                EnvelopeKey::Unknown => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        let Some((channel, stamp)) = channel.zip(stamp) else { return Ok(Envelope(None)) };
        let body = match (kind, data) {
            (OBJECT, None) => object,
            (OBJECT, Some(data)) => payload::object(data.into_value()),
            (ACTION, Some(data)) => payload::action(data.into_value(), publisher),
            (MESSAGE, Some(data)) if channel.is_presence() => payload::presence(data.into_value()),
            (MESSAGE | SIGNAL, Some(data)) => {
                let post =
                    Post { custom_type, ..Post::new(stamp.timetoken, publisher, data, meta) };
                Some(if kind == MESSAGE { Body::Message } else { Body::Signal }(post.into()))
            }
            _ => None,
        };
        Ok(Envelope(body.map(|body| Event { channel, timetoken: stamp.timetoken, body })))
    }
}
