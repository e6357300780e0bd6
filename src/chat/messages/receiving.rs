//! A stream of new messages.

use super::message::Message;
use crate::{
    awaitable::plain_calls,
    chat::entities::channel::Channel,
    model::{Gap, Post, Result},
    stream::Updates,
};

plain_calls! {
    /// See [`Channel::on_message_received`].
    OnMessageReceived -> Updates<Result<Message, Gap>>;
}

impl Channel {
    /// The text messages sent from now on, one's own included, once each and as they were sent.
    ///
    /// After an outage or an overflow it refills from history, in order. Where it cannot, it yields
    /// a [`Gap`] and goes on. Payloads of other kinds are skipped.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut messages = room.on_message_received().await?;
    /// room.send_text("Hello").await?;
    /// match messages.next().await.unwrap() {
    ///     Ok(message) => assert_eq!(message.text(), "Hello"),
    ///     Err(gap) => panic!("{gap}"),
    /// }
    /// # Ok(()) }
    /// ```
    pub fn on_message_received(&self) -> OnMessageReceived {
        let (chat, id) = (self.chat.clone(), self.id().clone());
        OnMessageReceived::new(async move {
            chat.open_messages(id, Post::is_message, Message::if_text).await
        })
    }
}
