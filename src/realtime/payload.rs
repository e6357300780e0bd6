//! The payloads that the service itself publishes.

use serde::Deserialize;
use smol_str::SmolStr;

use crate::{
    codec::RawAction,
    model::{Body, Change, ChannelId, IdOnly, Key, PresenceChange, Row, UserId, json},
};

#[derive(Deserialize)]
pub(super) struct ObjectPayload {
    version: Version,
    event: Verb,
    #[serde(rename = "type")]
    subject: Subject,
    data: Row<IdOnly>,
}

#[derive(Deserialize, PartialEq)]
#[serde(field_identifier)]
enum Version {
    #[serde(rename = "1.0")]
    Retired,
    #[serde(other)]
    Current,
}

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "lowercase")]
enum Verb {
    Set,
    Delete,
    Added,
    Removed,
    #[serde(other)]
    Unknown,
}

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "lowercase")]
enum Subject {
    Uuid,
    Channel,
    Membership,
    #[serde(other)]
    Unknown,
}

impl ObjectPayload {
    pub(super) fn into_body(self) -> Option<Body> {
        let Row { id, patch, user, channel } = self.data;
        let key = match self.subject {
            Subject::Uuid => Key::User(UserId(id?)),
            Subject::Channel => Key::Channel(ChannelId(id?)),
            Subject::Membership => Key::Membership(UserId(user?.id), ChannelId(channel?.id)),
            Subject::Unknown => return None,
        };
        match self.event {
            _ if self.version == Version::Retired => None,
            Verb::Set => Some(Body::Object(key, Change::Set(patch))),
            Verb::Delete => Some(Body::Object(key, Change::Delete)),
            _ => None,
        }
    }
}

pub(super) fn object(raw: &str) -> Option<Body> {
    json::parse::<ObjectPayload>(raw.as_bytes()).ok()?.into_body()
}

#[derive(Deserialize)]
struct ActionPayload {
    event: Verb,
    data: RawAction,
}

/// Also says whether it was added. The actor is named only by the envelope.
pub(super) fn action(raw: &str, actor: Option<UserId>) -> Option<(bool, RawAction)> {
    let ActionPayload { event, data } = json::parse(raw.as_bytes()).ok()?;
    let action = RawAction { user: actor, ..data };
    match event {
        Verb::Added => Some((true, action)),
        Verb::Removed => Some((false, action)),
        _ => None,
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct PresencePayload {
    action: SmolStr,
    uuid: Option<UserId>,
    join: Vec<UserId>,
    leave: Vec<UserId>,
    timeout: Vec<UserId>,
    here_now_refresh: bool,
    occupancy: Option<usize>,
}

pub(super) fn presence(raw: &str) -> Option<Body> {
    let event: PresencePayload = json::parse(raw.as_bytes()).ok()?;
    let (joined, left) = match event.action.as_str() {
        "join" | "state-change" => (vec![event.uuid?], Vec::new()),
        "leave" | "timeout" => (Vec::new(), vec![event.uuid?]),
        "interval" => (event.join, [event.leave, event.timeout].concat()),
        _ => return None,
    };
    Some(Body::Presence(if event.here_now_refresh {
        PresenceChange::Unknown
    } else if joined.is_empty() && left.is_empty() {
        event.occupancy.map_or(PresenceChange::Unknown, PresenceChange::HeadCount)
    } else {
        PresenceChange::Moves { joined, left }
    }))
}
