//! What a published payload and its `meta` mean, once they have passed the codec.
//!
//! All of it is its sender's claim.

use std::{num::NonZeroU16, sync::Arc};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smol_str::SmolStr;

use super::{ChannelId, RichText, Timetoken, UserId};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Payload {
    Text(Text),
    Invite {
        channel: ChannelId,
        kind: Option<SmolStr>,
    },
    Mention {
        channel: ChannelId,
        message: Timetoken,
    },
    /// This thread now hangs on a message of the user's.
    ThreadBegun(ChannelId),
    Typing(bool),
    Receipt(Timetoken),
    Report(Box<Reported>),
    Restriction(Box<Restricted>),
    Other,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Text {
    /// As it travels, with its links written out.
    pub(crate) markup: String,
    /// Most texts have none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) trimmings: Option<Arc<Trimmings>>,
}

/// Whatever a text has besides its words.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Trimmings {
    /// Set if the text has links.
    pub(crate) linked: Option<RichText>,
    /// Whether one of them is to this client's user.
    pub(crate) mentions_me: bool,
    pub(crate) quote: Option<Quoted>,
    pub(crate) files: Vec<ListedFile>,
    pub(crate) original_channel: Option<ChannelId>,
    pub(crate) original_author: Option<UserId>,
    pub(crate) is_auto_moderated: bool,
    /// The payload's keys that the chat does not know, for a forward to carry along.
    pub(crate) other_keys: Option<Json>,
}

impl Text {
    pub(crate) fn trimmings(&self) -> &Trimmings {
        static NONE: Trimmings = Trimmings {
            linked: None,
            mentions_me: false,
            quote: None,
            files: Vec::new(),
            original_channel: None,
            original_author: None,
            is_auto_moderated: false,
            other_keys: None,
        };
        self.trimmings.as_deref().unwrap_or(&NONE)
    }

    pub(crate) fn rich(&self) -> RichText {
        self.trimmings().linked.clone().unwrap_or_else(|| RichText::plain(&self.markup))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Quoted {
    pub(crate) timetoken: Timetoken,
    pub(crate) author: Option<UserId>,
    pub(crate) markup: String,
    pub(crate) rich: RichText,
}

/// Its URL is not kept: that is never fetched, and can hold its sender's token.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ListedFile {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) mime_type: Option<String>,
    /// It is not encrypted, even if the message that lists it is.
    pub(crate) is_clear: bool,
    /// Where a forward has copied it to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) channel: Option<ChannelId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) measures: Option<Measures>,
}

/// How large a file is, before any encryption. The types are the bounds of what a sender can claim.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Measures {
    pub(crate) bytes: u32,
    /// The width and height of a picture, as it is shown.
    pub(crate) pixels: Option<(NonZeroU16, NonZeroU16)>,
}

impl Measures {
    /// They take the most room in a payload.
    pub(crate) const LARGEST: Self =
        Self { bytes: u32::MAX, pixels: Some((NonZeroU16::MAX, NonZeroU16::MAX)) };
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Reported {
    pub(crate) reason: String,
    pub(crate) text: Option<String>,
    pub(crate) channel: ChannelId,
    pub(crate) message: Option<Timetoken>,
    pub(crate) author: Option<UserId>,
    pub(crate) auto_moderation_id: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Restricted {
    pub(crate) user: UserId,
    pub(crate) channel: ChannelId,
    pub(crate) is_banned: bool,
    pub(crate) is_muted: bool,
    pub(crate) reason: Option<String>,
}

/// JSON that only the app gives a meaning, and that the codec has found to be within its limits.
///
/// It stays text until it is asked for, since a parsed value can take a hundred times the room.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Json(pub(crate) Arc<str>);

impl Json {
    pub(crate) fn to_value(&self) -> Value {
        serde_json::from_str(&self.0).unwrap_or_default()
    }

    pub(crate) fn to_map(&self) -> Map<String, Value> {
        serde_json::from_str(&self.0).unwrap_or_default()
    }
}
