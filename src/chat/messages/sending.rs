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
    /// Publishes a text message, and returns it. With its meta it may take
    /// [32 KiB](crate::Config::max_message_size) by default.
    /// The text is plain: use a [`draft`](Self::draft) for mentions and links.
    ///
    /// A channel's messages go out one at a time, in the order in which their calls were awaited
    /// or turned into futures. If the answer is lost, the call looks for the message, and sends it
    /// again only if history does not have it. If it cannot look either, it fails with
    /// [`Timeout`](crate::ErrorKind::Timeout), [`Network`](crate::ErrorKind::Network) or
    /// [`Service`](crate::ErrorKind::Service), and the message may have been delivered.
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
