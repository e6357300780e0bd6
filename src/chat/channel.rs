//! The `Channel` entity.

use super::{
    client::Chat,
    conventions::PUBLIC,
    entity::{DeleteChannel, Entity, Refresh, named_entity},
    writes::UpdateChannel,
};
use crate::model::{ChannelData, ChannelId, channel_getters};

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
    pub(super) chat: Chat,
    pub(super) data: ChannelData,
}

named_entity!(
    Channel,
    "channel",
    ChannelId,
    ChannelData,
    channel_getters,
    channel,
    UpdateChannel,
    DeleteChannel
);

impl Channel {
    /// Whether its kind is `public`. Such a channel has no typing indicators or read receipts.
    pub fn is_public(&self) -> bool {
        self.kind() == Some(PUBLIC)
    }
}
