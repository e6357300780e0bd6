//! Removing a message for good.

use futures_util::future::try_join_all;

use super::{files::SharedFile, message::Message};
use crate::{
    awaitable::awaitable,
    conventions::references::thread_id,
    live::engine::OwnWrite,
    model::{Intent, Result},
    store::Erasure,
};

impl Message {
    /// Removes the message from history for good. It also deletes its thread's channel and what is
    /// queued for that thread. If the message is the current user's own, its files go too.
    ///
    /// Use [`delete`](Self::delete) for a deletion that can be taken back. Erasing sends no event,
    /// so other clients' open lists keep the message until they next read history. To hide it there
    /// at once, `delete` it first.
    ///
    /// The keyset needs Delete-From-History on. It takes two requests, and one more for a thread
    /// and for each file. With a store, it returns once the message, its files and its thread are
    /// gone from the store's files.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Hello").await?;
    /// message.erase().await?;
    /// assert_eq!(room.get_message(&message).await?, None);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `delete` permission on the channel. A back end lets a message's
    ///   author and the moderators do without it.
    /// - `Store` if the store's files cannot be changed.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    ///
    /// After a failure, you can repeat the call.
    pub fn erase(&self) -> EraseMessage {
        EraseMessage {
            message: self.clone(),
            deletes_files: self.author_id() == Some(self.chat.user_id()),
        }
    }
}

/// See [`Message::erase`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct EraseMessage {
    message: Message,
    deletes_files: bool,
}

impl EraseMessage {
    /// Whether the files that it lists are deleted. Those that a forward shares with its original,
    /// as one by an official SDK does, never are.
    ///
    /// Another user's message can list any file of the channel, so look before you set this.
    pub fn delete_files(self, deletes_files: bool) -> Self {
        Self { deletes_files, ..self }
    }

    /// The message goes last, so that after a failure the call can be repeated.
    async fn run(self) -> Result<()> {
        let Self { message, deletes_files } = self;
        let (chat, _turn) = (&message.chat, message.turn().await);
        // Once it is erased, the outbox could take it for lost and send it again.
        chat.client.outbox.confirm(&message.channel, &message.post).await?;
        // A queued reply would begin the thread again.
        chat.client.outbox.cancel_all_on(&thread_id(&message.channel, message.timetoken())).await?;
        if let Some(thread) = message.find_thread_if_allowed().await? {
            chat.delete_thread(thread.id()).await?;
        }
        let deletions: Vec<_> = message
            .own_files()
            .filter(|file| deletes_files && file.may_be_deleted())
            .map(|file| file.delete().into_future())
            .collect();
        try_join_all(deletions).await?;
        let started = chat.hub().begin_write();
        let erasing = chat.messaging().erase(&message.channel, message.timetoken());
        let is_its = |queued: &Intent| queued.message() == Some(message.timetoken());
        chat.client.outbox.overriding(&message.channel, is_its, erasing).await?;
        chat.hub().wrote(started, [OwnWrite::Erased(message.channel.clone(), message.timetoken())]);
        let (channel, at) = (message.channel.clone(), message.timetoken());
        let erasure = Erasure { thread: thread_id(&channel, at), channel, message: at };
        chat.drop_saved_quotes(&erasure);
        let Some(store) = &chat.client.store else { return Ok(()) };
        let files = store.forget_files(message.files().iter().map(SharedFile::cache_id).collect());
        let rest = store.erase(erasure);
        files.await.and(rest.await)
    }
}

awaitable!(EraseMessage -> ());
