//! The steps that the outbox leaves to the chat. They keep the client alive for one step at most.

use std::sync::{Arc, Weak};

use futures_util::future::BoxFuture;

use super::chat::{Chat, Client};
use crate::{
    backend_format::{Errand, MentionNotice},
    conventions::references::mention_payload,
    model::{ChannelId, Content, Error, Result, SendOptions, Timetoken, UserId},
    outbox::Courier,
    unsent::Unsent,
};

fn with_chat<T, F>(
    client: &Weak<Client>,
    step: impl FnOnce(Chat) -> F,
) -> BoxFuture<'static, Result<T>>
where
    F: Future<Output = Result<T>> + Send + 'static,
{
    let step = client.upgrade().map(|client| step(Chat { client }));
    Box::pin(async move { step.ok_or_else(Error::closed)?.await })
}

impl Courier for Weak<Client> {
    fn prepare(&self, send: Arc<Unsent>) -> BoxFuture<'static, Result<()>> {
        with_chat(self, |chat| async move {
            chat.prepare_reply(&send).await?;
            chat.upload_files(&send).await?;
            if !send.content.options.pushes_apart {
                chat.name_push(&send).await;
            }
            Ok(())
        })
    }

    fn carry_out(&self, change: Arc<Unsent>) -> BoxFuture<'static, Result<()>> {
        with_chat(self, |chat| async move { chat.carry_out(&change).await })
    }

    fn confirm(&self, change: Arc<Unsent>) -> BoxFuture<'static, Result<bool>> {
        with_chat(self, |chat| async move { chat.confirm_change(&change).await })
    }

    fn on_sent(&self, send: &Unsent) {
        if let Some(client) = self.upgrade().filter(|_| send.text.is_some()) {
            client.typing.on_sent(&send.channel);
            Chat { client }.tie_sent_files(send);
        }
    }

    fn push(&self, send: Arc<Unsent>, sent_at: Timetoken) -> BoxFuture<'static, Result<()>> {
        with_chat(self, |chat| async move { chat.push_apart(&send, sent_at).await })
    }

    fn mention(
        &self,
        user: UserId,
        send: Arc<Unsent>,
        sent_at: Timetoken,
    ) -> BoxFuture<'static, Result<()>> {
        with_chat(self, |chat| async move {
            if let Some(backend) = chat.backend() {
                let SendOptions { push, store, ttl_hours, .. } = &send.content.options;
                let (channel, store, ttl_hours) = (send.channel.clone(), *store, *ttl_hours);
                let (push, edit) = (push.is_some(), send.is_edit());
                let notice =
                    MentionNotice { channel, message: sent_at, user, push, store, ttl_hours, edit };
                return backend.tell(&Errand::Mention(notice)).await;
            }
            let mut notice = Content::new(mention_payload(&send.channel, sent_at));
            // A push holds the text, which must not outlast its message.
            let SendOptions { store, ttl_hours, .. } = send.content.options;
            let push = chat.mention_push(&send, sent_at).await;
            notice.options = SendOptions { ttl_hours, store, push, ..SendOptions::default() };
            chat.messaging().publish(&user.inbox(), &notice).await.map(drop)
        })
    }

    fn write_position(
        &self,
        channel: ChannelId,
        position: Timetoken,
    ) -> BoxFuture<'static, Result<()>> {
        with_chat(self, |chat| async move { chat.write_own_position(channel, position).await })
    }
}
