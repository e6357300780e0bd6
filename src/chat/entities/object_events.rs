//! The raw events of users, channels and memberships.

use crate::{
    awaitable::plain_calls,
    chat::client::chat::Chat,
    live::followers::feed::distinct_object_events,
    model::{ChannelId, Gap, ObjectEvent},
    stream::Updates,
};

plain_calls! {
    /// See [`Chat::on_object_events`].
    OnObjectEvents -> Updates<Result<ObjectEvent, Gap>>;
}

impl Chat {
    /// The raw object events on these channels from now on, each once. A user's events are on the
    /// channel that has their id.
    ///
    /// The service does not store them, so a possible loss shows as a [`Gap`].
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// let mut events = chat.on_object_events(["lab"]).await?;
    /// chat.objects().set_channel("lab").name("Lab").await?;
    ///
    /// let event = events.next().await.unwrap().unwrap();
    /// assert!(event.changes(Field::Name) && !event.changes(Field::Custom));
    /// assert!(matches!(event.change(), ObjectChange::ChannelSet(lab) if lab.name() == Some("Lab")));
    /// # Ok(()) }
    /// ```
    pub fn on_object_events(
        &self,
        channels: impl IntoIterator<Item = impl Into<ChannelId>>,
    ) -> OnObjectEvents {
        let (chat, channels) = (self.clone(), channels.into_iter().map(Into::into).collect());
        OnObjectEvents::new(async move { chat.open_feed(channels, distinct_object_events()).await })
    }
}
