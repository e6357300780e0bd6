//! Payloads of the app's own design.

use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use smol_str::SmolStr;

use super::{
    composition::{Composition, publish_setters},
    history::GetHistory,
};
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::{client::chat::Chat, entities::channel::Channel},
    conventions::is_custom_event,
    model::{ChannelId, Encryption, Error, Gap, Post, Result, Timetoken, UserId},
    stream::Updates,
};

/// Something published on a channel, with its payload read as a `T`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ChannelEvent<T = Value> {
    payload: T,
    custom_type: Option<SmolStr>,
    sender: Option<UserId>,
    encryption: Encryption,
    timetoken: Timetoken,
}

impl<T> ChannelEvent<T> {
    /// What was sent.
    pub fn payload(&self) -> &T {
        &self.payload
    }

    /// What was sent, owned.
    pub fn into_payload(self) -> T {
        self.payload
    }

    /// The label that its sender gave it.
    pub fn custom_type(&self) -> Option<&str> {
        self.custom_type.as_deref()
    }

    /// The id that its sender claimed.
    pub fn sender_id(&self) -> Option<&UserId> {
        self.sender.as_ref()
    }

    /// Whether it came encrypted. One that cannot be decrypted shows as a message.
    pub fn encryption(&self) -> Encryption {
        self.encryption
    }

    /// When it was published.
    pub fn timetoken(&self) -> Timetoken {
        self.timetoken
    }
}

fn holds_custom_event(post: &Post) -> bool {
    post.event.as_ref().is_some_and(|event| event.is_custom)
}

fn read<T: DeserializeOwned>(_: &Chat, _: &ChannelId, post: Post) -> Option<ChannelEvent<T>> {
    let Post { event, custom_type, publisher: sender, encryption, timetoken, .. } = post;
    Some(ChannelEvent {
        payload: serde_json::from_value(event?.json.to_value()).ok()?,
        custom_type,
        sender,
        encryption,
        timetoken,
    })
}

plain_calls! {
    /// See [`Channel::on_custom_event`].
    OnCustomEvent<T> -> Updates<Result<ChannelEvent<T>, Gap>>;
}

impl Channel {
    /// Publishes a struct or a map, in one request and in order with the channel's messages.
    ///
    /// Its `type` cannot be one of the chat's own. With a `text`, it also shows as a message.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct Vote { option: u8 }
    ///
    /// let mut votes = room.on_custom_event::<Vote>().await?;
    /// room.emit_custom_event(Vote { option: 2 }).custom_type("vote").await?;
    /// assert_eq!(votes.next().await.unwrap().unwrap().payload().option, 2);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the payload is not a struct or a map, or its `type` is one of the chat's
    ///   own.
    /// - Any error of [`send_text`](Self::send_text).
    pub fn emit_custom_event(&self, payload: impl Serialize) -> EmitCustomEvent {
        let refused =
            |problem| Composition::refused(&self.chat, Error::invalid("payload", problem));
        let composition = match serde_json::to_value(payload) {
            Ok(Value::Object(keys)) => {
                let kind = keys.get("type").and_then(Value::as_str);
                match (is_custom_event(kind, keys.keys().map(String::as_str)), kind) {
                    (true, _) => Composition::new(&self.chat, self.id().clone(), keys.into()),
                    (false, Some(kind)) => {
                        refused(format!("has the type {kind:?}, which is the chat's own"))
                    }
                    (false, None) => refused("has nothing but the keys of a push".to_owned()),
                }
            }
            Ok(_) => refused("must be a struct or a map".to_owned()),
            Err(cause) => refused(format!("cannot be written as JSON: {cause}")),
        };
        EmitCustomEvent { composition }
    }

    /// The custom events from now on whose payload reads as a `T`, with the promises of
    /// [`on_message_received`](Self::on_message_received). `serde_json::Value` takes them all.
    pub fn on_custom_event<T: DeserializeOwned + Send + 'static>(&self) -> OnCustomEvent<T> {
        let (chat, id) = (self.chat.clone(), self.id().clone());
        OnCustomEvent::new(async move { chat.open_messages(id, holds_custom_event, read).await })
    }

    /// Past payloads that read as a `T`, other than text messages: custom events, and the chat's own.
    /// A page takes one request, and one more for each 100 messages among them.
    pub fn get_events_history<T: DeserializeOwned>(&self) -> GetHistory<ChannelEvent<T>> {
        self.chat.event_history(self.id().clone(), |post| post.event.is_some(), read)
    }
}

/// See [`Channel::emit_custom_event`]. It gives the event's timetoken.
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct EmitCustomEvent {
    composition: Composition,
}

impl EmitCustomEvent {
    publish_setters!();

    fn run(self) -> impl Future<Output = Result<Timetoken>> + use<> {
        let sending = self.composition.send(true);
        async move { Ok(sending.await?.timetoken) }
    }
}

awaitable!(EmitCustomEvent -> Timetoken);
