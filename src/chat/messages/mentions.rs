//! Word that a user has been mentioned.

use super::{history::GetHistory, message::Message};
use crate::{
    awaitable::plain_calls,
    chat::{
        client::chat::Chat,
        entities::{directory::Find, user::User},
    },
    conventions::references::thread_parent,
    model::{ChannelId, Gap, Payload, Post, Result, Timetoken, UserId},
    stream::Updates,
};

/// Word that a message mentions a user.
///
/// Anyone who can publish to the user can send one. The message is the proof.
#[derive(Debug, Clone)]
pub struct Mention {
    chat: Chat,
    channel: ChannelId,
    message: Timetoken,
    by: Option<UserId>,
}

impl From<&Mention> for Timetoken {
    fn from(mention: &Mention) -> Self {
        mention.message_timetoken()
    }
}

impl Mention {
    fn read(chat: &Chat, _: &ChannelId, post: Post) -> Option<Self> {
        let Payload::Mention { channel, message } = post.payload else { return None };
        Some(Self { chat: chat.clone(), channel, message, by: post.publisher })
    }

    /// The channel or thread that the message is on.
    pub fn channel_id(&self) -> &ChannelId {
        &self.channel
    }

    /// If that is a thread, the channel that it hangs on.
    pub fn parent_channel_id(&self) -> Option<ChannelId> {
        thread_parent(&self.channel).map(|(parent, _)| parent)
    }

    /// The timetoken of the message.
    pub fn message_timetoken(&self) -> Timetoken {
        self.message
    }

    /// Who sent it.
    pub fn sender_id(&self) -> Option<&UserId> {
        self.by.as_ref()
    }

    /// Reads the message, in one request. Gives `None` unless the sender wrote or edited it.
    pub fn get_message(&self) -> Find<Message> {
        let Self { chat, channel, message, by } = self.clone();
        Find::new(async move {
            let is_theirs = |found: &Message| {
                found.author_id() == by.as_ref() || by.is_some() && found.edited_by() == by.as_ref()
            };
            Ok(chat.find_message(&channel, message).await?.filter(is_theirs))
        })
    }
}

fn is_mention(post: &Post) -> bool {
    matches!(post.payload, Payload::Mention { .. })
}

plain_calls! {
    /// See [`User::on_mentioned`].
    OnMentioned -> Updates<Result<Mention, Gap>>;
}

impl User {
    /// Yields the mentions of this user from now on, one for each message. It catches up after an
    /// outage, as [`Channel::on_message_received`](crate::Channel::on_message_received) does.
    ///
    /// Use [`Chat::get_current_user_mentions`] for past ones.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut mentions = bob.current_user().on_mentioned().await?;
    /// let mut draft = room.draft();
    /// draft.update("Hi @Bob");
    /// draft.add_mention(3..7, Link::user("bob"))?;
    /// draft.send().await?;
    /// assert_eq!(mentions.next().await.unwrap().unwrap().channel_id(), "support");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `read` permission on the channel that has the user's id.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn on_mentioned(&self) -> OnMentioned {
        let (chat, inbox) = (self.chat.clone(), self.id().inbox());
        OnMentioned::new(async move { chat.open_messages(inbox, is_mention, Mention::read).await })
    }
}

impl Chat {
    /// Past mentions of the current user. A page takes one request, unless invitations crowd it.
    pub fn get_current_user_mentions(&self) -> GetHistory<Mention> {
        self.event_history(self.user_id().inbox(), is_mention, Mention::read)
    }
}
