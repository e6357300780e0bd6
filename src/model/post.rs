//! Published messages and the actions on them.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, value::RawValue};
use smol_str::{SmolStr, ToSmolStr};

use super::{Payload, Timetoken, Upload, UserId, json};

/// The `meta` key under which a send carries an id of its own, by which a repeat is recognised.
pub(crate) const SEND_ID_KEY: &str = "pubnubChatSendId";

/// What is published.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Content {
    pub(crate) payload: Value,
    pub(crate) meta: Option<Value>,
    pub(crate) options: SendOptions,
    /// They are uploaded first, and then listed in the payload.
    pub(crate) uploads: Vec<Upload>,
}

impl Content {
    pub(crate) fn new(payload: Value) -> Self {
        Self { payload, meta: None, options: SendOptions::default(), uploads: Vec::new() }
    }

    pub(crate) fn with_files(&self, files: Vec<Value>) -> Self {
        let mut content = self.clone();
        if let Some(payload) = content.payload.as_object_mut().filter(|_| !files.is_empty()) {
            payload.insert("files".to_owned(), files.into());
        }
        content
    }
}

/// Whatever else goes with a message. Its JSON is part of the outbox's format.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SendOptions {
    pub(crate) ttl_hours: Option<u32>,
    /// Overrides the keyset's choice.
    pub(crate) store: Option<bool>,
    pub(crate) custom_type: Option<SmolStr>,
    /// Who is told of it once it is out.
    pub(crate) mentions: Vec<UserId>,
    /// Its channel is a thread that may not exist yet.
    pub(crate) starts_thread: bool,
    /// The first gap that the rate limiter leaves after it.
    pub(crate) gap: Option<Duration>,
    /// The keys that make the service push it, and its mentions.
    pub(crate) push: Option<Map<String, Value>>,
}

/// How a message's text came, as a client with a cipher key sees it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Encryption {
    /// It came in clear. Without a cipher key, every message is taken to.
    #[default]
    Clear,
    /// It came encrypted with this client's key.
    Decrypted,
    /// It came encrypted with another key, or damaged. Its text is empty.
    Undecryptable,
}

/// Anything published to a channel, whatever its payload means.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Post {
    pub(crate) timetoken: Timetoken,
    pub(crate) publisher: Option<UserId>,
    #[serde(serialize_with = "without_file_urls")]
    pub(crate) payload: Payload,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) encryption: Encryption,
    /// Without the send id.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) meta: Option<Value>,
    /// The same for every copy of one send. See [`send_key`].
    pub(crate) send_key: Option<SmolStr>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) custom_type: Option<SmolStr>,
    /// Oldest first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) actions: Vec<Action>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Action {
    #[serde(rename = "actionTimetoken")]
    pub(crate) timetoken: Timetoken,
    #[serde(rename = "messageTimetoken")]
    pub(crate) message: Timetoken,
    #[serde(rename = "type")]
    pub(crate) kind: SmolStr,
    pub(crate) value: SmolStr,
    #[serde(rename = "uuid")]
    pub(crate) user: Option<UserId>,
    #[serde(default)]
    pub(crate) encryption: Encryption,
}

impl Post {
    pub(crate) fn new(
        timetoken: Timetoken,
        publisher: Option<UserId>,
        payload: Payload,
        meta: Option<&RawValue>,
    ) -> Self {
        let key_for = |id: &str| {
            let publisher = publisher.as_ref().filter(|_| id.len() <= 64 && !id.contains('/'))?;
            Some(send_key(id, publisher))
        };
        let (send_key, meta) = match meta.map(RawValue::get) {
            None => (None, None),
            Some(text) if let Some(id) = lone_send_id(text) => (key_for(id), None),
            Some(text) => {
                // History writes a missing `meta` as an empty string.
                let mut meta = json::parse(text.as_bytes()).ok().filter(Value::is_object);
                (take_send_id(&mut meta).and_then(|id| key_for(id.as_str()?)), meta)
            }
        };
        Self {
            send_key,
            timetoken,
            publisher,
            payload,
            meta,
            custom_type: None,
            encryption: Encryption::Clear,
            actions: Vec::new(),
        }
    }

    /// Names its row in a list, before and after it is sent.
    pub(crate) fn row_key(&self) -> SmolStr {
        self.send_key.clone().unwrap_or_else(|| self.timetoken.to_smolstr())
    }

    /// Adds or removes `action`, and says whether that changed anything.
    pub(crate) fn apply(&mut self, added: bool, action: &Action) -> bool {
        match (self.actions.binary_search_by_key(&action.timetoken, |held| held.timetoken), added) {
            (Err(at), true) => self.actions.insert(at, action.clone()),
            (Ok(at), false) => drop(self.actions.remove(at)),
            _ => return false,
        }
        true
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// For the cache. A file's URL is never used, and holds a key and perhaps its sender's token.
fn without_file_urls<S: serde::Serializer>(
    payload: &Payload,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    if payload["files"].as_array().is_none_or(Vec::is_empty) {
        return payload.serialize(serializer);
    }
    let mut payload = payload.clone().into_value();
    for file in
        payload["files"].as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut)
    {
        file.remove("url");
    }
    payload.serialize(serializer)
}

/// Includes the publisher, so that nobody can pass a message off as a repeat of another's.
pub(crate) fn send_key(id: &str, publisher: &UserId) -> SmolStr {
    [id, "/", publisher.as_str()].concat().into()
}

/// Most `meta` holds nothing else, and is then spared a parse.
fn lone_send_id(meta: &str) -> Option<&str> {
    let rest = meta.strip_prefix("{\"")?.strip_prefix(SEND_ID_KEY)?;
    let id = rest.strip_prefix("\":\"")?.strip_suffix("\"}")?;
    memchr::memchr2(b'"', b'\\', id.as_bytes()).is_none().then_some(id)
}

fn take_send_id(meta: &mut Option<Value>) -> Option<Value> {
    let keys = meta.as_mut()?.as_object_mut()?;
    let id = keys.remove(SEND_ID_KEY)?;
    if keys.is_empty() {
        *meta = None;
    }
    Some(id)
}
