//! Sending text.

use std::sync::Arc;

use super::{
    composition::{Composition, composition_setters},
    message::Message,
};
use crate::{
    awaitable::awaitable,
    chat::{client::chat::Chat, entities::channel::Channel},
    conventions::markup::rich_payload,
    model::{Post, Result, RichText},
    outbox::Mode,
    unsent::Unsent,
};

impl Channel {
    /// Sends a text message, waits until the service has it, and returns it.
    ///
    /// Use this in bots and servers, which need the outcome now. For what a person types, use
    /// [`queue_text`](Self::queue_text), which works offline and shows in the timeline before it is
    /// sent. The text is plain, so use a [`draft`](Self::draft) for mentions and links.
    ///
    /// A channel's messages go out one at a time, in the order in which their calls were awaited or
    /// turned into futures. Add [`unordered`](SendText::unordered) to send several at once.
    ///
    /// If the answer is lost, the call looks for the message, and sends it again only if history
    /// does not have it.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let message = room.send_text("Hello").meta(serde_json::json!({ "mood": "glad" })).await?;
    /// assert_eq!((message.text(), message.author_id()), ("Hello", Some(chat.user_id())));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the message with its meta exceeds
    ///   [`max_message_size`](crate::Config::max_message_size), if an option is not valid, or if
    ///   the client has no publish key.
    /// - `AccessDenied` without the `write` permission on the channel.
    /// - `Network`, `Timeout` or `Service` if a request fails. The message may have been delivered
    ///   all the same.
    /// - `RateLimited` if the service keeps refusing for that reason.
    pub fn send_text(&self, text: impl Into<String>) -> SendText {
        SendText::new(Composition::of_text(self, rich_payload(&RichText::plain(text))))
    }
}

/// See [`Channel::send_text`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct SendText {
    composition: Composition,
    ordered: bool,
}

impl SendText {
    pub(crate) fn new(composition: Composition) -> Self {
        Self { composition, ordered: true }
    }

    composition_setters!();

    /// Sends it at once, beside the channel's other messages, and so in no particular order.
    pub fn unordered(self) -> Self {
        Self { ordered: false, ..self }
    }

    fn run(self) -> impl Future<Output = Result<Message>> + use<> {
        let (chat, channel) = (self.composition.chat.clone(), self.composition.channel.clone());
        let saved_draft = self.composition.options.ends_draft;
        let sending = self.composition.send(self.ordered);
        async move {
            let post = sending.await?;
            chat.client.typing.on_sent(&channel);
            if let Some(revision) = saved_draft {
                chat.end_draft(&channel, revision).await;
            }
            Ok(Message::new(&chat, &channel, post))
        }
    }
}

awaitable!(SendText -> Message);

impl Composition {
    /// Takes its place in the channel's order now, and not when the future is first polled.
    pub(crate) fn send(self, ordered: bool) -> impl Future<Output = Result<Arc<Post>>> + use<> {
        let chat = self.chat.clone();
        let submitted = self.finish().and_then(|(send, fits_id)| {
            chat.client
                .outbox
                .submit(&send, Mode::Awaited { ordered, carries_id: fits_id.is_ok() })?;
            Ok(CancelOnDrop { chat, send })
        });
        async move { submitted?.send.sent().await }
    }
}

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
