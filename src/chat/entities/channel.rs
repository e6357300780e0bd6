//! The `Channel` entity.

use std::{borrow::Borrow, sync::Arc};

use super::{
    entity::{
        DeleteChannel, Entity, Refresh, changes, compared_by_data, deletions, updates, watch_list,
    },
    membership::Membership,
    writes::UpdateChannel,
};
use crate::{
    chat::client::chat::Chat,
    conventions::PUBLIC,
    model::{
        ChannelData, ChannelId, Entry, Key, Owner, Record, Result, UserData, UserId,
        channel_getters,
    },
    stream::Updates,
};

/// A snapshot of a channel. It is cheap to clone and never changes: a write returns the new one.
///
/// ```
/// # use pubnub_chat::*;
/// # #[tokio::main] async fn main() -> Result<()> {
/// # let server = LocalServer::start().await?;
/// # let chat = Chat::connect(server.config("alice")).await?;
/// let room = chat.create_channel("support").name("Support").await?;
/// let mut deleted = room.on_deleted();
///
/// room.delete().await?;
/// assert_eq!(deleted.next().await, Some(()));
/// assert_eq!(room.refresh().await?, None);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Channel {
    pub(crate) chat: Chat,
    pub(crate) data: ChannelData,
}

compared_by_data!(Channel);

impl Channel {
    /// The id.
    pub fn id(&self) -> &ChannelId {
        self.data.id()
    }

    channel_getters!();

    /// Whether its kind is `public`. Such a channel has no typing indicators and, by default, no
    /// read receipts.
    pub fn is_public(&self) -> bool {
        self.kind() == Some(PUBLIC)
    }

    /// The plain record, to store or compare.
    pub fn data(&self) -> &ChannelData {
        &self.data
    }

    /// Reads it again. Gives `None` if it has been deleted.
    pub fn refresh(&self) -> Refresh<Self> {
        Refresh::new(self.chat.get_channel(self).into_future())
    }

    /// Changes the fields that are set on the builder, and returns the new snapshot.
    ///
    /// A change to the custom data builds on what is stored now, not on this snapshot. If another
    /// client writes in between, the call starts again, for up to 10 tries, so that client's keys
    /// survive. Replacing the custom data keeps the pinned message.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let room = room.update().name("Help desk").description("Ask us anything").await?;
    /// assert_eq!(room.name(), Some("Help desk"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `NotFound` if the channel does not exist.
    /// - `InvalidInput` if a field breaks its limits.
    /// - `Conflict` if [`if_match`](UpdateChannel::if_match) names an old state, or if other
    ///   clients won all 10 tries.
    /// - `AccessDenied` without the `get` and `update` permissions on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn update(&self) -> UpdateChannel {
        self.chat.update_channel(self)
    }

    /// Deletes the channel's record, and succeeds if it is gone already. Its memberships go too
    /// only if the keyset has referential integrity on.
    ///
    /// Its messages stay in history. Use
    /// [`Backend::delete_conversation`](crate::Backend::delete_conversation) to remove everything.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.delete().await?;
    /// assert_eq!(chat.get_channel("support").await?, None);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `delete` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn delete(&self) -> DeleteChannel {
        self.chat.delete_channel(self)
    }

    /// Yields each later state of the channel, in order. It begins with any change since this
    /// snapshot was taken.
    ///
    /// It does not report a deletion, and goes on if the channel is created again. Use
    /// [`stream_updates`](Self::stream_updates) to hear of both.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut updates = room.on_updated();
    /// room.update().name("Help desk").await?;
    /// assert_eq!(updates.next().await.unwrap().name(), Some("Help desk"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It cannot fail. Trouble with the connection shows in [`Chat::status`].
    pub fn on_updated(&self) -> Updates<Self> {
        updates(self)
    }

    /// Yields one item each time the channel is deleted, including a deletion since this snapshot
    /// was taken. Use [`stream_updates`](Self::stream_updates) to hear of changes too.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut deletions = room.on_deleted();
    /// room.delete().await?;
    /// assert_eq!(deletions.next().await, Some(()));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It cannot fail. Trouble with the connection shows in [`Chat::status`].
    pub fn on_deleted(&self) -> Updates<()> {
        deletions(self)
    }

    /// [`on_updated`](Self::on_updated) and [`on_deleted`](Self::on_deleted) in one stream, where
    /// `None` is a deletion.
    pub fn stream_updates(&self) -> Updates<Option<Self>> {
        changes(self)
    }

    /// The whole list, in the order given, whenever one of its channels changes.
    ///
    /// A deleted one is left out until it is created again. Fails if the list is empty.
    pub fn stream_updates_on(
        list: impl IntoIterator<Item = impl Borrow<Self>>,
    ) -> Result<Updates<Vec<Self>>> {
        watch_list(list)
    }

    fn record(&self) -> &Record {
        &self.data.record
    }

    pub(crate) fn owner(&self) -> Owner {
        Owner::Channel(self.id().clone())
    }

    /// Makes a membership of a row of its own list.
    pub(crate) fn row(&self, entry: Entry) -> Membership {
        self.rows()(entry)
    }

    /// As [`Self::row`], for many rows.
    pub(crate) fn rows(&self) -> impl Fn(Entry) -> Membership + use<> {
        let channel = Arc::new(self.clone());
        move |entry| {
            let user = channel.chat.user_from(UserData::new(UserId(entry.id), entry.side));
            Membership::new(user, channel.clone(), entry.record)
        }
    }
}

impl Chat {
    /// Gives the channel with this id and makes no request, so it works offline.
    ///
    /// The channel holds only its id, and whatever depends on its kind treats that as unknown. Use
    /// [`get_channel`](Self::get_channel) to read its fields, or to learn whether it exists.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # chat.create_channel("support").name("Support").await?;
    /// let room = chat.channel("support");
    /// room.queue_text("Hello").await?;
    /// assert_eq!(room.name(), None);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It cannot fail. An id that is not valid fails the first call on the channel, with
    /// `InvalidInput`.
    pub fn channel(&self, id: impl Into<ChannelId>) -> Channel {
        self.channel_from(ChannelData::new(id.into(), None))
    }

    pub(crate) fn channel_from(&self, data: ChannelData) -> Channel {
        Channel { chat: self.clone(), data }
    }
}

impl Entity for Channel {
    const NAME: &str = "channel";

    fn chat(&self) -> &Chat {
        &self.chat
    }

    fn key(&self) -> Key {
        self.owner().key()
    }

    fn shared_record(&self) -> &Arc<Record> {
        &self.data.record
    }

    fn with_record(&self, record: Arc<Record>) -> Self {
        self.chat.channel_from(ChannelData::new(self.id().clone(), Some(record)))
    }
}

impl From<&Channel> for ChannelId {
    fn from(channel: &Channel) -> Self {
        channel.id().clone()
    }
}
