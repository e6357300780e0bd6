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
    /// Fails with [`NotFound`](crate::ErrorKind::NotFound) if it has been deleted.
    pub fn update(&self) -> UpdateChannel {
        self.chat.update_channel(self)
    }

    /// Deletes it. Its memberships go too only if the keyset has referential integrity on.
    pub fn delete(&self) -> DeleteChannel {
        self.chat.delete_channel(self)
    }

    /// Each later state, in order, starting with any change since this snapshot was taken.
    ///
    /// It goes on after a deletion, with the re-created channel. A reader that falls far behind
    /// skips to the newest state.
    pub fn on_updated(&self) -> Updates<Self> {
        updates(self)
    }

    /// One item for each deletion, including one since this snapshot was taken.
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
        let user = self.chat.user_from(UserData::new(UserId(entry.id), entry.side));
        Membership::new(user, self.clone(), entry.record)
    }
}

impl Chat {
    /// The channel with this id, with no request, as for queueing a message while offline.
    ///
    /// It holds only the id, so what depends on its kind takes that for unknown.
    /// [`refresh`](Channel::refresh) reads the rest.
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
