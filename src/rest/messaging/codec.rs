//! Turns payloads into what the app wants on the wire, and back: converted, and then encrypted.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use serde_json::Value;
use smol_str::SmolStr;

use crate::{
    cipher::Cipher,
    config::{
        Config,
        chat::{ReadPayload, WritePayload},
    },
    model::{Action, Body, ChannelId, Content, Encryption, Error, Event, Post, Result},
};

/// The one thing in `meta` that a user has typed.
const QUOTED_TEXT: &str = "/quotedMessage/text";

/// It runs callers' code, so never under the engine's lock.
pub(crate) struct Codec {
    converters: Option<(WritePayload, ReadPayload)>,
    cipher: Option<Cipher>,
    /// The type of the actions whose value is a text.
    edited: SmolStr,
}

impl Codec {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            converters: config.chat.converters.clone(),
            cipher: Cipher::new(config),
            edited: config.chat.actions.edited.clone(),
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
            payload = cipher.encrypt_value(&payload)?.into();
            if let Some(quoted) = meta.as_mut().and_then(|meta| meta.pointer_mut(QUOTED_TEXT)) {
                *quoted = cipher.encrypt_value(quoted)?.into();
            }
        } else if let (Value::Object(keys), Some(push)) = (&mut payload, &content.options.push) {
            keys.extend(push.clone());
        }
        Ok((payload, meta))
    }

    pub(crate) fn encode_action(&self, kind: &str, value: &str) -> Result<String> {
        match self.cipher.as_ref().filter(|_| kind == self.edited) {
            Some(cipher) => cipher.encrypt_value(&value.into()),
            None => Ok(value.to_owned()),
        }
    }

    pub(crate) fn decode(&self, channel: &ChannelId, post: &mut Post) {
        if let Some(cipher) = &self.cipher {
            // PubNub's Objective-C SDK keeps the ciphertext beside the push keys.
            let text = post.payload.as_str().or_else(|| post.payload["pn_other"].as_str());
            match text.map(|text| cipher.decrypt_value(text)) {
                Some(Ok(payload)) => {
                    (post.payload, post.encryption) = (payload.into(), Encryption::Decrypted);
                }
                Some(Err(state @ Encryption::Undecryptable)) => {
                    (post.payload, post.encryption) = (Value::from("").into(), state);
                }
                _ => {}
            }
            if let Some(Value::String(quoted)) =
                post.meta.as_mut().and_then(|meta| meta.pointer_mut(QUOTED_TEXT))
            {
                *quoted = decrypt_text(cipher, quoted).0;
            }
            post.actions.iter_mut().for_each(|action| self.decode_action(action));
        }
        // Anyone can publish what makes a converter panic, and that must not end the streams.
        if let Some((_, read)) =
            self.converters.as_ref().filter(|_| post.encryption != Encryption::Undecryptable)
            && let sent = post.payload.clone().into_value()
            && let Ok(Some(payload)) = catch_unwind(AssertUnwindSafe(|| read(channel, &sent)))
        {
            post.payload = with_own_keys(payload, &sent).into();
        }
    }

    pub(crate) fn decode_action(&self, action: &mut Action) {
        action.encryption = Encryption::Clear;
        if let Some(cipher) = self.cipher.as_ref().filter(|_| action.kind == self.edited) {
            let (text, encryption) = decrypt_text(cipher, &action.value);
            (action.value, action.encryption) = (text.into(), encryption);
        }
    }

    pub(crate) fn decode_event(&self, event: &mut Event) {
        match &mut event.body {
            Body::Message(message) if self.converters.is_some() || self.cipher.is_some() => {
                self.decode(&event.channel, Arc::make_mut(message));
            }
            Body::Action { action, .. } => self.decode_action(action),
            _ => {}
        }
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
    match if text.starts_with("UE5FRA") {
        cipher.decrypt_value(text)
    } else {
        Err(Encryption::Clear)
    } {
        Ok(Value::String(text)) => (text, Encryption::Decrypted),
        Err(Encryption::Clear) => (text.to_owned(), Encryption::Clear),
        _ => (String::new(), Encryption::Undecryptable),
    }
}
