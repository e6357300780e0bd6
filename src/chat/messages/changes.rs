//! Deleting and reacting. One client's changes to a message take turns.

use std::sync::Arc;

use futures_util::future::{join, try_join};

use super::message::Message;
use crate::{
    awaitable::plain_calls,
    chat::client::{
        chat::Chat,
        dialect::is_same_reaction,
        turns::{Subject, Turn},
    },
    live::engine::OwnWrite,
    model::{Action, ActionKind, ChannelId, Error, ErrorKind, Result},
    store::CacheNote,
};

plain_calls! {
    /// See [`Message::delete`].
    DeleteMessage -> Message;
    /// See [`Message::restore`].
    RestoreMessage -> Message;

    /// See [`Message::toggle_reaction`].
    ToggleReaction -> Message;
}

impl Message {
    /// Marks it as deleted, and its thread with it. It stays in history, and
    /// [`restore`](Self::restore) brings both back.
    ///
    /// It takes two requests side by side, and with a thread up to two more round trips.
    pub fn delete(&self) -> DeleteMessage {
        let message = self.clone();
        DeleteMessage::new(async move {
            let _turn = message.turn().await;
            let shown = message.clone().with_own_actions();
            let deleted = match join(
                shown.add(ActionKind::Delete, message.deletion_value()),
                message.current(),
            )
            .await
            {
                (Ok(added), current) => current.map_or(added, Self::with_own_actions),
                (Err(error), current) if error.kind() == ErrorKind::AlreadyExists => current?,
                (Err(error), _) => return Err(error),
            };
            deleted.hide_thread().await
        })
    }

    /// Takes back its deletion, and that of its thread. The service may refuse if another user
    /// deleted it.
    pub fn restore(&self) -> RestoreMessage {
        let message = self.clone();
        RestoreMessage::new(async move {
            let _turn = message.turn().await;
            let (current, thread) =
                try_join(message.current(), message.find_thread_if_allowed()).await?;
            let mut deletions: Vec<_> = current.chat.dialect().deletions(&current.post).collect();
            let own = current.own_actions(ActionKind::Delete, message.deletion_value());
            deletions.retain(|deletion| !own.contains(deletion));
            let restored = current.remove(&[own, deletions].concat()).await?;
            match thread {
                Some(thread) => restored.show_thread(&thread).await,
                None => Ok(restored),
            }
        })
    }

    /// Adds the current user's reaction, or removes it if it is there now. Adding takes one round
    /// trip, and removing two.
    pub fn toggle_reaction(&self, reaction: impl Into<String>) -> ToggleReaction {
        let (message, reaction) = (self.clone(), reaction.into());
        ToggleReaction::new(async move {
            check_action_value(message.chat.settings().max_message_size, "reaction", &reaction)?;
            let kind = ActionKind::Reaction;
            let _turn = message.turn().await;
            let shown = message.clone().with_own_actions();
            let reaction = shown.spelling_of(reaction);
            let current = if shown.own_actions(kind, &reaction).is_empty() {
                match join(shown.add(kind, &reaction), message.current()).await {
                    (Ok(added), current) => {
                        return Ok(current.map_or(added, Self::with_own_actions));
                    }
                    // Another of the user's devices has added it.
                    (Err(error), current) if error.kind() == ErrorKind::AlreadyExists => current?,
                    (Err(error), _) => return Err(error),
                }
            } else {
                message.current().await?
            };
            match &current.own_actions(kind, &reaction)[..] {
                [] => current.add(kind, &reaction).await,
                own => current.remove(own).await,
            }
        })
    }

    pub(super) async fn turn(&self) -> Turn<'_> {
        self.chat.turn_at(Subject::Message(self.channel.clone(), self.timetoken())).await
    }

    /// A deletion's value is its type.
    fn deletion_value(&self) -> &str {
        self.chat.messaging().codec().action_name(ActionKind::Delete)
    }

    /// The spelling that others have used, so that every SDK sees one reaction.
    fn spelling_of(&self, reaction: String) -> String {
        let is_same = |action: &&Action| {
            action.kind == ActionKind::Reaction && is_same_reaction(&action.value, &reaction)
        };
        self.post.actions.iter().find(is_same).map_or(reaction, |action| action.value.to_string())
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
        Ok(self.refresh().await?.unwrap_or_else(|| self.clone()).with_own_actions())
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
        for action in actions {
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
