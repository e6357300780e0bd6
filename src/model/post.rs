//! Published messages and the actions on them.

use std::time::Duration;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smol_str::{SmolStr, ToSmolStr};

use super::{ChannelId, Intent, Json, ListedFile, Payload, Text, Timetoken, Upload, UserId};

/// Of one user's actions of one kind on a message, only so many of the newest are held.
const MOST_ACTIONS: usize = 100;
/// And only as many as take this much room.
const MOST_ACTION_BYTES: usize = 128 << 10;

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

    /// A null stands for a file that was left out.
    pub(crate) fn with_files(&self, mut files: Vec<Value>) -> Self {
        files.retain(|entry| !entry.is_null());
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
    /// The revision of the saved draft that it takes the place of.
    #[serde(skip)]
    pub(crate) ends_draft: Option<i64>,
    /// The first gap that the rate limiter leaves after it.
    pub(crate) gap: Option<Duration>,
    /// The keys that make the service push it, and its mentions.
    pub(crate) push: Option<Map<String, Value>>,
    /// The push is a publish of its own, once the message is out.
    pub(crate) pushes_apart: bool,
    /// The name of the push's channel has yet to be read.
    pub(crate) push_lacks_name: bool,
    /// The files that a forward copies to its own channel, each with the channel that holds it.
    pub(crate) copies: Vec<(ChannelId, ListedFile)>,
    /// Set for a change, which has no payload to publish.
    pub(crate) intent: Option<Intent>,
    /// The change that would put things back as they were, if that is known.
    pub(crate) undone_by: Option<Intent>,
    /// The value of an edit that is to follow, since the message may be out already.
    pub(crate) rewording: Option<String>,
}

impl SendOptions {
    pub(crate) fn of_change(intent: Intent, undone_by: Option<Intent>) -> Self {
        Self { intent: Some(intent), undone_by, ..Self::default() }
    }
}

/// How a message's text came, as a client with a cipher key sees it.
///
/// A message that came in clear, or that cannot be decrypted, keeps its place in every list. An
/// edited message is marked according to how its edit came. Custom events are marked too, but
/// quotes, mentions, invitations and reports are not.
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

/// Anything published to a channel. Only its time and, under tokens, its publisher are facts.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Post {
    pub(crate) timetoken: Timetoken,
    pub(crate) publisher: Option<UserId>,
    pub(crate) payload: Payload,
    /// The whole payload, unless it is only a message. The cache holds no events.
    #[serde(skip)]
    pub(crate) event: Option<RawEvent>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) encryption: Encryption,
    /// Without the send id.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) meta: Option<Json>,
    /// The same for the copies of one send, and for the notices of one mention.
    pub(crate) send_key: Option<SmolStr>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) custom_type: Option<SmolStr>,
    /// Oldest first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) actions: Vec<Action>,
}

/// A payload for the app to read as a type of its own.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct RawEvent {
    pub(crate) json: Json,
    /// It is an object, and neither one of the chat's own events nor only a push notification.
    pub(crate) is_custom: bool,
}

/// The actions that the chat knows. The codec drops any other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum ActionKind {
    Edit,
    Delete,
    Reaction,
    /// Marks a message as having a thread.
    Thread,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Action {
    pub(crate) timetoken: Timetoken,
    pub(crate) message: Timetoken,
    pub(crate) kind: ActionKind,
    pub(crate) value: SmolStr,
    pub(crate) user: Option<UserId>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) encryption: Encryption,
    /// It is an edit with a link to this client's user.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) mentions_me: bool,
    /// Where the links of an edit begin, if it says.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) link_starts: Option<Box<[usize]>>,
}

impl Action {
    /// The actions that stand for queued changes count from here, and so follow all real ones.
    pub(crate) const FIRST_PENDING: u64 = 1 << 63;

    pub(crate) fn is_pending(&self) -> bool {
        self.timetoken.0 >= Self::FIRST_PENDING
    }
}

impl Post {
    pub(crate) fn new(timetoken: Timetoken, publisher: Option<UserId>, payload: Payload) -> Self {
        Self {
            timetoken,
            publisher,
            payload,
            event: None,
            encryption: Encryption::Clear,
            meta: None,
            send_key: None,
            custom_type: None,
            actions: Vec::new(),
        }
    }

    pub(crate) fn text(&self) -> Option<&Text> {
        if let Payload::Text(text) = &self.payload { Some(text) } else { None }
    }

    pub(crate) fn is_message(&self) -> bool {
        self.text().is_some()
    }

    /// Whose muting hides it. Muting a user hides neither their bans nor their reports.
    pub(crate) fn muted_with(&self) -> Option<&UserId> {
        let is_official = matches!(self.payload, Payload::Report(_) | Payload::Restriction(_));
        self.publisher.as_ref().filter(|_| !is_official)
    }

    /// Names its row in a list, before and after it is sent.
    pub(crate) fn row_key(&self) -> SmolStr {
        self.send_key.clone().unwrap_or_else(|| self.timetoken.to_smolstr())
    }

    /// Adds or removes `action`, and says whether that changed anything.
    pub(crate) fn apply(&mut self, added: bool, action: &Action) -> bool {
        match (self.actions.binary_search_by_key(&action.timetoken, |held| held.timetoken), added) {
            (Err(at), true) => {
                self.actions.insert(at, action.clone());
                self.bound_actions();
            }
            (Ok(at), false) => drop(self.actions.remove(at)),
            _ => return false,
        }
        true
    }

    pub(crate) fn set_actions(&mut self, mut actions: Vec<Action>) {
        actions.sort_by_key(|action| action.timetoken);
        actions.dedup_by_key(|action| action.timetoken);
        self.actions = actions;
        self.bound_actions();
    }

    /// Each user has an allowance of their own, so that nobody can crowd out another's deletion.
    fn bound_actions(&mut self) {
        let bytes: usize = self.actions.iter().map(|action| action.value.len()).sum();
        if self.actions.len() <= MOST_ACTIONS && bytes <= MOST_ACTION_BYTES {
            return;
        }
        let mut used: HashMap<_, (usize, usize)> = HashMap::default();
        self.actions.reverse();
        self.actions.retain(|action| {
            let (count, bytes) = used.entry((action.user.clone(), action.kind)).or_default();
            (*count, *bytes) = (*count + 1, *bytes + action.value.len());
            *count == 1 || *count <= MOST_ACTIONS && *bytes <= MOST_ACTION_BYTES
        });
        self.actions.reverse();
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
