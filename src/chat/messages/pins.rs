//! The one pinned message of a channel.

use serde_json::json;

use super::message::Message;
use crate::{
    awaitable::plain_calls,
    backend_format::Errand,
    chat::{
        client::chat::Chat,
        entities::{channel::Channel, directory::Find},
    },
    conventions::{
        PINNED_CHANNEL, PINNED_MESSAGE,
        references::{is_within, root_channel, thread_parent},
        timetoken,
    },
    model::{ChannelId, Edit, Entry, Error, Owner, Result, Timetoken},
};

plain_calls! {
    /// See [`Channel::pin_message`] and its kin.
    PinMessage -> Channel;
    /// See [`Channel::unpin_message`].
    UnpinMessage -> Channel;
}

impl Channel {
    /// Pins one of the channel's messages, or a reply in one of its threads, in place of any other.
    /// It returns the changed channel. [`Message::pin`] does the same from the message.
    ///
    /// The pin is part of the channel's custom data. Setting it takes two requests, and keeps
    /// whatever another client writes there meanwhile.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Hello").await?;
    /// room.pin_message(&message).await?;
    /// assert_eq!(room.get_pinned_message().await?.unwrap().text(), "Hello");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the message belongs to another channel.
    /// - `NotFound` if the channel does not exist.
    /// - `AccessDenied` without the `get` and `update` permissions on the channel. Under a back
    ///   end, members do not need `update`.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn pin_message(&self, message: &Message) -> PinMessage {
        self.chat.set_pin(self.id().clone(), Some(message))
    }

    /// Leaves it with no pinned message, in two requests.
    pub fn unpin_message(&self) -> UnpinMessage {
        UnpinMessage::new(self.chat.set_pin(self.id().clone(), None).into_future())
    }

    /// The timetoken of the message that is pinned in this snapshot.
    pub fn pinned_message_timetoken(&self) -> Option<Timetoken> {
        self.pin().map(|(_, message)| message)
    }

    /// Reads the message that is pinned now, in two requests.
    pub fn get_pinned_message(&self) -> Find<Message> {
        let channel = self.clone();
        Find::new(async move {
            match channel.refresh().await?.and_then(|current| current.pin()) {
                Some((home, message)) => channel.chat.find_message(&home, message).await,
                None => Ok(None),
            }
        })
    }

    fn pin(&self) -> Option<(ChannelId, Timetoken)> {
        let home = self.custom().get_str(PINNED_CHANNEL)?.into();
        let message = timetoken(self.custom().get(PINNED_MESSAGE)?)?;
        is_within(&home, self.id()).then_some((home, message))
    }
}

impl Message {
    /// Pins it on its own channel. See [`Channel::pin_message`].
    pub fn pin(&self) -> PinMessage {
        self.chat.set_pin(self.channel.clone(), Some(self))
    }

    /// Pins it on the channel that its thread hangs on, or on its own if that is no thread.
    pub fn pin_to_parent_channel(&self) -> PinMessage {
        self.chat.set_pin(root_channel(&self.channel), Some(self))
    }
}

impl Chat {
    fn set_pin(&self, channel: ChannelId, message: Option<&Message>) -> PinMessage {
        let chat = self.clone();
        let message = message.map(|message| (message.channel.clone(), message.timetoken()));
        PinMessage::new(async move {
            Ok(chat.channel_from(chat.write_pin(channel, message).await?.into_channel()))
        })
    }

    /// `message` is its channel and its timetoken.
    pub(crate) async fn write_pin(
        &self,
        channel: ChannelId,
        message: Option<(ChannelId, Timetoken)>,
    ) -> Result<Entry> {
        if message.as_ref().is_some_and(|(home, _)| !is_within(home, &channel)) {
            let problem = "is neither on this channel nor in one of its threads";
            return Err(Error::invalid("message", problem));
        }
        if let Some(backend) = self.backend().filter(|_| thread_parent(&channel).is_none()) {
            return self.write_channel_through(backend, &Errand::Pin { channel, message }).await;
        }
        let (home, message) = message.unzip();
        let edit = Edit::of_custom_keys([
            (PINNED_CHANNEL, home.map(|id| json!(id))),
            (PINNED_MESSAGE, message.map(|at| json!(at))),
        ]);
        self.update_object(&Owner::Channel(channel), &edit, None).await
    }
}
