//! Sending text.

use std::{sync::Arc, time::SystemTime};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::Serialize;
use serde_json::Value;

use super::message::Message;
use crate::{
    awaitable::awaitable,
    chat::{client::chat::Chat, conventions::text_payload, entities::channel::Channel},
    messaging::check_size,
    model::{ChannelId, Content, Error, Result, SEND_ID_KEY, Unsent},
    outbox::Mode,
};

impl Channel {
    /// Publishes a text message, and returns it. With its meta it may take 32 KiB.
    ///
    /// A channel's messages go out one at a time, in the order in which their calls were awaited
    /// or turned into futures. If the answer is lost, the call looks for the message, and sends it
    /// again only if history does not have it. If it cannot look either, it fails with
    /// [`Timeout`](crate::ErrorKind::Timeout), [`Network`](crate::ErrorKind::Network) or
    /// [`Service`](crate::ErrorKind::Service), and the message may have been delivered.
    pub fn send_text(&self, text: impl Into<String>) -> SendText {
        SendText { composition: Composition::new(self, &text.into()), ordered: true }
    }
}

/// What a sending builder collects. Setters cannot fail, so the first problem waits for the await.
#[derive(Debug)]
pub(crate) struct Composition {
    pub(crate) chat: Chat,
    channel: ChannelId,
    content: Result<Content>,
}

impl Composition {
    pub(crate) fn new(channel: &Channel, text: &str) -> Self {
        let content = Ok(Content::new(text_payload(text)));
        Self { chat: channel.chat.clone(), channel: channel.id().clone(), content }
    }

    pub(crate) fn set_meta(&mut self, meta: impl Serialize) {
        let problem = match (serde_json::to_value(meta), &mut self.content) {
            (_, Err(_)) => return,
            (Ok(meta), _) if meta.get(SEND_ID_KEY).is_some() => {
                format!("cannot have the reserved key {SEND_ID_KEY}")
            }
            (Ok(Value::Object(keys)), Ok(content)) => {
                content.meta = (!keys.is_empty()).then_some(Value::Object(keys));
                return;
            }
            (Ok(_), _) => "must be a struct or a map".to_owned(),
            (Err(cause), _) => format!("cannot be written as JSON: {cause}"),
        };
        self.content = Err(Error::invalid("meta", problem));
    }

    /// Refuses what could never be sent.
    pub(crate) fn finish(self) -> Result<Arc<Unsent>> {
        let content = self.content?;
        self.channel.check_writable()?;
        self.channel.check_not_presence()?;
        self.chat.messaging().check_can_publish()?;
        check_size(&self.channel, &content, None)?;
        let id = URL_SAFE_NO_PAD.encode(uuid::Uuid::new_v4()).into();
        Ok(Unsent::new(id, self.chat.user_id(), self.channel, content, SystemTime::now()))
    }
}

/// The setters of everything that sends a text. The builder has a field `composition: Composition`.
macro_rules! composition_setters {
    () => {
        /// Sends a struct, a map or a `json!` object along with the text. It may be nested.
        pub fn meta(mut self, meta: impl serde::Serialize) -> Self {
            self.composition.set_meta(meta);
            self
        }
    };
}

pub(crate) use composition_setters;

/// See [`Channel::send_text`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct SendText {
    composition: Composition,
    ordered: bool,
}

impl SendText {
    composition_setters!();

    /// Sends it at once, beside the channel's other messages, and so in no particular order.
    pub fn unordered(self) -> Self {
        Self { ordered: false, ..self }
    }

    /// Takes its place in the channel's order now, and not when the future is first polled.
    fn run(self) -> impl Future<Output = Result<Message>> + use<> {
        let chat = self.composition.chat.clone();
        let submitted = self.composition.finish().and_then(|send| {
            let carries_id = check_size(&send.channel, &send.content, Some(&send.id)).is_ok();
            chat.client
                .outbox
                .submit(&send, Mode::Awaited { ordered: self.ordered, carries_id })?;
            Ok(CancelOnDrop { chat, send })
        });
        async move {
            let CancelOnDrop { chat, send } = &submitted?;
            let post = send.sent().await?;
            chat.client.typing.on_sent(&send.channel);
            Ok(Message::new(chat, &send.channel, post))
        }
    }
}

awaitable!(SendText -> Message);

/// A send whose caller stops waiting is not begun, nor tried again.
struct CancelOnDrop {
    chat: Chat,
    send: Arc<Unsent>,
}

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.chat.client.outbox.abandon(&self.send);
    }
}
