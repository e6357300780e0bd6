//! The `Draft` entity.

use std::{ops::Range, sync::Arc, time::Duration};

use parking_lot::Mutex;

use super::editing;
use crate::{
    chat::{
        entities::channel::Channel,
        messages::{
            composition::Composition, editing::EditText, message::Message, outgoing::QueueText,
            sending::SendText,
        },
    },
    conventions::markup::{MOST_LINKS, link_to, rich_payload},
    host,
    model::{Attachment, Element, Error, Link, Result, RichText},
};

/// Each costs a request when the draft is sent.
const MOST_MENTIONS: usize = 100;
/// A program that fills a draft and sends it at once is not typing.
const TYPING_DELAY: Duration = Duration::from_millis(100);

/// A message being written: plain text, and links that keep their places as it is edited.
///
/// Offsets are bytes, on character boundaries. An edit inside a link makes it plain text again. Edits
/// signal typing, except on a public channel.
///
/// ```
/// # use pubnub_chat::*;
/// # #[tokio::main] async fn main() -> Result<()> {
/// # let server = LocalServer::start().await?;
/// # let chat = Chat::connect(server.config("alice")).await?;
/// # let room = chat.create_channel("support").await?;
/// let mut draft = room.draft();
/// draft.update("Hi @Bob");
/// draft.add_mention(3..7, Link::user("bob"))?;
/// draft.update("Oh, hi @Bob!");
///
/// let elements = draft.send().await?.elements();
/// assert_eq!((elements[1].text(), elements[1].link()), ("@Bob", Some(&Link::user("bob"))));
/// # Ok(()) }
/// ```
///
/// # How links travel
///
/// A link is sent as `[label](target)` in the text, as PubNub's Chat SDK does. That format cannot
/// escape markup that a user merely types. In that case the payload also lists the real links under
/// `pubnubChatLinks`, which the Chat SDK ignores.
///
/// An edit is only a text. If its links could not be told from typed markup, the invisible
/// character U+2063 stands before each real link and at the end. This crate removes that character,
/// and the Chat SDK leaves it in the text. Release 0.2.0 shows a link that an edit has added as
/// markup.
#[derive(Debug, Clone)]
pub struct Draft {
    pub(super) channel: Channel,
    pub(super) rich: RichText,
    /// Tells its saved copy from another draft's.
    pub(super) lineage: u64,
    pub(super) quoted: Option<Message>,
    pub(super) attachments: Vec<Attachment>,
    /// The signal that is about to go out. `None` if this draft sends none.
    pub(super) typing: Option<Arc<Mutex<Option<bool>>>>,
}

impl Channel {
    /// An empty draft of a message to this channel or thread.
    pub fn draft(&self) -> Draft {
        Draft {
            channel: self.clone(),
            rich: RichText::default(),
            lineage: fastrand::u64(..),
            quoted: None,
            attachments: Vec::new(),
            typing: (!self.is_public()).then(Arc::default),
        }
    }
}

impl Message {
    /// A draft of the text that stands, with its links, to change and pass to [`edit`](Self::edit).
    /// It signals no typing.
    pub fn to_draft(&self) -> Draft {
        let rich = self.chat.dialect().rich_text(&self.post);
        Draft { rich, ..self.chat.channel(&self.channel).draft().without_typing() }
    }

    /// Replaces the text and the links with those of a draft, which you get from
    /// [`to_draft`](Self::to_draft). The message keeps its quote and its files. For plain text,
    /// [`edit_text`](Self::edit_text) is simpler.
    ///
    /// Each user whom the message has never mentioned is notified once, at one request each. Their
    /// push says "Mentioned you", with no text. The call waits for the first attempt at that. If
    /// the service cannot be reached, the client goes on trying, and with a store also after a
    /// restart.
    ///
    /// Removing a mention takes back no notification, but it clears
    /// [`has_unread_mention`](crate::ConversationSummary::has_unread_mention).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let message = room.send_text("Hi").await?;
    /// let mut draft = message.to_draft();
    /// draft.update("Hi @Bob");
    /// draft.add_mention(3..7, Link::user("bob"))?;
    /// assert_eq!(message.edit(&draft).await?.elements()[1].link(), Some(&Link::user("bob")));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the draft has a quote or files, mentions over 100 users, or has over
    ///   1,000 links.
    /// - Any error of `edit_text`.
    pub fn edit(&self, draft: &Draft) -> EditText {
        self.edit_rich(if draft.quoted.is_some() || !draft.attachments.is_empty() {
            Err(Error::invalid("draft", "has a quote or files, which no edit can add"))
        } else {
            draft.check_links().map(|()| draft.rich.clone())
        })
    }
}

impl Draft {
    /// Makes its edits signal no typing.
    pub fn without_typing(self) -> Self {
        Self { typing: None, ..self }
    }

    /// The channel that it is for.
    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    /// The text as it is typed, with no markup.
    pub fn text(&self) -> &str {
        &self.rich.text
    }

    /// The text split into plain runs and links, as readers will get it.
    pub fn elements(&self) -> Vec<Element> {
        self.rich.elements()
    }

    /// Takes the whole new text, as from a text field, and works out where the links have gone.
    pub fn update(&mut self, text: impl Into<String>) {
        let text = text.into();
        if text != self.rich.text {
            editing::rewrite(&mut self.rich, text);
            self.signal_typing();
        }
    }

    /// Inserts text at an offset.
    pub fn insert_text(&mut self, offset: usize, text: &str) -> Result<()> {
        self.splice(offset..offset, text)
    }

    /// Removes a range of the text.
    pub fn remove_text(&mut self, range: Range<usize>) -> Result<()> {
        self.splice(range, "")
    }

    /// Makes a range of the text the label of a link. Links may touch, but not overlap.
    pub fn add_mention(&mut self, range: Range<usize>, link: Link) -> Result<()> {
        match &link {
            Link::User(user) => user.inbox().check_not_presence().and(user.check_writable())?,
            Link::Channel(channel) => channel.check()?,
            Link::Url(url) if url.is_empty() || link_to(url) != link => {
                return Err(Error::invalid(
                    "link",
                    "is empty, or is the address of a user or a channel",
                ));
            }
            Link::Url(_) => {}
        }
        self.rich
            .add_link(range.clone(), link)
            .map_err(|problem| Error::invalid("range", format!("{range:?} {problem}")))
    }

    /// Makes the link that covers this offset plain text again, and returns it.
    pub fn remove_mention(&mut self, offset: usize) -> Result<Option<Link>> {
        self.check(&(offset..offset))?;
        Ok(self
            .rich
            .links
            .extract_if(.., |(range, _)| range.contains(&offset))
            .next()
            .map(|(_, link)| link))
    }

    /// The message that it quotes.
    pub fn quote(&self) -> Option<&Message> {
        self.quoted.as_ref()
    }

    /// Quotes a message of the same channel, or none.
    pub fn set_quote(&mut self, message: Option<&Message>) {
        self.quoted = message.cloned();
    }

    /// Adds a file, as [`SendText::attach`] does.
    pub fn attach(&mut self, file: Attachment) {
        self.attachments.push(file);
    }

    /// Its files, in order.
    pub fn attachments(&self) -> &[Attachment] {
        &self.attachments
    }

    /// Takes out the file at this index, if there is one.
    pub fn remove_attachment(&mut self, index: usize) -> Option<Attachment> {
        (index < self.attachments.len()).then(|| self.attachments.remove(index))
    }

    /// Empties it. Sending does not, so that nothing is lost if that fails.
    pub fn clear(&mut self) {
        self.update("");
        self.quoted = None;
        self.attachments.clear();
    }

    /// Sends the draft as [`Channel::send_text`] does, and waits for the service. Use
    /// [`queue`](Self::queue) to send it offline. Both leave the draft as it is, so
    /// [`clear`](Self::clear) it afterwards.
    ///
    /// Each user whom it mentions is then notified once, at one request each. The call waits for
    /// the first attempt at that, but does not fail with it. If the service cannot be reached, the
    /// client goes on trying.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut draft = room.draft();
    /// draft.update("See the guide");
    /// draft.add_mention(8..13, Link::url("https://example.com"))?;
    ///
    /// let message = draft.send().await?;
    /// assert_eq!(message.text(), "See the [guide](https://example.com)");
    /// assert_eq!(message.plain_text(), "See the guide");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the draft mentions over 100 users, has over 1,000 links, or quotes a
    ///   message of another channel.
    /// - Any error of `send_text`.
    pub fn send(&self) -> SendText {
        SendText::new(self.compose())
    }

    /// Puts the draft in the outbox, as [`Channel::queue_text`] does. Use [`send`](Self::send) to
    /// wait for the service instead.
    ///
    /// The users whom it mentions are notified once the message is out. With a store, that also
    /// survives a restart.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut draft = room.draft();
    /// draft.update("On my way");
    /// let queued = draft.queue().await?;
    /// draft.clear();
    /// assert_eq!(queued.sent().await?.text(), "On my way");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` for a draft that `send` would refuse.
    /// - Any error of `queue_text`.
    pub fn queue(&self) -> QueueText {
        QueueText { composition: self.compose() }
    }

    fn compose(&self) -> Composition {
        self.typing.iter().for_each(|due| *due.lock() = None);
        let mut composition = Composition::of_text(&self.channel, rich_payload(&self.rich));
        self.check_links().unwrap_or_else(|problem| composition.refuse(problem));
        composition.options.mentions = self.rich.mentioned().into_iter().collect();
        composition.options.ends_draft = self.saved_revision();
        composition.attachments.clone_from(&self.attachments);
        self.quoted.iter().for_each(|quoted| composition.set_quote(quoted));
        composition
    }

    fn check_links(&self) -> Result<()> {
        let problem = match (self.rich.mentioned().len(), self.rich.links.len()) {
            (users, _) if users > MOST_MENTIONS => {
                format!("mentions {users} users, and the limit is {MOST_MENTIONS}")
            }
            (_, links) if links > MOST_LINKS => {
                format!("has {links} links, and the limit is {MOST_LINKS}")
            }
            _ => return Ok(()),
        };
        Err(Error::invalid("draft", problem))
    }

    pub(super) fn splice(&mut self, range: Range<usize>, text: &str) -> Result<()> {
        self.check(&range)?;
        editing::splice(&mut self.rich, range, text);
        self.signal_typing();
        Ok(())
    }

    pub(super) fn check(&self, range: &Range<usize>) -> Result<()> {
        self.rich.text.get(range.clone()).map(drop).ok_or_else(|| {
            Error::invalid(
                "range",
                format!(
                    "{range:?} is not within the text's {} bytes, on character boundaries",
                    self.rich.text.len()
                ),
            )
        })
    }

    fn signal_typing(&self) {
        let Some(due) = self.typing.clone() else { return };
        if due.lock().replace(!self.rich.text.is_empty()).is_some() {
            return;
        }
        let channel = self.channel.clone();
        self.channel.chat.client.transport.runtime().spawn(async move {
            host::sleep(TYPING_DELAY).await;
            let typing = due.lock().take();
            if let Some(typing) = typing {
                // The next edit tries again.
                let _ = channel.signal_typing(typing).await;
            }
        });
    }
}
