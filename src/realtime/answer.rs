//! Decodes subscribe answers.
//!
//! An event's kind comes from its envelope alone: anyone who can publish can imitate a payload.

use std::{fmt, sync::Arc};

use serde::{
    Deserialize, Deserializer,
    de::{self, IgnoredAny, MapAccess},
};
use serde_json::value::RawValue;
use smol_str::SmolStr;

use super::payload::{self, ObjectPayload};
use crate::{
    codec::{Codec, Raw},
    model::{
        Body, ChannelId, Event, Result, Timetoken, UserId,
        compact::{self, Unread},
        json,
    },
    transport::decode,
};

const MESSAGE: u64 = 0;
const SIGNAL: u64 = 1;
const OBJECT: u64 = 2;
const ACTION: u64 = 3;

/// The subscribe cursor. It is only ever echoed, never compared or derived from an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub(crate) struct SubscribeCursor {
    #[serde(rename = "t")]
    pub(crate) timetoken: Timetoken,
    #[serde(rename = "r", default)]
    pub(crate) region: Option<i64>,
}

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) cursor: SubscribeCursor,
    /// `None` for an envelope that is of no use to us. Those still count towards a full buffer.
    pub(crate) events: Vec<Option<Event>>,
}

#[derive(Deserialize)]
struct Wire<M> {
    t: SubscribeCursor,
    m: Vec<M>,
}

impl Answer {
    /// Decodes in one pass if it can, and otherwise envelope by envelope, skipping the bad ones.
    pub(crate) fn decode(body: &[u8], codec: &Codec) -> Result<Self> {
        let general = || serde_json::from_str(str::from_utf8(body).ok()?).ok();
        if let Some(Wire::<Envelope> { t: cursor, m }) = compact::read(body).or_else(general) {
            return Ok(Self {
                cursor,
                events: m.into_iter().map(|envelope| envelope.open(codec)).collect(),
            });
        }
        let Wire::<Box<RawValue>> { t: cursor, m } = decode(body)?;
        let events = m.iter().map(|raw| {
            serde_json::from_str::<Envelope>(&json::mend(raw.get()))
                .inspect_err(|_| tracing::debug!("skipped an event that could not be decoded"))
                .ok()?
                .open(codec)
        });
        Ok(Self { cursor, events: events.collect() })
    }
}

/// What strangers wrote stays text here, for the codec to read.
#[derive(Default)]
struct Envelope<'a> {
    kind: u64,
    channel: Option<ChannelId>,
    stamp: Option<SubscribeCursor>,
    publisher: Option<UserId>,
    custom_type: Option<SmolStr>,
    meta: Option<Unread<'a>>,
    payload: Option<Unread<'a>>,
    /// In place of `payload`, if it was read where it stood.
    object: Option<Body>,
}

impl Envelope<'_> {
    fn open(self, codec: &Codec) -> Option<Event> {
        let (channel, timetoken) = (self.channel?, self.stamp?.timetoken);
        let Some(Unread(payload)) = self.payload else {
            return self.object.map(|body| Event { channel, timetoken, body });
        };
        let raw = Raw {
            timetoken,
            publisher: self.publisher,
            payload,
            meta: self.meta.map(|meta| meta.0),
            custom_type: self.custom_type,
        };
        let body = match self.kind {
            OBJECT => payload::object(payload)?,
            // The service's own presence events have no publisher.
            MESSAGE if channel.is_presence() => {
                raw.publisher.is_none().then(|| payload::presence(payload))??
            }
            MESSAGE => Body::Message(Arc::new(codec.decode(&channel, raw))),
            SIGNAL => Body::Signal(Arc::new(codec.decode_signal(&channel, raw))),
            ACTION => {
                let (added, action) = payload::action(payload, raw.publisher)?;
                Body::Action { added, action: codec.decode_action(&channel, action)? }
            }
            _ => return None,
        };
        Some(Event { channel, timetoken, body })
    }
}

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

impl<'de> Deserialize<'de> for Envelope<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(EnvelopeVisitor)
    }
}

struct EnvelopeVisitor;

impl<'de> de::Visitor<'de> for EnvelopeVisitor {
    type Value = Envelope<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an envelope")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut envelope = Envelope::default();
        while let Some(key) = map.next_key()? {
            match key {
                EnvelopeKey::C => envelope.channel = map.next_value()?,
                EnvelopeKey::Cmt => envelope.custom_type = map.next_value()?,
                // The service writes `e` before `d`, which saves reading an object event twice.
                EnvelopeKey::D if envelope.kind == OBJECT => {
                    envelope.object = map.next_value::<ObjectPayload>()?.into_body();
                }
                EnvelopeKey::D => envelope.payload = Some(map.next_value()?),
                // Like a timetoken, it comes as a number or as a string.
                EnvelopeKey::E => {
                    envelope.kind =
                        map.next_value::<Option<Timetoken>>()?.map_or(MESSAGE, Timetoken::as_u64);
                }
                EnvelopeKey::I => envelope.publisher = map.next_value()?,
                EnvelopeKey::P => envelope.stamp = map.next_value()?,
                EnvelopeKey::U => envelope.meta = map.next_value()?,
                EnvelopeKey::Unknown => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(envelope)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    fn only_body(fields: &str) -> Option<Body> {
        let answer = format!(r#"{{"t":{{"t":"1"}},"m":[{{"p":{{"t":"1"}},{fields}}}]}}"#);
        let codec = Codec::new(&Config::new("unused", "me"));
        Some(Answer::decode(answer.as_bytes(), &codec).unwrap().events.remove(0)?.body)
    }

    #[test]
    fn neither_the_order_of_keys_nor_an_odd_payload_loses_an_event() {
        assert!(matches!(only_body(r#""c":"a","d":"hi","e":1"#), Some(Body::Signal(_))));
        assert!(matches!(only_body(r#""d":"hi","c":"a""#), Some(Body::Message(_))));
        assert!(matches!(only_body(r#""d":"hi","c":"a","i":"\ud83d""#), Some(Body::Message(_))));
        let (opening, closing) = ("[".repeat(126), "]".repeat(126));
        let deep = only_body(&format!(r#""c":"a","d":{{"text":"hi","x":{opening}{closing}}}"#));
        assert!(matches!(deep, Some(Body::Message(post)) if post.text().unwrap().markup == "hi"));
    }

    #[test]
    fn presence_comes_from_the_service_alone_whatever_its_state() {
        let join = r#""c":"a-pnpres","d":{"action":"join","uuid":"u","data":{"x":1e999}}"#;
        assert!(matches!(only_body(join), Some(Body::Presence(_))));
        assert!(only_body(&format!(r#"{join},"i":"eve""#)).is_none());
    }
}
