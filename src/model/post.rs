//! Published messages and the actions on them.

use std::time::Duration;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, value::RawValue};
use smol_str::{SmolStr, ToSmolStr};

use super::{Timetoken, Upload, UserId, json};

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
    pub(crate) payload: Value,
    pub(crate) encryption: Encryption,
    /// Without the send id.
    pub(crate) meta: Option<Value>,
    /// The same for every copy of one send. See [`send_key`].
    pub(crate) send_key: Option<SmolStr>,
    pub(crate) custom_type: Option<SmolStr>,
    /// Oldest first.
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
    /// A payload nested too deeply to parse reads as null, which no convention gives a meaning.
    pub(crate) fn parse(
        timetoken: Timetoken,
        publisher: Option<UserId>,
        payload: Option<&RawValue>,
        meta: Option<&RawValue>,
    ) -> Self {
        let parse = |raw: &RawValue| json::parse::<Value>(raw.get().as_bytes()).ok();
        // History writes a missing `meta` as an empty string.
        let mut meta = meta.and_then(parse).filter(Value::is_object);
        let send_key = take_send_id(&mut meta)
            .zip(publisher.as_ref())
            .map(|(id, publisher)| send_key(&id, publisher));
        Self {
            send_key,
            timetoken,
            publisher,
            payload: payload.and_then(parse).unwrap_or_default(),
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

/// For the cache. A file's URL is never used, and holds a key and perhaps its sender's token.
fn without_file_urls<S: serde::Serializer>(
    payload: &Value,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    if payload["files"].as_array().is_none_or(Vec::is_empty) {
        return payload.serialize(serializer);
    }
    let mut payload = payload.clone();
    for file in
        payload["files"].as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut)
    {
        file.remove("url");
    }
    payload.serialize(serializer)
}

/// Includes the publisher, so that nobody can pass a message off as a repeat of another's.
pub(crate) fn send_key(id: &str, publisher: &UserId) -> SmolStr {
    smol_str::format_smolstr!("{id}/{publisher}")
}

fn take_send_id(meta: &mut Option<Value>) -> Option<String> {
    let keys = meta.as_mut()?.as_object_mut()?;
    let id = keys.remove(SEND_ID_KEY)?;
    if keys.is_empty() {
        *meta = None;
    }
    match id {
        Value::String(id) if id.len() <= 64 && !id.contains('/') => Some(id),
        _ => None,
    }
}

/// Keeps the earliest copy of each send. `posts` are oldest first.
pub(crate) fn drop_repeats(posts: &mut Vec<Post>) {
    let mut seen = HashSet::default();
    posts.retain(|post| post.send_key.clone().is_none_or(|key| seen.insert(key)));
}
