//! Decodes subscribe answers.
//!
//! An event's kind comes from its envelope alone: anyone who can publish can imitate a payload.

use std::{fmt, sync::Arc};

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
            let envelope = json::parse::<Envelope<false>>(raw.get().as_bytes());
            envelope
                .inspect_err(|_| tracing::debug!("skipped an event that could not be decoded"))
                .ok()?
                .0
        });
        Ok(Self { position, events: events.collect() })
    }
}

fn envelopes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Option<Event>>, D::Error> {
    Ok(Vec::<Envelope<true>>::deserialize(deserializer)?
        .into_iter()
        .map(|envelope| envelope.0)
        .collect())
}

/// A hasty one parses what looks like a message where it stands, and fails if that was wrong.
struct Envelope<const IS_HASTY: bool>(Option<Event>);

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

impl<'de, const IS_HASTY: bool> Deserialize<'de> for Envelope<IS_HASTY> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(EnvelopeVisitor)
    }
}

struct EnvelopeVisitor<const IS_HASTY: bool>;

impl<'de, const IS_HASTY: bool> de::Visitor<'de> for EnvelopeVisitor<IS_HASTY> {
    type Value = Envelope<IS_HASTY>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an envelope")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let (mut kind, mut channel, mut stamp) = (MESSAGE, None::<ChannelId>, None::<Position>);
        let (mut object, mut parsed, mut raw) = (None, None::<Payload>, None::<&RawValue>);
        let (mut publisher, mut meta, mut custom_type) = (None::<UserId>, None::<&RawValue>, None);
        while let Some(key) = map.next_key()? {
            match key {
                EnvelopeKey::C => channel = map.next_value()?,
                EnvelopeKey::Cmt => custom_type = map.next_value()?,
                // The service writes `e` before `d`, which saves reading an object event twice.
                EnvelopeKey::D if kind == OBJECT => {
                    object = map.next_value::<ObjectPayload>()?.into_body();
                }
                EnvelopeKey::D
                    if IS_HASTY
                        && kind == MESSAGE
                        && channel.as_ref().is_some_and(|channel| !channel.is_presence()) =>
                {
                    parsed = Some(map.next_value()?);
                }
                EnvelopeKey::D => raw = Some(map.next_value()?),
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
        let post = |payload, publisher| {
            Arc::new(Post { custom_type, ..Post::new(stamp.timetoken, publisher, payload, meta) })
        };
        let body = match (kind, parsed, raw) {
            (MESSAGE, Some(payload), _) => Some(Body::Message(post(payload, publisher))),
            (_, Some(_), _) => return Err(de::Error::custom("the kind came after the payload")),
            (OBJECT, _, None) => object,
            (OBJECT, _, Some(raw)) => payload::object(raw),
            (MESSAGE, _, Some(raw)) if channel.is_presence() => payload::presence(raw),
            (MESSAGE, _, Some(raw)) => Some(Body::Message(post(Payload::parse(raw), publisher))),
            (SIGNAL, _, Some(raw)) => Some(Body::Signal(post(Payload::parse(raw), publisher))),
            (ACTION, _, Some(raw)) => payload::action(raw, publisher),
            _ => None,
        };
        Ok(Envelope(body.map(|body| Event { channel, timetoken: stamp.timetoken, body })))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn only_body(fields: &str) -> Body {
        let answer = format!(r#"{{"t":{{"t":"1"}},"m":[{{"p":{{"t":"1"}},{fields}}}]}}"#);
        Answer::decode(answer.as_bytes()).unwrap().events.remove(0).expect(fields).body
    }

    #[test]
    fn neither_the_order_of_keys_nor_an_odd_payload_loses_an_event() {
        assert!(matches!(only_body(r#""c":"a","d":"hi","e":1"#), Body::Signal(_)));
        assert!(matches!(only_body(r#""d":"hi","c":"a""#), Body::Message(_)));
        let join = r#""c":"a-pnpres","d":{"action":"join","uuid":"u","data":1e999}"#;
        assert!(matches!(only_body(join), Body::Presence(_)));
        let (opening, closing) = ("[".repeat(126), "]".repeat(126));
        let deep = only_body(&format!(r#""c":"a","d":{{"text":"hi","x":{opening}{closing}}}"#));
        assert!(matches!(deep, Body::Message(post) if post.payload["text"] == "hi"));
    }
}
