//! Published messages and the actions on them.

use serde::Deserialize;
use serde_json::{Value, value::RawValue};
use smol_str::SmolStr;

use super::{Timetoken, UserId, json};

/// Anything published to a channel, whatever its payload means.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Post {
    pub(crate) timetoken: Timetoken,
    pub(crate) publisher: Option<UserId>,
    pub(crate) payload: Value,
    pub(crate) meta: Option<Value>,
    /// Oldest first.
    pub(crate) actions: Vec<Action>,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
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
        let meta = meta.and_then(parse).filter(Value::is_object);
        Self {
            timetoken,
            publisher,
            payload: payload.and_then(parse).unwrap_or_default(),
            meta,
            actions: Vec::new(),
        }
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
