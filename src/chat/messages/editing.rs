//! Replacing a message's text, and telling those whom that newly mentions.

use std::collections::BTreeSet;

use foldhash::HashSet;

use super::{changes::check_action_value, message::Message, queued_changes::Enqueue};
use crate::{
    awaitable::awaitable,
    chat::client::chat::Chat,
    codec::new_send_id,
    conventions::{
        intents, markup, moderation::MODERATOR, push::Notification, wording::read_unmarked_edit,
    },
    host,
    model::{ActionKind, Error, ErrorKind, Intent, Post, Result, RichText, SendOptions, UserId},
    unsent::Unsent,
};

impl Message {
    /// Replaces the text, and returns the edited message. The original stays in history.
    ///
    /// Use [`edit`](Self::edit) to add a link or a mention. Here, markup stays a link only if the
    /// message has had that link before, or was sent by another SDK. Add [`queue`](EditText::queue)
    /// to edit offline.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let message = room.send_text("Helo").await?.edit_text("Hello").await?;
    /// assert_eq!((message.text(), message.original_text()), ("Hello", "Helo"));
    /// assert!(message.is_edited());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the text is empty, or exceeds
    ///   [`max_message_size`](crate::Config::max_message_size).
    /// - `AccessDenied` without the `write` permission on the channel, or if PubNub has moderated
    ///   the message automatically. Under a back end, also unless the user is its author or a moderator.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn edit_text(&self, text: impl Into<String>) -> EditText {
        EditText { message: self.clone(), wording: Ok(Wording::Markup(text.into())) }
    }

    pub(crate) fn edit_rich(&self, rich: Result<RichText>) -> EditText {
        EditText { message: self.clone(), wording: rich.map(Wording::Rich) }
    }

    /// The edit's value. It goes unmarked wherever that is read rightly.
    fn edit_value(&self, wording: &Wording) -> Result<String> {
        self.check_may_change()?;
        let (text, rich) = match wording {
            Wording::Rich(rich) => (markup::write(rich).0, rich.clone()),
            Wording::Markup(text) => {
                let links = self.chat.dialect().wordings(&self.post).flat_map(|rich| rich.links);
                let had: HashSet<_> = links.map(|(_, link)| link).collect();
                let is_foreign = self.post.send_key.is_none();
                (text.clone(), markup::read_keeping(text, |link| is_foreign || had.contains(link)))
            }
        };
        let limit = self.chat.settings().max_message_size;
        check_action_value(limit, "text", &text)?;
        let is_plain =
            read_unmarked_edit(&self.post, &text) == rich && markup::unmarked(&text).is_none();
        let value = if is_plain { text } else { markup::marked(&rich) };
        self.chat.check_edit(&value)?;
        if self.post.text().is_some_and(|text| text.trimmings().is_auto_moderated)
            && self.chat.user_id() != MODERATOR
        {
            return Err(Error::new(
                ErrorKind::AccessDenied,
                "a message that was moderated automatically cannot be edited",
            ));
        }
        Ok(value)
    }

    fn edit_intent(&self, value: String) -> Intent {
        Intent::Edit { message: self.timetoken(), value }
    }

    pub(super) async fn put_edit(&self, value: &str) -> Result<Self> {
        match self.add(ActionKind::Edit, value).await {
            // The service takes each value once from a user, so an earlier wording must go first.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                let current = self.current().await?;
                if current.stands_at(value) {
                    return Ok(current);
                }
                let earlier = current.own_actions(ActionKind::Edit, &intents::wording(value).0);
                current.remove(&earlier).await?.add(ActionKind::Edit, value).await
            }
            outcome => outcome,
        }
    }

    /// Whether the text that stands is the current user's edit with this value.
    fn stands_at(&self, value: &str) -> bool {
        let intent = self.edit_intent(value.to_owned());
        let own = intents::proof(&intent, self.chat.user_id(), &self.post);
        own.is_some() && own == self.chat.dialect().edit(&self.post)
    }

    /// Those whom the edit mentions and no earlier wording did. Readers may not heed this user's
    /// edits, and then see no mention.
    fn newly_mentioned(&self, intent: &Intent) -> BTreeSet<UserId> {
        let (before, dialect) = (self.without_pending(), self.chat.dialect());
        let mut after = Post::clone(&before.post);
        intents::lay_over(intent, self.chat.user_id(), 0, &mut after);
        let mentioned = dialect.rich_text(&after).mentioned();
        dialect
            .wordings(&before.post)
            .fold(mentioned, |untold, wording| &untold - &wording.mentioned())
    }

    /// The push holds no text, since the message's time to live is not known here.
    fn notices_for(&self, users: BTreeSet<UserId>) -> SendOptions {
        let (chat, channel, at) = (&self.chat, &self.channel, self.timetoken());
        let push = chat.settings().sends_pushes.then(|| {
            Notification::mention(&chat.name_in_pushes(), channel, None, at)
                .by(chat.user_id())
                .into_keys(chat.settings().apns.as_ref())
        });
        SendOptions {
            mentions: users.into_iter().collect(),
            push,
            push_lacks_name: true,
            ..SendOptions::default()
        }
    }

    async fn tell(&self, users: BTreeSet<UserId>) -> Result<()> {
        let (chat, channel) = (&self.chat, self.channel.clone());
        let id = new_send_id(chat.user_id(), &channel, None);
        let notices = Unsent::change(
            id,
            chat.user_id(),
            channel,
            self.notices_for(users),
            host::wall_clock(),
        );
        chat.client.outbox.follow_up(&notices, self.timetoken())?;
        notices.sent().await.map(drop)
    }
}

impl Chat {
    pub(super) fn check_edit(&self, value: &str) -> Result<()> {
        check_action_value(self.settings().max_message_size, "text", value)?;
        let sealed = self.messaging().codec().encode_action(ActionKind::Edit, value)?;
        check_action_value(self.settings().max_message_size, "text", &sealed)
    }
}

#[derive(Debug)]
enum Wording {
    /// It keeps the links that the message had, and tells nobody.
    Markup(String),
    /// Each user whom no earlier wording mentioned is told.
    Rich(RichText),
}

/// See [`Message::edit_text`] and [`Message::edit`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct EditText {
    message: Message,
    wording: Result<Wording>,
}

impl EditText {
    /// Puts it in the outbox, and returns once it is recorded. See [`QueuedChange`](crate::QueuedChange).
    pub fn queue(self) -> Enqueue {
        let message = self.message.with_own_actions();
        let options = self.wording.and_then(|wording| {
            let intent = message.edit_intent(message.edit_value(&wording)?);
            let standing = Wording::Rich(message.chat.dialect().rich_text(&message.post));
            let undone_by =
                message.edit_value(&standing).ok().map(|value| message.edit_intent(value));
            let untold =
                matches!(wording, Wording::Rich(_)).then(|| message.newly_mentioned(&intent));
            Ok(SendOptions {
                intent: Some(intent),
                undone_by,
                ..message.notices_for(untold.unwrap_or_default())
            })
        });
        message.chat.queue_change(&message.channel, options)
    }

    async fn run(self) -> Result<Message> {
        let (message, wording) = (self.message, self.wording?);
        let edit = async {
            let before = message.without_pending().with_own_actions();
            let value = message.clone().with_own_actions().edit_value(&wording)?;
            let outcome = before.put_edit(&value).await;
            let Wording::Rich(_) = wording else { return outcome };
            let edited = match outcome {
                // If it has arrived, a later call would take its mentions for old ones.
                Err(lost) if lost.leaves_outcome_open() => message
                    .current()
                    .await
                    .ok()
                    .filter(|current| current.stands_at(&value))
                    .ok_or(lost)?,
                outcome => outcome?,
            };
            let untold = before.newly_mentioned(&message.edit_intent(value));
            if !untold.is_empty() && !edited.is_deleted() {
                message.tell(untold).await?;
            }
            Ok(edited)
        };
        message.changing(&message.edit_intent(String::new()), edit).await
    }
}

awaitable!(EditText -> Message);
