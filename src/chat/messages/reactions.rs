//! Adding and removing the current user's reactions.

use futures_util::future::join;

use super::{changes::check_action_value, message::Message, queued_changes::Enqueue};
use crate::{
    awaitable::{awaitable, plain_calls},
    model::{
        Action, ActionKind, ErrorKind, Intent, Result, SendOptions, SendState, is_same_reaction,
    },
};

plain_calls! {
    /// See [`Message::toggle_reaction`].
    ToggleReaction -> Message;
}

impl Message {
    /// Adds the current user's reaction, or removes it if it is there now.
    ///
    /// Use this when you do not know which of the two the user wants. It cannot be queued, and
    /// repeating it undoes it, so a UI should prefer [`add_reaction`](Self::add_reaction) and
    /// [`remove_reaction`](Self::remove_reaction).
    ///
    /// Adding takes one round trip, and removing takes two.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Hello").await?;
    /// let message = message.toggle_reaction("👍").await?;
    /// assert!(message.has_user_reaction("👍"));
    /// assert!(message.toggle_reaction("👍").await?.reactions().is_empty());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as `add_reaction` or `remove_reaction` does.
    pub fn toggle_reaction(&self, reaction: impl Into<String>) -> ToggleReaction {
        let change = self.add_reaction(reaction);
        ToggleReaction::new(async move {
            let SetReaction { message, value, .. } = &change;
            let intent = change.checked_intent()?;
            let queued = message
                .chat
                .client
                .outbox
                .changes(&message.channel, |it| it.has_subject_of(&intent));
            let waiting = queued.iter().rfind(|it| it.progress().state() != SendState::Failed);
            let wanted = waiting.map(|waiting| {
                !matches!(waiting.intent(), Some(Intent::React { is_on: true, .. }))
            });
            message.changing(&intent, message.react(value, wanted)).await
        })
    }

    /// Adds the current user's reaction, unless it is there already, and returns the message.
    ///
    /// Unlike [`toggle_reaction`](Self::toggle_reaction), it is safe to repeat, and works offline
    /// if you add [`queue`](SetReaction::queue).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Hello").await?;
    /// let message = message.add_reaction("👋").await?.add_reaction("👋").await?;
    /// assert_eq!(message.reactions()[0].user_ids(), ["alice"]);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the reaction is empty or too large.
    /// - `AccessDenied` without the `write` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn add_reaction(&self, reaction: impl Into<String>) -> SetReaction {
        SetReaction { message: self.clone(), value: self.spelling_of(reaction.into()), is_on: true }
    }

    /// Removes the current user's reaction, if it is there, and returns the message.
    ///
    /// Unlike [`toggle_reaction`](Self::toggle_reaction), it is safe to repeat, and works offline
    /// if you add [`queue`](SetReaction::queue).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Hello").await?;
    /// let message = message.add_reaction("👋").await?;
    /// assert!(!message.remove_reaction("👋").await?.has_user_reaction("👋"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the reaction is empty or too large.
    /// - `AccessDenied` without the `delete` permission on the channel. Under a back end, the user
    ///   does not need it.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn remove_reaction(&self, reaction: impl Into<String>) -> SetReaction {
        SetReaction { is_on: false, ..self.add_reaction(reaction) }
    }

    /// `wanted` says whether it is to be there. With `None`, it is to be as it is not now.
    async fn react(&self, reaction: &str, wanted: Option<bool>) -> Result<Self> {
        let (kind, shown) = (ActionKind::Reaction, self.without_pending().with_own_actions());
        let reaction = shown.spelling_of(reaction.to_owned());
        let current = if wanted != Some(false) && shown.own_actions(kind, &reaction).is_empty() {
            match join(shown.add(kind, &reaction), self.current()).await {
                (Ok(added), current) => return Ok(current.map_or(added, Self::with_own_actions)),
                // Another of the user's devices has added it.
                (Err(error), current) if error.kind() == ErrorKind::AlreadyExists => {
                    let current = current?;
                    if wanted.is_some() {
                        return Ok(current);
                    }
                    current
                }
                (Err(error), _) => return Err(error),
            }
        } else {
            self.current().await?
        };
        match (&current.own_actions(kind, &reaction)[..], wanted) {
            ([], None | Some(true)) => current.add(kind, &reaction).await,
            (_, Some(true)) => Ok(current.clone()),
            (own, _) => current.remove(own).await,
        }
    }

    /// The spelling that others have used, so that every SDK sees one reaction.
    fn spelling_of(&self, reaction: String) -> String {
        let is_same = |action: &&Action| {
            action.kind == ActionKind::Reaction && is_same_reaction(&action.value, &reaction)
        };
        self.post.actions.iter().find(is_same).map_or(reaction, |action| action.value.to_string())
    }
}

/// See [`Message::add_reaction`] and [`Message::remove_reaction`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct SetReaction {
    message: Message,
    value: String,
    is_on: bool,
}

impl SetReaction {
    /// Puts it in the outbox, and returns once it is recorded. See [`QueuedChange`](crate::QueuedChange).
    pub fn queue(self) -> Enqueue {
        let was_on = self.message.clone().with_own_actions().has_user_reaction(&self.value);
        let options = self
            .checked_intent()
            .map(|intent| SendOptions::of_change(intent, Some(self.intent(was_on))));
        self.message.chat.queue_change(&self.message.channel, options)
    }

    fn intent(&self, is_on: bool) -> Intent {
        Intent::React { message: self.message.timetoken(), value: self.value.clone(), is_on }
    }

    fn checked_intent(&self) -> Result<Intent> {
        check_action_value(self.message.chat.settings().max_message_size, "reaction", &self.value)?;
        Ok(self.intent(self.is_on))
    }

    async fn run(self) -> Result<Message> {
        let Self { message, value, is_on } = &self;
        message.changing(&self.checked_intent()?, message.react(value, Some(*is_on))).await
    }
}

awaitable!(SetReaction -> Message);
