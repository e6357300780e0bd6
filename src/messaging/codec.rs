//! Turns payloads into what the app wants on the wire, and back.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde_json::Value;

use crate::{
    config::{
        Config,
        chat::{ReadPayload, WritePayload},
    },
    model::{Body, ChannelId, Error, Event, Post, Result},
};

/// It runs callers' code, so never under the engine's lock.
pub(crate) struct Codec {
    converters: Option<(WritePayload, ReadPayload)>,
}

impl Codec {
    pub(crate) fn new(config: &Config) -> Self {
        Self { converters: config.chat.converters.clone() }
    }

    pub(crate) fn encode(&self, channel: &ChannelId, payload: &Value) -> Result<Value> {
        match &self.converters {
            Some((write, _)) if payload["type"] == "text" => catch_unwind(AssertUnwindSafe(|| {
                write(channel, payload.clone())
            }))
            .map_err(|_| Error::invalid("custom_payloads", "panicked while writing a message")),
            _ => Ok(payload.clone()),
        }
    }

    /// Anyone can publish what makes a converter panic, and that must not end the streams.
    pub(crate) fn decode(&self, channel: &ChannelId, mut post: Post) -> Post {
        if let Some((_, read)) = &self.converters
            && let Ok(Some(payload)) =
                catch_unwind(AssertUnwindSafe(|| read(channel, &post.payload)))
        {
            post.payload = payload;
        }
        post
    }

    pub(crate) fn decode_event(&self, event: &mut Event) {
        if let Body::Message(message) = &mut event.body
            && self.converters.is_some()
        {
            message.decoded =
                Some(self.decode(&event.channel, message.to_post(event.timetoken)).into());
        }
    }
}
