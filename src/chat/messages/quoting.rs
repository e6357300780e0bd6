//! Quotes and forwards: a message's content inside another.

use serde_json::{Value, json};

use super::{composition::Composition, message::Message, sending::SendText};
use crate::{
    chat::conventions::{
        legacy_links, markup,
        push::PUSH_KEYS,
        references::{ORIGINAL_AUTHOR, ORIGINAL_CHANNEL, QUOTE},
        text_payload, timetoken,
    },
    model::{ChannelId, Element, Encryption, Error, ErrorKind, RichText, Timetoken, UserId},
};

/// A quote travels in the URL, where each byte can take three.
const MAX_QUOTE_BYTES: usize = 2048;

/// What a message quotes. Its sender wrote it, so it proves nothing about the quoted user.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Quote {
    timetoken: Timetoken,
    author: Option<UserId>,
    text: String,
    rich: RichText,
}

impl Quote {
    pub(super) fn read(meta: &Value) -> Option<Self> {
        let quote = meta.get(QUOTE)?;
        let text = quote["text"].as_str()?;
        Some(Self {
            timetoken: timetoken(&quote["timetoken"])?,
            author: quote["userId"].as_str().map(UserId::from),
            text: text.to_owned(),
            rich: markup::read_from(quote, text),
        })
    }

    /// The timetoken of the quoted message.
    pub fn timetoken(&self) -> Timetoken {
        self.timetoken
    }

    /// Its author.
    pub fn author_id(&self) -> Option<&UserId> {
        self.author.as_ref()
    }

    /// Its text when it was quoted. This crate cuts one over 2 KiB short.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// That text split into plain runs and links.
    pub fn elements(&self) -> Vec<Element> {
        self.rich.elements()
    }
}

impl Message {
    /// What it quotes.
    pub fn quote(&self) -> Option<&Quote> {
        self.parts.as_ref()?.quote.as_ref()
    }

    /// Sends a copy to another channel, in one request, with the text as edited. Nobody whom it
    /// mentions is told again. A deleted message is refused.
    pub fn forward(&self, channel: impl Into<ChannelId>) -> SendText {
        let channel = self.chat.channel(channel);
        if self.post.encryption == Encryption::Undecryptable {
            return SendText::new(Composition::refused(
                &self.chat,
                Error::new(ErrorKind::Decryption, "the message could not be decrypted"),
            ));
        }
        if self.is_deleted() {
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
        let mut payload = Some(self.post.payload.clone().into_value())
            .filter(Value::is_object)
            .unwrap_or_else(|| text_payload(self.original_text()));
        if let Some(keys) = payload.as_object_mut() {
            keys.retain(|key, _| !PUSH_KEYS.contains(&key.as_str()));
            // The sender's own URLs may hold their token.
            keys.insert(
                "files".to_owned(),
                self.files().iter().filter_map(|file| file.entry().ok()).collect(),
            );
        }
        let mut meta = self.meta().and_then(Value::as_object).cloned().unwrap_or_default();
        if self.is_edited() {
            meta.retain(|key, _| !legacy_links::KEYS.contains(&key.as_str()));
            markup::write_into(&mut payload, &self.chat.dialect().rich_text(&self.post));
        }
        // A copy of a copy still names where it began.
        meta.entry(ORIGINAL_AUTHOR).or_insert_with(|| json!(self.author_id()));
        meta.entry(ORIGINAL_CHANNEL).or_insert_with(|| json!(self.channel));
        let mut composition = Composition::of_text(&channel, payload);
        composition.base_meta = meta;
        SendText::new(composition)
    }

    /// If it was forwarded, the channel that its sender says it came from.
    pub fn original_channel_id(&self) -> Option<ChannelId> {
        self.meta()?[ORIGINAL_CHANNEL].as_str().map(ChannelId::from)
    }

    /// If it was forwarded, who its sender says wrote it.
    pub fn original_author_id(&self) -> Option<UserId> {
        self.meta()?[ORIGINAL_AUTHOR].as_str().map(UserId::from)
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
        let author = message.author_id().map(UserId::as_str).unwrap_or_default();
        let mut quote = json!({ "timetoken": message.timetoken(), "userId": author });
        markup::write_into(&mut quote, &message.excerpt(MAX_QUOTE_BYTES));
        self.base_meta.insert(QUOTE.to_owned(), quote);
    }
}
