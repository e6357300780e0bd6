//! The `Message` entity.

use std::{
    fmt, mem,
    sync::{Arc, OnceLock},
};

use foldhash::{HashMap, HashSet};
use serde_json::Value;

use super::{files::SharedFile, quoting::Quote};
use crate::{
    chat::{client::chat::Chat, entities::entity::Refresh},
    live::followers::message_watcher::MessageWatcher,
    model::{ActionKind, ChannelId, Element, Encryption, Post, Timetoken, UserId, plain_reaction},
    stream::{States, Updates, mailbox},
};

/// A snapshot of a text message, with its edits, reactions and deletion applied.
///
/// The service lets anyone who may write to the channel edit or delete any message on it. See
/// [`Config::trusted_editors`](crate::Config::trusted_editors).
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
    pub(crate) chat: Chat,
    pub(crate) channel: ChannelId,
    pub(crate) post: Arc<Post>,
    /// Most messages have none.
    pub(super) parts: Option<Arc<Parts>>,
}

/// What is read once from a message, so that it can be lent out.
pub(super) struct Parts {
    pub(super) quote: Option<Quote>,
    pub(super) files: Vec<SharedFile>,
    meta: OnceLock<Value>,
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

impl Message {
    pub(crate) fn new(chat: &Chat, channel: &ChannelId, post: Arc<Post>) -> Self {
        Self::listed(chat, channel, post, false)
    }

    /// `quotes_deleted` is what its list knows of the message that it quotes.
    pub(super) fn listed(
        chat: &Chat,
        channel: &ChannelId,
        post: Arc<Post>,
        quotes_deleted: bool,
    ) -> Self {
        let post = chat.dialect().mutes.without_their_edits(post);
        let quote = post.text().and_then(|text| text.trimmings().quote.clone());
        let quote = quote.map(|quoted| Quote { quoted, is_deleted: quotes_deleted });
        let files = SharedFile::listed_in(chat, channel, &post);
        let parts = (post.meta.is_some() || !files.is_empty())
            .then(|| Arc::new(Parts { quote, files, meta: OnceLock::new() }));
        Self { chat: chat.clone(), channel: channel.clone(), post, parts }
    }

    pub(crate) fn if_text(chat: &Chat, channel: &ChannelId, post: Post) -> Option<Self> {
        post.is_message().then(|| Self::new(chat, channel, Arc::new(post)))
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

    /// The text of the latest edit, or else the original. It may hold control characters, and has
    /// its links as markup: see [`elements`](Self::elements).
    pub fn text(&self) -> &str {
        self.chat
            .dialect()
            .edit(&self.post)
            .map_or_else(|| self.original_text(), |edit| &edit.value)
    }

    /// The text as it was sent.
    pub fn original_text(&self) -> &str {
        self.post.text().map_or("", |text| &text.markup)
    }

    /// The text, split into plain runs and links.
    ///
    /// It also reads the links that older Chat SDKs put into `meta`. It ignores those on an
    /// encrypted message, where anyone could have added them.
    pub fn elements(&self) -> Vec<Element> {
        self.chat.dialect().rich_text(&self.post).elements()
    }

    /// The text with only the labels of its links, as for a preview.
    pub fn plain_text(&self) -> String {
        self.chat.dialect().rich_text(&self.post).text
    }

    /// The label that its sender gave it with [`custom_type`](crate::builders::SendText::custom_type).
    pub fn custom_type(&self) -> Option<&str> {
        self.post.custom_type.as_deref()
    }

    /// The JSON object that was sent along with it, without any key that is nested over 64 deep.
    pub fn meta(&self) -> Option<&Value> {
        let (json, parts) = self.post.meta.as_ref().zip(self.parts.as_ref())?;
        Some(parts.meta.get_or_init(|| json.to_value()))
    }

    /// How the text that stands came. With a [cipher key](crate::Config), mark any that is not
    /// [`Decrypted`](Encryption::Decrypted): someone without the key may have written it.
    pub fn encryption(&self) -> Encryption {
        self.chat.dialect().edit(&self.post).map_or(self.post.encryption, |edit| edit.encryption)
    }

    /// Whether it has been edited.
    pub fn is_edited(&self) -> bool {
        self.chat.dialect().edit(&self.post).is_some()
    }

    /// Who made the edit whose text stands.
    pub fn edited_by(&self) -> Option<&UserId> {
        self.chat.dialect().edit(&self.post)?.user.as_ref()
    }

    /// Whether it is marked as deleted. Its text is still there, for the app to hide.
    pub fn is_deleted(&self) -> bool {
        self.chat.dialect().is_deleted(&self.post)
    }

    /// Who deleted it first, if it is deleted.
    pub fn deleted_by(&self) -> Option<&UserId> {
        self.chat.dialect().deletions(&self.post).next()?.user.as_ref()
    }

    /// The reactions, earliest first. An emoji is the same with or without a variation selector.
    pub fn reactions(&self) -> Vec<Reaction> {
        let (mut reactions, mut places, mut counted) =
            (Vec::new(), HashMap::default(), HashSet::default());
        for action in self.post.actions.iter().filter(|action| action.kind == ActionKind::Reaction)
        {
            let place = *places
                .entry(plain_reaction(&action.value).collect::<String>())
                .or_insert_with(|| {
                    reactions.push(Reaction { value: action.value.to_string(), users: Vec::new() });
                    reactions.len() - 1
                });
            let user = action.user.as_ref().filter(|user| counted.insert((place, *user)));
            reactions[place].users.extend(user.cloned());
        }
        reactions
    }

    /// Whether the current user has given this reaction.
    pub fn has_user_reaction(&self, reaction: &str) -> bool {
        !self.own_actions(ActionKind::Reaction, reaction).is_empty()
    }

    /// Reads it again from history. Gives `None` if history does not have it.
    pub fn refresh(&self) -> Refresh<Self> {
        let message = self.clone();
        Refresh::new(async move {
            message.chat.find_message(&message.channel, message.timetoken()).await
        })
    }

    /// Each later state: after an edit, a reaction, a deletion or a restoration.
    pub fn on_updated(&self) -> Updates<Self> {
        let (sender, receiver) = mailbox(States::new(1));
        let following = self.chat.hub().follow([MessageWatcher::new(
            self.channel.clone(),
            self.post.clone(),
            self.chat.dialect().mutes.clone(),
            sender,
        )]);
        let mut shown = self.clone();
        Updates::new(receiver, following, move |(_, post)| {
            let post = shown.chat.dialect().mutes.without_their_edits(post?);
            (mem::replace(&mut shown.post, post) != shown.post).then(|| shown.clone())
        })
    }
}

impl From<&Message> for Timetoken {
    fn from(message: &Message) -> Self {
        message.timetoken()
    }
}

impl PartialEq for Message {
    fn eq(&self, other: &Self) -> bool {
        self.channel == other.channel && self.post == other.post && self.quote() == other.quote()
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
