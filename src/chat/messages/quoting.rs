//! Quotes and forwards: a message's content inside another.

use serde_json::{Map, Value, json};

use super::{composition::Composition, files::SharedFile, message::Message, sending::SendText};
use crate::{
    conventions::{
        markup::rich_payload,
        moderation::AUTO_MODERATED,
        references::{LEGACY_LINKS, ORIGINAL_AUTHOR, ORIGINAL_CHANNEL, QUOTE, quote_meta},
    },
    model::{
        ChannelId, Element, Encryption, Error, ErrorKind, Json, Quoted, RichText, Text, Timetoken,
        Trimmings, UserId,
    },
};

/// A quote travels in the URL, where each byte can take three.
const MAX_QUOTE_BYTES: usize = 2048;

/// What a message quotes. Its sender wrote it, so it proves nothing about the quoted user.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Quote {
    pub(super) quoted: Quoted,
    pub(super) is_deleted: bool,
}

impl Quote {
    /// The timetoken of the quoted message.
    pub fn timetoken(&self) -> Timetoken {
        self.quoted.timetoken
    }

    /// Its author.
    pub fn author_id(&self) -> Option<&UserId> {
        self.quoted.author.as_ref()
    }

    /// Its text when it was quoted. This crate cuts one over 2 KiB short, and leaves a deleted
    /// one empty.
    pub fn text(&self) -> &str {
        &self.quoted.markup
    }

    /// That text split into plain runs and links.
    pub fn elements(&self) -> Vec<Element> {
        self.quoted.rich.elements()
    }

    /// Whether the quoted message is known to be deleted or erased. Its text is still here, for the
    /// app to hide.
    ///
    /// Only a live list of messages knows this. The list must cover the time of the quoted message,
    /// or have heard of the deletion since its last outage.
    pub fn is_deleted(&self) -> bool {
        self.is_deleted
    }
}

impl From<&Quote> for Timetoken {
    fn from(quote: &Quote) -> Self {
        quote.timetoken()
    }
}

impl Message {
    /// What it quotes.
    pub fn quote(&self) -> Option<&Quote> {
        self.parts.as_ref()?.quote.as_ref()
    }

    /// Sends a copy to another channel, with the text as edited. The users whom it mentions are not
    /// notified again. To refer to a message in its own channel, [`quote`](SendText::quote) it
    /// instead.
    ///
    /// It takes one request, and five more for each file, since the copy gets files of its own. A
    /// file that no longer exists is left out. If any other file cannot be copied, nothing is sent.
    ///
    /// A forward by an official SDK copies all of the original's `meta`, including the id by which
    /// this crate recognises a message that was sent twice. It still counts as a message of its
    /// own.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Hello").await?;
    /// let copy = message.forward("announcements").await?;
    /// assert_eq!(copy.text(), "Hello");
    /// assert_eq!(copy.original_channel_id().unwrap(), "support");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the message is deleted, or `channel` is its own channel.
    /// - `Decryption` if the message could not be decrypted.
    /// - Any error of [`Channel::send_text`](crate::Channel::send_text).
    pub fn forward(&self, channel: impl Into<ChannelId>) -> SendText {
        let channel = self.chat.channel(channel);
        if self.post.encryption == Encryption::Undecryptable {
            return SendText::new(Composition::refused(
                &self.chat,
                Error::new(ErrorKind::Decryption, "the message could not be decrypted"),
            ));
        }
        if self.clone().with_own_actions().is_deleted() {
            return SendText::new(Composition::refused(
                &self.chat,
                Error::invalid("message", "is deleted"),
            ));
        }
        if *channel.id() == self.channel {
            let error = Error::new(
                ErrorKind::InvalidInput,
                "You cannot forward the message to the same channel",
            );
            return SendText::new(Composition::refused(&self.chat, error));
        }
        let mut composition = Composition::of_text(&channel, self.forwarded_payload());
        composition.base_meta = self.forwarded_meta();
        composition.options.copies =
            self.files().iter().filter_map(SharedFile::as_source).collect();
        SendText::new(composition)
    }

    /// It is written anew, since the forwarder vouches only for what they were shown.
    fn forwarded_payload(&self) -> Value {
        let mut payload = rich_payload(&self.chat.dialect().rich_text(&self.post));
        let other_keys = self.trimmings().and_then(|trimmings| trimmings.other_keys.as_ref());
        for (key, value) in other_keys.map(Json::to_map).unwrap_or_default() {
            payload[key] = value;
        }
        payload
    }

    fn forwarded_meta(&self) -> Map<String, Value> {
        let mut meta = self.post.meta.as_ref().map(Json::to_map).unwrap_or_default();
        meta.retain(|key, _| {
            !LEGACY_LINKS.contains(&key.as_str()) && key != QUOTE && key != AUTO_MODERATED
        });
        if let Some(Quote { quoted, .. }) = self.quote() {
            meta.insert(
                QUOTE.to_owned(),
                quote_meta(quoted.timetoken, quoted.author.as_ref(), &quoted.rich),
            );
        }
        // A copy of a copy still names where it began.
        let author = self.original_author_id().or_else(|| self.author_id().cloned());
        let channel = self.original_channel_id().unwrap_or_else(|| self.channel.clone());
        meta.extend([
            (ORIGINAL_AUTHOR.to_owned(), json!(author)),
            (ORIGINAL_CHANNEL.to_owned(), json!(channel)),
        ]);
        meta
    }

    fn trimmings(&self) -> Option<&Trimmings> {
        self.post.text().map(Text::trimmings)
    }

    /// If it was forwarded, the channel that its sender says it came from.
    pub fn original_channel_id(&self) -> Option<ChannelId> {
        self.trimmings()?.original_channel.clone()
    }

    /// If it was forwarded, who its sender says wrote it.
    pub fn original_author_id(&self) -> Option<UserId> {
        self.trimmings()?.original_author.clone()
    }

    /// The text that stands, cut to about `most` bytes.
    pub(crate) fn excerpt(&self, most: usize) -> RichText {
        let mut rich = self.chat.dialect().rich_text(&self.post);
        if self.text().len() > most {
            let is_cut = rich.text.len() > most;
            rich = RichText::plain(&rich.text[..rich.text.floor_char_boundary(most)]);
            rich.text.extend(is_cut.then_some('…'));
        }
        rich
    }
}

impl Composition {
    pub(crate) fn set_quote(&mut self, message: &Message) {
        if message.channel != self.channel {
            return self.refuse(Error::new(
                ErrorKind::InvalidInput,
                "You cannot quote messages from other channels",
            ));
        }
        let text = if message.clone().with_own_actions().is_deleted() {
            RichText::default()
        } else {
            message.excerpt(MAX_QUOTE_BYTES)
        };
        let quote = quote_meta(message.timetoken(), message.author_id(), &text);
        self.base_meta.insert(QUOTE.to_owned(), quote);
    }
}
