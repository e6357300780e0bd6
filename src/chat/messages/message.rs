//! The `Message` entity.

use std::{fmt, sync::Arc};

use serde_json::Value;

use crate::{
    awaitable::plain_calls,
    chat::{
        client::chat::Chat,
        conventions::{DELETED, EDITED, REACTION, read_text},
        entities::entity::Refresh,
    },
    live::{engine::follower::OwnWrite, followers::message_watcher::MessageWatcher},
    model::{Action, ChannelId, Error, ErrorKind, Post, Result, Timetoken, UserId},
    stream::{States, Updates, mailbox},
};

/// A snapshot of a text message, with its edits, reactions and deletion applied.
///
/// The service lets anyone who may write to the channel edit or delete any message on it.
///
/// ```
/// # use pubnub_chat::*;
/// # #[tokio::main] async fn main() -> Result<()> {
/// # let server = LocalServer::start().await?;
/// # let chat = Chat::connect(server.config("alice")).await?;
/// # let room = chat.create_channel("support").await?;
/// let message = room.send_text("Helo").await?;
/// let message = message.edit_text("Hello").await?.toggle_reaction("👋").await?;
/// assert_eq!((message.text(), message.reactions()[0].value()), ("Hello", "👋"));
///
/// assert!(message.delete().await?.is_deleted());
/// assert!(!message.restore().await?.is_deleted());
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Message {
    chat: Chat,
    channel: ChannelId,
    post: Arc<Post>,
}

/// One reaction to a message, and who gave it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reaction {
    value: String,
    users: Vec<UserId>,
}

impl Reaction {
    /// The emoji or other text.
    pub fn value(&self) -> &str {
        &self.value
    }

    /// Who gave it, earliest first.
    pub fn user_ids(&self) -> &[UserId] {
        &self.users
    }
}

plain_calls! {
    /// See [`Message::edit_text`].
    EditText -> Message;
    /// See [`Message::delete`].
    DeleteMessage -> Message;
    /// See [`Message::restore`].
    RestoreMessage -> Message;
    /// See [`Message::toggle_reaction`].
    ToggleReaction -> Message;
}

impl Message {
    pub(crate) fn new(chat: &Chat, channel: &ChannelId, post: Arc<Post>) -> Self {
        Self { chat: chat.clone(), channel: channel.clone(), post }
    }

    pub(crate) fn if_text(chat: &Chat, channel: &ChannelId, post: Arc<Post>) -> Option<Self> {
        read_text(&post).is_some().then(|| Self::new(chat, channel, post))
    }

    /// When it was published, which also identifies it on its channel.
    pub fn timetoken(&self) -> Timetoken {
        self.post.timetoken
    }

    /// The channel that it is on.
    pub fn channel_id(&self) -> &ChannelId {
        &self.channel
    }

    /// The id that its sender claimed. Only a token that is bound to a user makes that a proof.
    pub fn author_id(&self) -> Option<&UserId> {
        self.post.publisher.as_ref()
    }

    /// The text of the latest edit, or else the original. It may hold control characters.
    pub fn text(&self) -> &str {
        self.actions(EDITED).last().map_or_else(|| self.original_text(), |edit| &edit.value)
    }

    /// The text as it was sent.
    pub fn original_text(&self) -> &str {
        read_text(&self.post).unwrap_or_default()
    }

    /// The JSON object that was sent along with it.
    pub fn meta(&self) -> Option<&Value> {
        self.post.meta.as_ref()
    }

    /// Whether it has been edited.
    pub fn is_edited(&self) -> bool {
        self.actions(EDITED).next().is_some()
    }

    /// Whether it is marked as deleted. Its text is still there, for the app to hide.
    pub fn is_deleted(&self) -> bool {
        self.actions(DELETED).next().is_some()
    }

    /// The reactions, earliest first.
    pub fn reactions(&self) -> Vec<Reaction> {
        let mut reactions: Vec<Reaction> = Vec::new();
        for action in self.actions(REACTION) {
            match reactions.iter_mut().find(|reaction| reaction.value == action.value) {
                Some(reaction) => reaction.users.extend(action.user.clone()),
                None => reactions.push(Reaction {
                    value: action.value.to_string(),
                    users: action.user.iter().cloned().collect(),
                }),
            }
        }
        reactions
    }

    /// Reads it again from history. Gives `None` if history does not have it.
    pub fn refresh(&self) -> Refresh<Self> {
        let message = self.clone();
        Refresh::new(async move {
            message.chat.find_message(&message.channel, message.timetoken()).await
        })
    }

    /// Replaces the text. The original stays in history.
    pub fn edit_text(&self, text: impl Into<String>) -> EditText {
        let (message, text) = (self.clone(), text.into());
        EditText::new(async move {
            check_action_value("text", &text)?;
            match message.add(EDITED, &text).await {
                // The service takes each value once from a user, so an earlier wording must go first.
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                    let current = message.current().await?;
                    if current.text() == text {
                        return Ok(current);
                    }
                    current
                        .remove(&current.own_actions(EDITED, &text))
                        .await?
                        .add(EDITED, &text)
                        .await
                }
                edited => edited,
            }
        })
    }

    /// Marks it as deleted. It stays in history, and [`restore`](Self::restore) brings it back.
    pub fn delete(&self) -> DeleteMessage {
        let message = self.clone();
        DeleteMessage::new(async move {
            match message.add(DELETED, DELETED).await {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => message.current().await,
                deleted => deleted,
            }
        })
    }

    /// Takes back its deletion. The service may refuse if another user deleted it.
    pub fn restore(&self) -> RestoreMessage {
        let message = self.clone();
        RestoreMessage::new(async move {
            let current = message.current().await?;
            current.remove(&current.actions(DELETED).collect::<Vec<_>>()).await
        })
    }

    /// Adds the current user's reaction, or removes it if it is there now.
    pub fn toggle_reaction(&self, reaction: impl Into<String>) -> ToggleReaction {
        let (message, reaction) = (self.clone(), reaction.into());
        ToggleReaction::new(async move {
            check_action_value("reaction", &reaction)?;
            let current = message.current().await?;
            match &current.own_actions(REACTION, &reaction)[..] {
                [] => current.add(REACTION, &reaction).await,
                own => current.remove(own).await,
            }
        })
    }

    /// Each later state: after an edit, a reaction, a deletion or a restoration.
    pub fn on_updated(&self) -> Updates<Self> {
        let (sender, receiver) = mailbox(States::new(1));
        let following = self.chat.hub().follow([MessageWatcher::new(
            self.channel.clone(),
            self.post.clone(),
            sender,
        )]);
        let shown = self.clone();
        Updates::new(receiver, following, move |(_, post)| {
            Some(Self { post: post?, ..shown.clone() })
        })
    }

    fn actions(&self, kind: &str) -> impl Iterator<Item = &Action> {
        self.post.actions.iter().filter(move |action| action.kind == kind)
    }

    fn own_actions(&self, kind: &str, value: &str) -> Vec<&Action> {
        let is_own = |action: &&Action| {
            action.value == value && action.user.as_ref() == Some(self.chat.user_id())
        };
        self.post.actions.iter().filter(|action| action.kind == kind).filter(is_own).collect()
    }

    /// History can lack a new message, and this client's latest actions.
    async fn current(&self) -> Result<Self> {
        let mut current = self.refresh().await?.unwrap_or_else(|| self.clone());
        self.chat.client.own_actions.replay(&self.channel, Arc::make_mut(&mut current.post));
        Ok(current)
    }

    async fn add(&self, kind: &str, value: &str) -> Result<Self> {
        let action =
            self.chat.messaging().add_action(&self.channel, self.timetoken(), kind, value).await?;
        Ok(self.clone().applied(true, action))
    }

    async fn remove(&self, actions: &[&Action]) -> Result<Self> {
        let mut message = self.clone();
        for action in actions {
            self.chat.messaging().remove_action(&self.channel, action).await?;
            message = message.applied(false, Action::clone(action));
        }
        Ok(message)
    }

    fn applied(mut self, added: bool, action: Action) -> Self {
        Arc::make_mut(&mut self.post).apply(added, &action);
        self.chat.client.own_actions.note(&self.channel, added, &action);
        let hub = self.chat.hub();
        hub.wrote(
            hub.begin_write(),
            [OwnWrite::Action { channel: self.channel.clone(), added, action }],
        );
        self
    }
}

/// An action travels to subscribers as a message, and so has the same size limit.
fn check_action_value(field: &str, value: &str) -> Result<()> {
    const MAX_BYTES: usize = 32 * 1024;
    match value.len() {
        0 => Err(Error::invalid(field, "cannot be empty")),
        size if size > MAX_BYTES => {
            Err(Error::invalid(field, format!("is {size} bytes, and the limit is {MAX_BYTES}")))
        }
        _ => Ok(()),
    }
}

impl From<&Message> for Timetoken {
    fn from(message: &Message) -> Self {
        message.timetoken()
    }
}

impl PartialEq for Message {
    fn eq(&self, other: &Self) -> bool {
        self.channel == other.channel && self.post == other.post
    }
}

impl Eq for Message {}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Message")
            .field("channel_id", &self.channel)
            .field("timetoken", &self.timetoken().as_u64())
            .field("author_id", &self.author_id())
            .field("text", &self.text())
            .field("is_deleted", &self.is_deleted())
            .field("reactions", &self.reactions())
            .finish_non_exhaustive()
    }
}
