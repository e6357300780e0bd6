//! The JSON of a subscribe answer.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::local::{
    bus::{Event, Topic},
    json,
};

const REGION: u8 = 1;

/// A cursor and the events that lead up to it.
pub(super) struct Answer<'a> {
    pub(super) cursor: i64,
    pub(super) events: Vec<(&'a Topic, Event)>,
    /// Whether envelopes say which entry of the subscription they matched.
    pub(super) name_matches: bool,
    /// By channel, for those that are heard through a group.
    pub(super) groups: &'a BTreeMap<String, String>,
}

#[derive(Serialize)]
struct Body {
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<u64>,
    t: Position,
}

#[derive(Serialize)]
struct Position {
    t: String,
    r: u8,
}

impl Position {
    fn at(timetoken: i64) -> Self {
        Self { t: timetoken.to_string(), r: REGION }
    }
}

#[derive(Serialize)]
struct Envelope<'a> {
    /// The shard and the flags mean nothing here, but some SDKs fail without them.
    a: &'static str,
    f: u8,
    #[serde(skip_serializing_if = "Option::is_none")]
    e: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    i: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    s: Option<u64>,
    p: Position,
    k: &'a str,
    c: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    cmt: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    b: Option<&'a str>,
}

impl Answer<'_> {
    /// `id` is that of the WebSocket request being answered.
    pub(super) fn render(&self, id: Option<u64>) -> serde_json::Result<String> {
        let envelope = |(topic, Event { timetoken, content, .. }): &(&Topic, Event)| {
            let envelope = Envelope {
                a: "1",
                f: 0,
                e: content.event_type.map(|event_type| event_type as u8),
                i: content.publisher.as_deref(),
                s: content.sequence,
                p: Position::at(*timetoken),
                k: &topic.keyset,
                c: &topic.channel,
                cmt: content.custom_type.as_deref(),
                b: self
                    .groups
                    .get(&topic.channel)
                    .or(self.name_matches.then_some(&topic.channel))
                    .map(String::as_str),
            };
            json::object_with(
                &envelope,
                [("u", content.meta.as_deref()), ("d", Some(&content.payload))],
            )
        };
        let envelopes: Vec<_> = self.events.iter().map(envelope).collect::<Result<_, _>>()?;
        json::object_with(
            &Body { id, t: Position::at(self.cursor) },
            [("m", Some(&json::array(&envelopes)))],
        )
    }
}
