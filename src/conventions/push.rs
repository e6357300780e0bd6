//! The keys that make the service push a message: its words, and what a tap needs to open it.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use super::references::{root_channel, thread_parent};
use crate::model::{ApnsEnvironment, ChannelId, Timetoken, UserId};

pub(crate) const PUSH_KEYS: [&str; 2] = ["pn_fcm", "pn_apns"];
/// A push takes 4 KiB in all, and FCM's holds the body twice.
const MAX_BODY_BYTES: usize = 512;
const MAX_NAME_BYTES: usize = 128;

/// This crate's keys in a push's data. FCM takes only strings there.
pub(crate) const CHANNEL: &str = "pubnubChatChannel";
const PARENT_CHANNEL: &str = "pubnubChatParentChannel";
pub(crate) const SENDER: &str = "pubnubChatSender";
pub(crate) const SEND_ID: &str = "pubnubChatSendId";
pub(crate) const TIMETOKEN: &str = "pubnubChatTimetoken";
const OWN_KEYS: [&str; 5] = [CHANNEL, PARENT_CHANNEL, SENDER, SEND_ID, TIMETOKEN];
/// The Chat SDK's key for the channel's name.
const SUBTITLE: &str = "subtitle";

/// What a message says, as far as a notification tells.
pub(crate) struct Gist<'a> {
    /// Without markup.
    pub(crate) text: &'a str,
    pub(crate) file_names: Vec<&'a str>,
    pub(crate) is_forward: bool,
}

impl Gist<'_> {
    fn words(&self, channel: &ChannelId) -> String {
        let what = match (self.text.trim(), &self.file_names[..]) {
            ("", []) => return wordless(channel).to_owned(),
            ("", [name]) => format!("File: {name}"),
            ("", names) => format!("{} files", names.len()),
            (text, _) => text.to_owned(),
        };
        match (self.is_forward, thread_parent(channel)) {
            (true, _) => format!("Forwarded: {what}"),
            (false, Some(_)) => format!("Reply: {what}"),
            (false, None) => what,
        }
    }
}

fn wordless(channel: &ChannelId) -> &'static str {
    if thread_parent(channel).is_some() { "New reply" } else { "New message" }
}

#[derive(Debug, Clone)]
pub(crate) struct Notification {
    sender_name: String,
    body: String,
    channel: ChannelId,
    data: Map<String, Value>,
    /// A device shows only the latest of the pushes that share it.
    tag: Option<String>,
}

impl Notification {
    /// `data` is the app's own.
    pub(crate) fn message(
        sender_name: &str,
        channel: &ChannelId,
        gist: &Gist,
        mut data: Map<String, Value>,
    ) -> Self {
        data.retain(|key, _| !OWN_KEYS.contains(&key.as_str()));
        let (sender_name, body) = (sender_name.to_owned(), gist.words(channel));
        Self { sender_name, body, channel: channel.clone(), data, tag: None }
    }

    /// It holds nothing of the message's text. For a thread, the name is that of its parent channel.
    pub(crate) fn mention(
        sender_name: &str,
        channel: &ChannelId,
        channel_name: Option<&str>,
        message: Timetoken,
    ) -> Self {
        let (sender_name, body) = (sender_name.to_owned(), "Mentioned you".to_owned());
        Self { sender_name, body, channel: channel.clone(), data: Map::new(), tag: None }
            .named(channel_name)
            .at(message)
    }

    /// Reads what [`Self::into_keys`] wrote, in this release or an earlier one.
    pub(crate) fn from_keys(keys: &Map<String, Value>, channel: &ChannelId) -> Self {
        let fcm = keys.get(PUSH_KEYS[0]).unwrap_or(&Value::Null);
        let text = |pointer| fcm.pointer(pointer).and_then(Value::as_str).map(str::to_owned);
        Self {
            sender_name: text("/notification/title").unwrap_or_default(),
            body: text("/notification/body").unwrap_or_default(),
            channel: channel.clone(),
            data: fcm["data"].as_object().cloned().unwrap_or_default(),
            tag: text("/android/notification/tag"),
        }
    }

    /// A conversation that was given no name has its id for one, which tells a reader nothing.
    pub(crate) fn named(mut self, channel_name: Option<&str>) -> Self {
        let home = root_channel(&self.channel);
        let is_made_up = |name: &str| {
            let is_derived = [super::DIRECT_PREFIX, super::GROUP_PREFIX]
                .iter()
                .any(|start| name.starts_with(start));
            home == name && (is_derived || uuid::Uuid::try_parse(name).is_ok())
        };
        if let Some(name) = channel_name.filter(|name| !name.trim().is_empty() && !is_made_up(name))
        {
            self.data.insert(SUBTITLE.to_owned(), cut(name, MAX_NAME_BYTES).into());
        }
        self
    }

    pub(crate) fn by(mut self, sender: &UserId) -> Self {
        self.data.insert(SENDER.to_owned(), sender.as_str().into());
        self
    }

    /// For a push that travels inside its message, whose timetoken is not known yet.
    pub(crate) fn of_send(mut self, id: &str, can_be_found: bool) -> Self {
        self.data.extend(can_be_found.then(|| (SEND_ID.to_owned(), id.into())));
        Self { tag: Some(id.to_owned()), ..self }
    }

    /// It keeps the tag that it has, and so still replaces the push that came with its message.
    pub(crate) fn at(mut self, message: Timetoken) -> Self {
        self.data.insert(TIMETOKEN.to_owned(), message.to_string().into());
        // APNs takes 64 bytes, and a channel's id alone can have more.
        let digest = Sha256::digest(format!("{message}/{}", self.channel));
        self.tag.get_or_insert_with(|| URL_SAFE_NO_PAD.encode(&digest[..16]));
        self
    }

    /// Keeps only what a cipher key does not hide anyway: who wrote where.
    pub(crate) fn concealed(mut self) -> Self {
        self.data.retain(|key, _| key == SUBTITLE || OWN_KEYS.contains(&key.as_str()));
        Self { body: wordless(&self.channel).to_owned(), ..self }
    }

    /// The mention that goes with a [concealed](Self::concealed) message, and replaces its push.
    pub(crate) fn into_mention(self, message: Timetoken) -> Self {
        let mention = Self::mention(&self.sender_name, &self.channel, None, message);
        Self { body: mention.body, ..self }.at(message)
    }

    pub(crate) fn into_keys(self, apns: Option<&(String, ApnsEnvironment)>) -> Map<String, Value> {
        let Self { sender_name, body, channel, mut data, tag } = self;
        let (title, body) = (cut(&sender_name, MAX_NAME_BYTES), cut(&body, MAX_BODY_BYTES));
        let parent = thread_parent(&channel).map(|(parent, _)| parent);
        data.insert(CHANNEL.to_owned(), json!(channel));
        data.extend(parent.iter().map(|parent| (PARENT_CHANNEL.to_owned(), json!(parent))));

        let mut alert = json!({ "title": title, "body": body });
        let mut android = json!({ "title": title, "body": body, "sound": "default" });
        let mut fcm = json!({ "notification": alert, "data": data });
        if let Some(name) = data.get(SUBTITLE).and_then(Value::as_str) {
            // Android has no line for a subtitle.
            android["title"] = format!("{title} in {}", cut(name, MAX_NAME_BYTES)).into();
            alert[SUBTITLE] = cut(name, MAX_NAME_BYTES).into();
        }
        let mut delivery = json!({ "version": "v2", "auth_method": "token" });
        if let Some(tag) = tag {
            (android["tag"], delivery["collapse_id"]) = (json!(tag), json!(tag));
        }
        fcm["android"] = json!({ "notification": android });
        let mut keys = Map::from_iter([(PUSH_KEYS[0].to_owned(), fcm)]);
        if let Some((topic, environment)) = apns {
            delivery["targets"] =
                json!([{ "topic": topic, "environment": environment.wire_name() }]);
            let group = parent.unwrap_or(channel);
            let shown = json!({ "alert": alert, "sound": "default", "thread-id": group });
            data.extend([("aps".to_owned(), shown), ("pn_push".to_owned(), json!([delivery]))]);
            keys.insert(PUSH_KEYS[1].to_owned(), data.into());
        }
        keys
    }
}

/// The channel's name and the data that [`Notification::into_keys`] has put into `keys`.
pub(crate) fn name_and_data(keys: &Map<String, Value>) -> (Option<String>, Map<String, Value>) {
    let data =
        keys.get(PUSH_KEYS[0]).and_then(|fcm| fcm["data"].as_object()).cloned().unwrap_or_default();
    (data.get(SUBTITLE).and_then(Value::as_str).map(str::to_owned), data)
}

/// In JSON a control character takes six bytes, which would make the push too large.
fn cut(text: &str, most: usize) -> String {
    text[..text.floor_char_boundary(most)].replace(|c: char| c.is_control() && c != '\n', " ")
}
