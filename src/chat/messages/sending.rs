//! Sending text.

use std::sync::Arc;

use serde_json::Value;

use super::message::Message;
use crate::{
    awaitable::awaitable,
    chat::{conventions::text_payload, entities::channel::Channel},
    live::engine::follower::OwnWrite,
    messaging::Outgoing,
    model::{Error, Post, Result},
};

impl Channel {
    /// Publishes a text message, and returns it.
    ///
    /// With its meta it may take 32 KiB. It is sent again only if it certainly did not arrive, so
    /// after a [`Timeout`](crate::ErrorKind::Timeout), [`Network`](crate::ErrorKind::Network) or
    /// [`Service`](crate::ErrorKind::Service) error it may have been delivered, once.
    pub fn send_text(&self, text: impl Into<String>) -> SendText {
        SendText { channel: self.clone(), text: text.into(), meta: Ok(None) }
    }
}

/// See [`Channel::send_text`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct SendText {
    channel: Channel,
    text: String,
    meta: Result<Option<Value>>,
}

impl SendText {
    /// Sends a struct, a map or a `json!` object along with the text. It may be nested.
    pub fn meta(self, meta: impl serde::Serialize) -> Self {
        let meta = match serde_json::to_value(meta) {
            Ok(meta @ Value::Object(_)) => Ok(Some(meta)),
            Ok(_) => Err(Error::invalid("meta", "must be a struct or a map")),
            Err(cause) => {
                Err(Error::invalid("meta", format!("cannot be written as JSON: {cause}")))
            }
        };
        Self { meta, ..self }
    }

    async fn run(self) -> Result<Message> {
        let Self { channel, text, meta } = self;
        let (chat, id) = (&channel.chat, channel.id());
        let outgoing = Outgoing { payload: text_payload(&text), meta: meta? };
        let started = chat.hub().begin_write();
        let timetoken = chat.messaging().publish(id, &outgoing).await?;
        let publisher = Some(chat.user_id().clone());
        let post = Post {
            timetoken,
            publisher,
            payload: outgoing.payload,
            meta: outgoing.meta,
            actions: Vec::new(),
        };
        chat.hub().wrote(started, [OwnWrite::Post(id.clone(), post.clone())]);
        Ok(Message::new(chat, id, Arc::new(post)))
    }
}

awaitable!(SendText -> Message);
