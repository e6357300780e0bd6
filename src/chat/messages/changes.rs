//! Deleting, and the steps that all changes share. One client's changes to a message take turns.

use std::sync::Arc;

use futures_util::future::{join, try_join};

use super::{message::Message, queued_changes::Enqueue};
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::client::{
        chat::Chat,
        turns::{Subject, Turn},
    },
    live::engine::OwnWrite,
    model::{
        Action, ActionKind, ChannelId, Error, ErrorKind, Intent, Result, SendOptions,
        is_same_reaction,
    },
    store::CacheNote,
};

plain_calls! {
    /// See [`Message::restore`].
    RestoreMessage -> Message;
}

impl Message {
    /// Marks the message as deleted, hides its thread, and returns the message.
    ///
    /// Use this for a user's "Delete" button, since every open list shows it at once. The text
    /// stays in history, and [`restore`](Self::restore) brings it back. Use [`erase`](Self::erase)
    /// to remove the text for good. Add [`queue`](DeleteMessage::queue) to delete offline.
    ///
    /// It takes two requests at once, and up to three more if there is a thread.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Hello").await?;
    /// let deleted = message.delete().await?;
    /// assert!(deleted.is_deleted());
    /// assert_eq!(deleted.text(), "Hello"); // The app must hide it.
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `write` permission on the channel. A message with a thread also
    ///   needs `get` and `update` on the thread. Under a back end, the user must be the message's
    ///   author or a moderator.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn delete(&self) -> DeleteMessage {
        DeleteMessage { message: self.clone() }
    }

    pub(super) fn check_may_change(&self) -> Result<()> {
        self.chat.dialect().check_may_change(&self.post, self.chat.user_id())
    }

    async fn delete_now(&self) -> Result<Self> {
        self.check_may_change()?;
        let shown = self.clone().with_own_actions();
        let deleted = match join(
            shown.add(ActionKind::Delete, self.deletion_value()),
            self.current(),
        )
        .await
        {
            (Ok(added), current) => current.map_or(added, Self::with_own_actions),
            (Err(error), current) if error.kind() == ErrorKind::AlreadyExists => current?,
            (Err(error), _) => return Err(error),
        };
        deleted.hide_thread().await
    }

    /// Takes back the [deletion](Self::delete) of the message and of its thread, and returns the
    /// message.
    ///
    /// It takes three requests, and up to three more if there is a thread.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Hello").await?;
    /// let deleted = message.delete().await?;
    /// assert!(!deleted.restore().await?.is_deleted());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `delete` permission on the channel. A back end lets a message's
    ///   author and the moderators do without it. The service may also refuse if another user
    ///   deleted the message.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn restore(&self) -> RestoreMessage {
        let message = self.clone();
        RestoreMessage::new(async move {
            let deletion = Intent::Delete { message: message.timetoken() };
            message.changing(&deletion, Box::pin(message.restore_now())).await
        })
    }

    async fn restore_now(&self) -> Result<Self> {
        let (current, thread) = try_join(self.current(), self.find_thread_if_allowed()).await?;
        let mut deletions: Vec<_> = current.chat.dialect().deletions(&current.post).collect();
        let own = current.own_actions(ActionKind::Delete, self.deletion_value());
        deletions.retain(|deletion| !own.contains(deletion));
        let restored = current.remove(&[own, deletions].concat()).await?;
        match thread {
            Some(thread) => restored.show_thread(&thread).await,
            None => Ok(restored),
        }
    }

    /// Runs `call` in its turn. It takes the place of the queued changes with the subject of `intent`.
    pub(super) async fn changing<T>(
        &self,
        intent: &Intent,
        call: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let _turn = self.turn().await;
        let is_outdated = |queued: &Intent| queued.has_subject_of(intent);
        self.chat.client.outbox.overriding(&self.channel, is_outdated, call).await
    }

    pub(super) async fn turn(&self) -> Turn<'_> {
        self.chat.turn_at(Subject::Message(self.channel.clone(), self.timetoken())).await
    }

    /// A deletion's value is its type.
    pub(super) fn deletion_value(&self) -> &str {
        self.chat.messaging().codec().action_name(ActionKind::Delete)
    }

    pub(super) fn own_actions(&self, kind: ActionKind, value: &str) -> Vec<&Action> {
        let is_own = |action: &&Action| {
            let is_same = action.value == value
                || kind == ActionKind::Reaction && is_same_reaction(&action.value, value);
            is_same && action.user.as_ref() == Some(self.chat.user_id())
        };
        self.post.actions.iter().filter(|action| action.kind == kind).filter(is_own).collect()
    }

    /// History can lack a new message, and this client's latest actions.
    pub(super) async fn current(&self) -> Result<Self> {
        Ok(self.refresh().await?.unwrap_or_else(|| self.without_pending()).with_own_actions())
    }

    /// Without what a list has laid over it for the queued changes.
    pub(crate) fn without_pending(&self) -> Self {
        let mut message = self.clone();
        Arc::make_mut(&mut message.post).actions.retain(|action| !action.is_pending());
        message
    }

    pub(super) fn with_own_actions(mut self) -> Self {
        self.chat.client.own_actions.replay(&self.channel, Arc::make_mut(&mut self.post));
        self
    }

    pub(super) async fn add(&self, kind: ActionKind, value: &str) -> Result<Self> {
        let action =
            self.chat.messaging().add_action(&self.channel, self.timetoken(), kind, value).await?;
        Ok(self.clone().applied(true, action))
    }

    pub(super) async fn remove(&self, actions: &[&Action]) -> Result<Self> {
        let mut message = self.clone();
        for action in actions.iter().filter(|action| !action.is_pending()) {
            self.chat
                .messaging()
                .remove_action(&self.channel, action.message, action.timetoken)
                .await?;
            message = message.applied(false, Action::clone(action));
        }
        Ok(message)
    }

    fn applied(mut self, added: bool, action: Action) -> Self {
        Arc::make_mut(&mut self.post).apply(added, &action);
        self.chat.on_own_action(&self.channel, added, action);
        self
    }
}

/// See [`Message::delete`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct DeleteMessage {
    message: Message,
}

impl DeleteMessage {
    /// Puts it in the outbox, and returns once it is recorded. See [`QueuedChange`](crate::QueuedChange).
    pub fn queue(self) -> Enqueue {
        let Message { chat, channel, .. } = &self.message;
        let options = SendOptions::of_change(self.intent(), None);
        chat.queue_change(channel, self.message.check_may_change().map(|()| options))
    }

    fn intent(&self) -> Intent {
        Intent::Delete { message: self.message.timetoken() }
    }

    async fn run(self) -> Result<Message> {
        self.message.changing(&self.intent(), Box::pin(self.message.delete_now())).await
    }
}

awaitable!(DeleteMessage -> Message);

impl Chat {
    pub(super) fn on_own_action(&self, channel: &ChannelId, added: bool, action: Action) {
        self.client.own_actions.note(channel, added, &action);
        if let Some(cache) = self.cache() {
            cache.note(CacheNote::Action {
                channel: channel.clone(),
                added,
                action: action.clone(),
            });
        }
        self.hub().wrote(
            self.hub().begin_write(),
            [OwnWrite::Action { channel: channel.clone(), added, action }],
        );
    }
}

/// An action travels to subscribers as a message, and so has the same size limit.
pub(super) fn check_action_value(limit: usize, field: &str, value: &str) -> Result<()> {
    match value.len() {
        0 => Err(Error::invalid(field, "cannot be empty")),
        size if size > limit => {
            Err(Error::invalid(field, format!("is {size} bytes, and the limit is {limit}")))
        }
        _ => Ok(()),
    }
}
