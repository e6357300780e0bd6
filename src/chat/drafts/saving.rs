//! Keeping a draft for later, on this device.

use super::draft::Draft;
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::{entities::channel::Channel, messages::message::Message},
    model::{Error, Progress, Result},
    store::SavedDraft,
};

plain_calls! {
    /// See [`Channel::saved_draft`].
    GetSavedDraft -> Option<Draft>;
}

impl Channel {
    /// The draft that was last [saved](Draft::save) for this channel or thread, on this device. It
    /// makes no request. [`draft`](Self::draft) always gives an empty one.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let mut typed = room.draft();
    /// # typed.update("See you at");
    /// # typed.save().await?;
    /// let draft = room.saved_draft().await?.unwrap_or_else(|| room.draft());
    /// assert_eq!(draft.text(), "See you at");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Closed`](crate::ErrorKind::Closed) after the client has closed.
    pub fn saved_draft(&self) -> GetSavedDraft {
        let channel = self.clone();
        GetSavedDraft::new(async move {
            let (chat, id) = (&channel.chat, channel.id());
            chat.hub().check_open()?;
            Ok(chat.client.drafts.get(id).map(|saved| Draft {
                lineage: saved.lineage,
                rich: saved.rich,
                quoted: saved.quote.map(|post| Message::new(chat, id, post)),
                attachments: saved.attachments,
                ..channel.draft()
            }))
        })
    }
}

impl Draft {
    /// Makes it its channel's [saved draft](Channel::saved_draft), or removes that if it is empty.
    ///
    /// With a store it returns once the text, the links and the quote would survive a crash.
    /// Attachments are kept only until the client closes.
    ///
    /// It makes no request, and saves that wait for the disk share one write. A save takes effect
    /// when it is awaited or turned into a future. So a UI can spawn one for each keystroke, and
    /// they keep their order.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut draft = room.draft();
    /// draft.update("See you at");
    /// draft.save().await?;
    ///
    /// let draft = room.saved_draft().await?.unwrap_or_else(|| room.draft());
    /// assert_eq!(draft.send().await?.text(), "See you at");
    /// assert!(room.saved_draft().await?.is_none());
    /// # Ok(()) }
    /// ```
    ///
    /// # When the saved draft goes
    ///
    /// - Queueing the draft removes the saved copy in the write that records the message. So a
    ///   crash leaves exactly one of the two.
    /// - [`send`](Self::send) removes it once the message is out, and leaves it if sending fails. A
    ///   crash just then can leave it saved though it was sent.
    /// - It stays if another text is sent, or if a later draft was saved meanwhile.
    /// - It stays with its quote if the user loses the channel. If this client erases the quoted
    ///   message, it loses the quote and keeps its text.
    /// - Clearing the store and signing out remove it.
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the draft quotes a message of another
    ///   channel, or the channel's id is not valid.
    /// - [`Store`](crate::ErrorKind::Store) if the store cannot be written.
    /// - [`Closed`](crate::ErrorKind::Closed) after the client has closed.
    pub fn save(&self) -> SaveDraft {
        SaveDraft { draft: self.clone() }
    }

    /// The revision of the channel's saved draft, if that is an earlier state of this one or has
    /// its text.
    pub(super) fn saved_revision(&self) -> Option<i64> {
        let saved = self.channel.chat.client.drafts.get(self.channel.id())?;
        let has_its_text = !saved.rich.text.is_empty() && saved.rich.text == self.rich.text;
        (saved.lineage == self.lineage || has_its_text).then_some(saved.revision)
    }
}

/// See [`Draft::save`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct SaveDraft {
    draft: Draft,
}

impl SaveDraft {
    /// Takes effect now, and not when the future is first polled, so spawned saves keep their order.
    fn run(self) -> impl Future<Output = Result<()>> + use<> {
        let saving = self.begin();
        async move { saving?.await }
    }

    fn begin(self) -> Result<impl Future<Output = Result<()>> + use<>> {
        let Draft { channel, lineage, rich, quoted, mut attachments, .. } = self.draft;
        let (chat, id) = (&channel.chat, channel.id());
        chat.hub().check_open()?;
        id.check()?;
        if quoted.as_ref().is_some_and(|quoted| quoted.channel_id() != id) {
            return Err(Error::invalid("draft", "quotes a message of another channel"));
        }
        // A callback can hold the client, which would then never be dropped.
        for file in &mut attachments {
            file.upload.progress = Progress::default();
        }
        let quote = quoted.map(|quoted| quoted.without_pending().post);
        let saved = SavedDraft { revision: 0, lineage, rich, quote, attachments };
        let saving = chat.client.drafts.save(id, saved);
        chat.announce_draft(id);
        Ok(saving)
    }
}

awaitable!(SaveDraft -> ());
