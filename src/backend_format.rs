//! What a client and its back end say to each other.
//!
//! The two are upgraded apart. So a key is only ever added, with a default, and an unknown key is
//! ignored. A change that an older reader would misread takes a new version.

use std::sync::Arc;

use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{DeserializeOwned, IgnoredAny},
    ser::Error as _,
};
use serde_json::{Value, json};
use smol_str::SmolStr;

use crate::model::{
    ApnsEnvironment, ChannelId, Entry, Error, ErrorKind, Field, Patch, PushDevice, Record, Result,
    Row, Stamp, Timetoken, UserId,
};

const VERSION: u32 = 1;
/// Room for the largest record with a full list of ids.
const MAX_REQUEST_BYTES: usize = 128 << 10;
/// The most users or channels that one request names.
pub(crate) const MOST_IDS: usize = 100;

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "snake_case")]
pub(crate) enum Errand {
    /// Gives [`Granted`].
    GetToken,
    RevokeToken {
        token: String,
    },
    /// Gives the channel, as a [`WireEntry`].
    Start(Start),
    /// Gives the memberships.
    Invite {
        channel: ChannelId,
        users: Vec<UserId>,
        remind: bool,
    },
    Join {
        channel: ChannelId,
    },
    /// Naming only oneself is leaving.
    Remove {
        channel: ChannelId,
        users: Vec<UserId>,
    },
    Restrict {
        channel: ChannelId,
        user: UserId,
        ban: bool,
        mute: bool,
        reason: Option<String>,
    },
    RemoveAction {
        channel: ChannelId,
        action: Timetoken,
    },
    Erase {
        channel: ChannelId,
        message: Timetoken,
    },
    DeleteThread {
        channel: ChannelId,
    },
    DeleteFile {
        channel: ChannelId,
        id: String,
    },
    /// Gives the channel.
    Pin {
        channel: ChannelId,
        message: Option<(ChannelId, Timetoken)>,
    },
    Mention(MentionNotice),
    /// Tells `user` that this thread now hangs on a message of theirs.
    AnnounceThread {
        channel: ChannelId,
        user: UserId,
    },
    /// The user has muted or unmuted a conversation.
    AlignPushes,
    Register {
        device: WireDevice,
        channels: Vec<ChannelId>,
    },
    /// With no list, from every channel.
    Unregister {
        device: WireDevice,
        channels: Option<Vec<ChannelId>>,
    },
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Start {
    pub(crate) id: NewId,
    /// Who will be invited, for the app's policy to see.
    pub(crate) users: Vec<UserId>,
    pub(crate) fields: Fields,
    pub(crate) may_exist: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum NewId {
    Chosen(ChannelId),
    DirectWith(UserId),
    Private,
    Open,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct MentionNotice {
    pub(crate) channel: ChannelId,
    pub(crate) message: Timetoken,
    pub(crate) user: UserId,
    pub(crate) push: bool,
    pub(crate) store: Option<bool>,
    pub(crate) ttl_hours: Option<u32>,
    /// An edit has added it, so no push of the message comes with it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) edit: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Granted {
    pub(crate) token: String,
    pub(crate) terms: Terms,
}

/// What a client must know of its back end's settings. Its JSON is part of the outbox's format too.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Terms {
    pub(crate) moderators: Vec<UserId>,
    pub(crate) open_prefixes: Vec<String>,
}

impl Terms {
    pub(crate) fn is_open(&self, channel: &str) -> bool {
        self.open_prefixes.iter().any(|prefix| channel.starts_with(prefix))
    }
}

/// It is flat, so that it is also what the back end records of a device.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct WireDevice {
    token: String,
    apns_topic: Option<String>,
    #[serde(default)]
    apns_development: bool,
}

impl From<&PushDevice> for WireDevice {
    fn from(device: &PushDevice) -> Self {
        let (apns_topic, environment) = device.apns.clone().unzip();
        let apns_development = environment == Some(ApnsEnvironment::Development);
        Self { token: device.token.clone(), apns_topic, apns_development }
    }
}

impl From<WireDevice> for PushDevice {
    fn from(device: WireDevice) -> Self {
        let environment = if device.apns_development {
            ApnsEnvironment::Development
        } else {
            ApnsEnvironment::Production
        };
        Self { token: device.token, apns: device.apns_topic.zip(Some(environment)) }
    }
}

/// An object's fields, under the service's names for them.
#[derive(Clone)]
pub(crate) struct Fields(pub(crate) Record);

impl Fields {
    pub(crate) fn to_patch(&self) -> Patch {
        let mut patch = Patch::default();
        for field in Field::ALL {
            if let Some(text) = self.0.text(field) {
                patch.set_text(field, Some(text.into()));
            }
        }
        if !self.0.custom.is_empty() {
            patch.set_custom(self.0.custom.clone());
        }
        patch
    }
}

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serde_json::to_value(self.to_patch()).map_err(S::Error::custom)?;
        if let Some(updated) = self.0.updated.and_then(Stamp::to_timestamp) {
            fields["updated"] = updated.to_string().into();
            fields["eTag"] = json!(self.0.etag);
        }
        fields.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Fields {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Row::<IgnoredAny>::deserialize(deserializer).map(|row| Self(row.patch.values))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct WireEntry {
    id: SmolStr,
    record: Fields,
    side: Option<Fields>,
}

impl From<Entry> for WireEntry {
    fn from(Entry { id, record, side }: Entry) -> Self {
        let fields = |record| Fields(Arc::unwrap_or_clone(record));
        Self { id, record: fields(record), side: side.map(fields) }
    }
}

impl From<WireEntry> for Entry {
    fn from(WireEntry { id, record, side }: WireEntry) -> Self {
        Self { id, record: Arc::new(record.0), side: side.map(|side| Arc::new(side.0)) }
    }
}

/// Any other kind, also one that a later release adds, is an outage of the back end.
const REFUSALS: [(ErrorKind, &str); 6] = [
    (ErrorKind::InvalidInput, "invalid"),
    (ErrorKind::NotFound, "not_found"),
    (ErrorKind::AlreadyExists, "exists"),
    (ErrorKind::Conflict, "conflict"),
    (ErrorKind::AccessDenied, "denied"),
    (ErrorKind::RateLimited, "rate_limited"),
];

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    v: u32,
    #[serde(flatten)]
    body: T,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Reply {
    Ok(Value),
    Error { kind: String, message: String },
}

pub(crate) fn write_request(errand: &Errand) -> String {
    json!(Envelope { v: VERSION, body: errand }).to_string()
}

pub(crate) fn read_request(request: &str) -> Result<Errand> {
    let size = request.len();
    if size > MAX_REQUEST_BYTES {
        let problem = format!("is {size} bytes, and the limit is {MAX_REQUEST_BYTES}");
        return Err(Error::invalid("request", problem));
    }
    let unreadable = |cause| Error::invalid("request", format!("cannot be read: {cause}"));
    let Envelope { v, body: () } = serde_json::from_str(request).map_err(unreadable)?;
    if v != VERSION {
        return Ok(Errand::Unknown);
    }
    serde_json::from_str(request).map_err(unreadable)
}

pub(crate) fn write_reply(outcome: Result<Value>) -> String {
    let body = outcome.map_or_else(
        |error| {
            // The service's refusal of the back end says nothing about the user.
            let is_own = error.kind() == ErrorKind::AccessDenied && error.status().is_some();
            let named = REFUSALS.iter().find(|(kind, _)| *kind == error.kind() && !is_own);
            let kind = named.map_or("outage", |(_, name)| name).to_owned();
            Reply::Error { kind, message: error.to_string() }
        },
        Reply::Ok,
    );
    json!(Envelope { v: VERSION, body }).to_string()
}

/// Anything else than a reply, such as a gateway's page, is an outage.
pub(crate) fn read_reply<T: DeserializeOwned>(reply: &str) -> Result<T> {
    let unreadable = || Error::new(ErrorKind::Service, "the back end did not answer with a reply");
    match serde_json::from_str(reply).map_err(|_| unreadable())? {
        Envelope { v: VERSION, body: Reply::Ok(value) } => {
            serde_json::from_value(value).map_err(|_| unreadable())
        }
        Envelope { body: Reply::Error { kind, message }, .. } => {
            let named = REFUSALS.iter().find(|(_, name)| *name == kind);
            Err(Error::new(named.map_or(ErrorKind::Service, |(kind, _)| *kind), message))
        }
        Envelope { .. } => Err(unreadable()),
    }
}
