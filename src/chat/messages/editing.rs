//! Replacing a message's text, and telling those whom that newly mentions.

use std::collections::BTreeSet;

use foldhash::HashSet;
use serde_json::Value;

use super::{changes::check_action_value, message::Message};
use crate::{
    awaitable::plain_calls,
    chat::client::dialect::read_unmarked_edit,
    codec::new_send_id,
    conventions::{markup, moderation::MODERATOR, push::Notification},
    host,
    model::{ActionKind, Content, Error, ErrorKind, Result, RichText, SendOptions, UserId},
    unsent::Unsent,
};

plain_calls! {
    /// See [`Message::edit_text`] and [`Message::edit`].
    EditText -> Message;
}

impl Message {
    /// Replaces the text. The original stays in history.
    ///
    /// Markup for the links that the message had stays a link. To add a link or a mention, use
    /// [`edit`](Self::edit).
    pub fn edit_text(&self, text: impl Into<String>) -> EditText {
        let (message, text) = (self.clone(), text.into());
        EditText::new(async move {
            let _turn = message.turn().await;
            let message = message.clone().with_own_actions();
            let links = message.chat.dialect().wordings(&message.post).flat_map(|rich| rich.links);
            let had: HashSet<_> = links.map(|(_, link)| link).collect();
            let is_foreign = message.post.send_key.is_none();
            let rich = markup::read_keeping(&text, |link| is_foreign || had.contains(link));
            message.reword(text, &rich).await
        })
    }

    /// Each user whom no earlier wording mentioned is told.
    pub(crate) async fn edit_rich(&self, rich: &RichText) -> Result<Self> {
        let _turn = self.turn().await;
        let (before, dialect) = (self.clone().with_own_actions(), self.chat.dialect());
        let edited = match before.reword(markup::write(rich).0, rich).await {
            // If it has arrived, a later call would take its mentions for old ones.
            Err(lost) if lost.leaves_outcome_open() => {
                let current = self.current().await.ok();
                current.filter(|current| dialect.rich_text(&current.post) == *rich).ok_or(lost)?
            }
            outcome => outcome?,
        };
        // Readers may not heed this user's edits, and then see no mention.
        let mut untold = dialect.rich_text(&edited.post).mentioned();
        for wording in dialect.wordings(&before.post) {
            untold = &untold - &wording.mentioned();
        }
        if !untold.is_empty() && !edited.is_deleted() {
            self.tell(untold).await?;
        }
        Ok(edited)
    }

    /// `text` is the markup of `rich`. It goes unmarked wherever that is read rightly.
    async fn reword(&self, text: String, rich: &RichText) -> Result<Self> {
        let (edited, limit) = (ActionKind::Edit, self.chat.settings().max_message_size);
        check_action_value(limit, "text", &text)?;
        let is_plain =
            read_unmarked_edit(&self.post, &text) == *rich && markup::unmarked(&text).is_none();
        let (value, text) = if is_plain {
            (text.clone(), text)
        } else {
            (markup::marked(rich), markup::write(rich).0)
        };
        let sealed = self.chat.messaging().codec().encode_action(edited, &value)?;
        check_action_value(limit, "text", &sealed)?;
        if self.post.text().is_some_and(|text| text.trimmings().is_auto_moderated)
            && self.chat.user_id() != MODERATOR
        {
            return Err(Error::new(
                ErrorKind::AccessDenied,
                "a message that was moderated automatically cannot be edited",
            ));
        }
        match self.add(edited, &value).await {
            // The service takes each value once from a user, so an earlier wording must go first.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                let current = self.current().await?;
                if current.text() == text && self.chat.dialect().rich_text(&current.post) == *rich {
                    return Ok(current);
                }
                current.remove(&current.own_actions(edited, &text)).await?.add(edited, &value).await
            }
            outcome => outcome,
        }
    }

    /// The push holds no text, since the message's time to live is not known here.
    async fn tell(&self, users: BTreeSet<UserId>) -> Result<()> {
        let (chat, channel, at) = (&self.chat, &self.channel, self.timetoken());
        let push = chat.settings().sends_pushes.then(|| {
            Notification::mention(&chat.name_in_pushes(), channel, None, at)
                .by(chat.user_id())
                .into_keys(chat.settings().apns.as_ref())
        });
        let options = SendOptions {
            mentions: users.into_iter().collect(),
            push,
            push_lacks_name: true,
            ..SendOptions::default()
        };
        let content = Content { options, ..Content::new(Value::Null) };
        let id = new_send_id(chat.user_id(), channel, None);
        let notices = Unsent::new(id, chat.user_id(), channel.clone(), content, host::wall_clock());
        chat.client.outbox.follow_up(&notices, at)?;
        notices.sent().await.map(drop)
    }
}
