//! What every builder that publishes collects, and its setters.

use std::{sync::Arc, time::Duration};

use serde::Serialize;
use serde_json::{Map, Value};
use smol_str::SmolStr;

use super::attachments;
use crate::{
    chat::{client::chat::Chat, entities::channel::Channel},
    codec::{MOST_FILES, SEND_ID_KEY, check_json, new_send_id},
    conventions::{
        digests::without_uploader,
        for_kind,
        markup::{self, LINK_STARTS},
        push::{self, Gist, Notification},
        references::ORIGINAL_CHANNEL,
    },
    host,
    model::{Attachment, ChannelId, Content, Error, Result, RichText, SendOptions},
    unsent::Unsent,
};

/// Setters cannot fail, so the first problem waits for the await.
#[derive(Debug)]
pub(crate) struct Composition {
    pub(crate) chat: Chat,
    pub(super) channel: ChannelId,
    payload: Value,
    /// A quote's or a forward's keys. The caller's `meta` goes on top.
    pub(super) base_meta: Map<String, Value>,
    meta: Map<String, Value>,
    pub(crate) options: SendOptions,
    pub(crate) attachments: Vec<Attachment>,
    /// Set for a text, if the client sends pushes: the channel's name, and the caller's data.
    push: Option<(Option<String>, Map<String, Value>)>,
    /// Set if it replaces a queued message.
    id: Option<SmolStr>,
    problem: Option<Error>,
}

impl Composition {
    pub(crate) fn new(chat: &Chat, channel: ChannelId, payload: Value) -> Self {
        Self {
            chat: chat.clone(),
            channel,
            payload,
            base_meta: Map::new(),
            meta: Map::new(),
            options: SendOptions::default(),
            attachments: Vec::new(),
            push: None,
            id: None,
            problem: None,
        }
    }

    pub(crate) fn of_text(channel: &Channel, payload: Value) -> Self {
        let mut composition = Self::new(&channel.chat, channel.id().clone(), payload);
        composition.options.starts_thread = channel.is_unstarted_thread();
        composition.options.gap = for_kind(&channel.chat.settings().send_gaps, channel.kind());
        // A thread goes by the name of the channel that it hangs on.
        let has_name = channel.data.record.exists() && channel.thread_parent().is_none();
        composition.options.push_lacks_name = !has_name;
        composition.push = channel
            .chat
            .settings()
            .sends_pushes
            .then(|| (channel.name().filter(|_| has_name).map(str::to_owned), Map::new()));
        composition
    }

    /// The queued message `send` with another text.
    pub(super) fn rewriting(chat: &Chat, send: &Unsent, rich: &RichText) -> Self {
        let Content { meta, mut options, uploads, .. } = send.content.clone();
        let mentioned = rich.mentioned();
        options.mentions.retain(|user| mentioned.contains(user));
        options.rewording = None;
        Self {
            base_meta: meta.as_ref().and_then(Value::as_object).cloned().unwrap_or_default(),
            attachments: uploads
                .into_iter()
                .map(|upload| Attachment { upload, path: None, guess_type: None })
                .collect(),
            push: options.push.take().map(|keys| push::name_and_data(&keys)),
            options,
            id: Some(send.id.clone()),
            ..Self::new(chat, send.channel.clone(), markup::rich_payload(rich))
        }
    }

    pub(crate) fn refused(chat: &Chat, problem: Error) -> Self {
        Self { problem: Some(problem), ..Self::new(chat, "".into(), Value::Null) }
    }

    pub(crate) fn refuse(&mut self, problem: Error) {
        self.problem.get_or_insert(problem);
    }

    pub(crate) fn set_meta(&mut self, meta: impl Serialize) {
        let problem = match serde_json::to_value(meta) {
            Ok(meta) if meta.get(SEND_ID_KEY).is_some() => {
                format!("cannot have the reserved key {SEND_ID_KEY}")
            }
            Ok(Value::Object(keys)) => return self.meta = keys,
            Ok(_) => "must be a struct or a map".to_owned(),
            Err(cause) => format!("cannot be written as JSON: {cause}"),
        };
        self.refuse(Error::invalid("meta", problem));
    }

    pub(crate) fn set_ttl(&mut self, ttl: Duration) {
        match u32::try_from(ttl.as_nanos().div_ceil(Duration::from_hours(1).as_nanos())) {
            Ok(hours @ 1..) => self.options.ttl_hours = Some(hours),
            _ => self.refuse(Error::invalid("ttl", "must be above zero, and fit 32 bits as hours")),
        }
    }

    pub(crate) fn set_custom_type(&mut self, label: &str) {
        let is_plain =
            label.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'));
        let is_reserved = ["-", "_", "pn_", "pn-"].iter().any(|start| label.starts_with(start));
        if !is_plain || is_reserved || !(3..=50).contains(&label.len()) {
            self.refuse(Error::invalid(
                "custom_type",
                "must be 3 to 50 ASCII letters, digits, - or _, and not begin with -, _, pn- or pn_",
            ));
        }
        self.options.custom_type = Some(label.into());
    }

    pub(crate) fn set_push_data(&mut self, key: String, value: String) {
        if let Some((_, data)) = &mut self.push {
            data.insert(key, value.into());
        }
    }

    fn notification(&mut self) -> Option<Notification> {
        let (channel_name, data) = self.push.take()?;
        let markup = self.payload["text"].as_str().unwrap_or_default();
        let copies = self.options.copies.iter().map(|(_, file)| without_uploader(&file.name));
        let gist = Gist {
            text: &markup::read(markup, &self.payload[LINK_STARTS]).text,
            file_names: self.attachments.iter().map(Attachment::name).chain(copies).collect(),
            is_forward: self.base_meta.contains_key(ORIGINAL_CHANNEL),
        };
        let name = self.chat.name_in_pushes();
        let notification = Notification::message(&name, &self.channel, &gist, data)
            .named(channel_name.as_deref())
            .by(self.chat.user_id());
        match (self.chat.messaging().codec().cipher(), self.options.store) {
            (None, _) => Some(notification),
            // It would neither say anything nor lead to anything.
            (Some(_), Some(false)) => None,
            (Some(_), _) => Some(notification.concealed()),
        }
    }

    /// Refuses what could never be sent. Also says whether it leaves room for its id.
    pub(crate) fn finish(mut self) -> Result<(Arc<Unsent>, Result<()>)> {
        let notification = self.notification();
        let Self {
            chat,
            channel,
            payload,
            mut base_meta,
            mut meta,
            options,
            attachments,
            id,
            problem,
            ..
        } = self;
        problem.map_or(Ok(()), Err)?;
        if base_meta.contains_key(ORIGINAL_CHANNEL) && !attachments.is_empty() {
            return Err(Error::invalid("attachment", "cannot be added to a forwarded message"));
        }
        if attachments.len() > MOST_FILES {
            return Err(Error::invalid(
                "attachment",
                format!("is one of {}, and the limit is {MOST_FILES}", attachments.len()),
            ));
        }
        channel.check_writable()?;
        channel.check_not_presence()?;
        chat.messaging().check_can_publish()?;
        base_meta.append(&mut meta);
        let uploads = attachments
            .into_iter()
            .map(|attachment| attachments::load(attachment, &chat))
            .collect::<Result<_>>()?;
        let mut content = Content {
            payload,
            meta: (!base_meta.is_empty()).then_some(Value::Object(base_meta)),
            options,
            uploads,
        };
        check_json("payload", &content.payload)?;
        content.meta.iter().try_for_each(|meta| check_json("meta", meta))?;

        let (id, mut published) = (
            id.unwrap_or_else(|| new_send_id(chat.user_id(), &channel, content.meta.as_ref())),
            chat.as_if_uploaded(&channel, &content)?,
        );
        let fits = chat.messaging().encode(&channel, &published, Some(&id)).map(drop);
        if fits.is_err() {
            chat.messaging().encode(&channel, &published, None)?;
        }
        if let Some(notification) = notification {
            let apns = chat.settings().apns.as_ref();
            let inside = notification.clone().of_send(&id, content.options.store != Some(false));
            published.options.push = Some(inside.into_keys(apns));
            // A ciphertext hides it from the service, and a long message has no room for it.
            content.options.pushes_apart = chat.messaging().codec().cipher().is_some()
                || chat.messaging().encode(&channel, &published, Some(&id)).is_err();
            content.options.push = if content.options.pushes_apart {
                Some(notification.into_keys(apns))
            } else {
                published.options.push
            };
        }
        Ok((Unsent::new(id, chat.user_id(), channel, content, host::wall_clock()), fits))
    }
}

/// The setters of everything that publishes. The builder has a field `composition: Composition`.
macro_rules! publish_setters {
    () => {
        /// Keeps it in history for this long, rounded up to hours. Default: the keyset's retention.
        /// PubNub ignores it on a keyset whose retention is unlimited.
        pub fn ttl(mut self, ttl: std::time::Duration) -> Self {
            self.composition.set_ttl(ttl);
            self
        }

        /// Whether history keeps it. If not, only those who are listening get it, and their lists
        /// drop it when they next read. Default: as the keyset says.
        pub fn store_in_history(mut self, store: bool) -> Self {
            self.composition.options.store = Some(store);
            self
        }

        /// Labels it with PubNub's custom message type: 3 to 50 ASCII letters, digits, `-` or `_`.
        /// It cannot begin with `-`, `_`, `pn-` or `pn_`.
        pub fn custom_type(mut self, label: impl AsRef<str>) -> Self {
            self.composition.set_custom_type(label.as_ref());
            self
        }
    };
}

/// The same for everything that sends a text.
macro_rules! composition_setters {
    () => {
        $crate::chat::messages::composition::publish_setters!();

        /// Sends a struct, a map or a `json!` object along with the text. It may be nested 64 deep.
        pub fn meta(mut self, meta: impl serde::Serialize) -> Self {
            self.composition.set_meta(meta);
            self
        }

        /// Adds a file. Each takes three requests before the message goes, and if one fails, it does
        /// not go.
        pub fn attach(mut self, file: $crate::model::Attachment) -> Self {
            self.composition.attachments.push(file);
            self
        }

        /// Adds a value to its [push notification](crate::Config::send_pushes), unless that is
        /// for an encrypted message.
        pub fn push_data(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
            self.composition.set_push_data(key.into(), value.into());
            self
        }

        /// Quotes a message of the same channel.
        pub fn quote(mut self, message: &$crate::chat::messages::message::Message) -> Self {
            self.composition.set_quote(message);
            self
        }
    };
}

pub(crate) use {composition_setters, publish_setters};
