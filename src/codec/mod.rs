//! The one boundary between JSON that anyone can publish and the typed values above it.
//!
//! On the way in a payload is decrypted, converted and read, within fixed limits. What cannot be
//! read costs only its own key or post, so nothing here fails. Sending goes the other way.

mod actions;
mod fields;
mod legacy_links;
mod limits;
mod reading;
mod send_id;
#[cfg(test)]
mod tests;
mod usual;

use std::{
    borrow::Cow,
    panic::{AssertUnwindSafe, catch_unwind},
};

use serde_json::{Value, json};
use smol_str::SmolStr;

use self::{
    fields::Fields,
    limits::{MAX_BYTES, MAX_DEPTH, is_within},
};
use crate::{
    cipher::Cipher,
    config::{
        Config,
        chat::{ActionNames, ReadPayload, WritePayload},
    },
    conventions::{markup::LINK_STARTS, references::QUOTE},
    model::{ChannelId, Content, Encryption, Error, Post, Result, Timetoken, UserId, json},
};

pub(crate) use self::{
    actions::RawAction,
    limits::{MOST_FILES, check_json},
    reading::Reading,
    send_id::{SEND_ID_KEY, has_send_id, is_own_forward, new_send_id},
};

/// In an encrypted payload, a copy of its quote's [`LINK_STARTS`], which travel in clear.
const QUOTE_LINK_STARTS: &str = "pubnubChatQuoteLinks";

/// A post as the service gives it. Its payload and `meta` are JSON text.
pub(crate) struct Raw<'a> {
    pub(crate) timetoken: Timetoken,
    pub(crate) publisher: Option<UserId>,
    pub(crate) payload: &'a str,
    pub(crate) meta: Option<&'a str>,
    pub(crate) custom_type: Option<SmolStr>,
}

/// It runs callers' code, so never under the engine's lock.
pub(crate) struct Codec {
    me: UserId,
    converters: Option<(WritePayload, ReadPayload)>,
    cipher: Option<Cipher>,
    action_names: ActionNames,
}

impl Codec {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            me: config.user_id.clone(),
            converters: config.chat.converters.clone(),
            cipher: Cipher::new(config),
            action_names: config.chat.actions.clone(),
        }
    }

    pub(crate) fn cipher(&self) -> Option<&Cipher> {
        self.cipher.as_ref()
    }

    /// The payload and the meta.
    pub(crate) fn encode(
        &self,
        channel: &ChannelId,
        content: &Content,
    ) -> Result<(Value, Option<Value>)> {
        let (mut payload, mut meta) = (content.payload.clone(), content.meta.clone());
        if let Some((write, _)) = self.converters.as_ref().filter(|_| payload["type"] == "text") {
            payload = catch_unwind(AssertUnwindSafe(|| {
                with_own_keys(write(channel, payload), &content.payload)
            }))
            .map_err(|_| Error::invalid("custom_payloads", "panicked while writing a message"))?;
        }
        if let Some(cipher) = &self.cipher {
            if let Some(quote) = meta.as_mut().and_then(|meta| meta.get_mut(QUOTE)) {
                if let (Some(keys), Some(starts)) =
                    (payload.as_object_mut(), quote.get(LINK_STARTS))
                {
                    keys.insert(QUOTE_LINK_STARTS.to_owned(), starts.clone());
                }
                if let Some(text) = quote.get_mut("text") {
                    *text = cipher.encrypt_value(text)?.into();
                }
            }
            payload = cipher.encrypt_value(&payload)?.into();
        } else if let (Value::Object(keys), Some(push)) = (&mut payload, &content.options.push) {
            keys.extend(push.clone());
        }
        Ok((payload, meta))
    }

    pub(crate) fn decode(&self, channel: &ChannelId, raw: Raw) -> Post {
        let (mut payload, encryption) = match &self.cipher {
            Some(cipher) if raw.payload.len() <= MAX_BYTES => decrypt_payload(cipher, raw.payload),
            _ => (raw.payload.into(), Encryption::Clear),
        };
        if encryption != Encryption::Undecryptable
            && let Some(converted) = self.convert(channel, &payload)
        {
            payload = converted.into();
        }
        let reading = Reading { me: &self.me, channel, encryption, cipher: self.cipher.as_ref() };
        reading.post(Raw { payload: &payload, ..raw })
    }

    /// Signals are neither encrypted nor converted.
    pub(crate) fn decode_signal(&self, channel: &ChannelId, raw: Raw) -> Post {
        Reading::in_clear(&self.me, channel).post(raw)
    }

    fn convert(&self, channel: &ChannelId, payload: &str) -> Option<String> {
        let (_, read) = self.converters.as_ref().filter(|_| payload.len() <= MAX_BYTES)?;
        let payload = &*json::mend(payload);
        let sent = if is_within(payload, MAX_DEPTH) {
            serde_json::from_str(payload).ok()?
        } else {
            Fields::of(payload)?.to_json(|_| true)?.to_value()
        };
        // Anyone can publish what makes a converter panic, and that must not end the streams.
        let converted = catch_unwind(AssertUnwindSafe(|| read(channel, &sent))).ok()??;
        Some(with_own_keys(converted, &sent).to_string())
    }
}

/// `meta` as it travels.
pub(crate) fn meta_text(mut meta: Option<Value>, send_id: Option<&str>) -> Option<String> {
    if let Some(id) = send_id
        && let Value::Object(keys) = meta.get_or_insert_with(|| json!({}))
    {
        keys.insert(SEND_ID_KEY.to_owned(), id.into());
    }
    meta.as_ref().map(Value::to_string)
}

fn decrypt_payload<'a>(cipher: &Cipher, payload: &'a str) -> (Cow<'a, str>, Encryption) {
    // PubNub's Objective-C SDK keeps the ciphertext beside the push keys.
    let sealed: Option<String> = serde_json::from_str(payload)
        .ok()
        .or_else(|| Fields::of(&json::mend(payload))?.get("pn_other"));
    match sealed.map(|sealed| cipher.decrypt_json(&sealed)) {
        Some(Ok(clear)) => (clear.into(), Encryption::Decrypted),
        Some(Err(Encryption::Undecryptable)) => (r#""""#.into(), Encryption::Undecryptable),
        _ => (payload.into(), Encryption::Clear),
    }
}

/// A converter need not know the keys that this crate adds to a payload.
fn with_own_keys(mut converted: Value, original: &Value) -> Value {
    if let (Some(keys), Some(original)) = (converted.as_object_mut(), original.as_object()) {
        keys.extend(
            original
                .iter()
                .filter(|(key, _)| key.starts_with("pubnubChat"))
                .map(|(key, value)| (key.clone(), value.clone())),
        );
    }
    converted
}

/// Only this crate encrypts edits and quotes, so text without its header is clear.
fn decrypt_text(cipher: &Cipher, text: &str) -> (String, Encryption) {
    let json =
        if text.starts_with("UE5FRA") { cipher.decrypt_json(text) } else { Err(Encryption::Clear) };
    match json.map(|json| json::parse(json.as_bytes())) {
        Ok(Ok(text)) => (text, Encryption::Decrypted),
        Err(Encryption::Clear) => (text.to_owned(), Encryption::Clear),
        _ => (String::new(), Encryption::Undecryptable),
    }
}
