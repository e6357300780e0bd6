//! The steps that the outbox leaves to the chat. They do not keep the client alive.

use std::sync::{Arc, Weak};

use futures_util::future::BoxFuture;

use super::chat::{Chat, Client};
use crate::{
    model::{ChannelId, Error, Result, Timetoken, Unsent},
    outbox::Courier,
};

impl Courier for Weak<Client> {
    fn follow_up(&self, send: Arc<Unsent>, _: Timetoken) -> BoxFuture<'static, ()> {
        if let Some(client) = self.upgrade() {
            client.typing.on_sent(&send.channel);
        }
        Box::pin(async {})
    }

    fn write_position(
        &self,
        channel: ChannelId,
        position: Timetoken,
    ) -> BoxFuture<'static, Result<()>> {
        let chat = self.upgrade().map(|client| Chat { client });
        Box::pin(async move {
            chat.ok_or_else(Error::closed)?.write_own_position(channel, position).await
        })
    }
}
