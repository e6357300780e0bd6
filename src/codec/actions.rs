//! Message actions, to and from the wire.

use serde::Deserialize;
use smol_str::SmolStr;

use super::{Codec, decrypt_text, limits::MAX_BYTES};
use crate::{
    conventions::{
        markup,
        references::{THREAD_MARK, thread_id},
    },
    model::{Action, ActionKind, ChannelId, Encryption, Result, Timetoken, UserId},
};

/// An action as the service writes it.
#[derive(Debug, Deserialize)]
pub(crate) struct RawAction {
    #[serde(rename = "actionTimetoken")]
    pub(crate) timetoken: Timetoken,
    #[serde(rename = "messageTimetoken")]
    pub(crate) message: Timetoken,
    #[serde(rename = "type")]
    pub(crate) kind: SmolStr,
    pub(crate) value: SmolStr,
    #[serde(rename = "uuid")]
    pub(crate) user: Option<UserId>,
}

impl Codec {
    pub(crate) fn action_name(&self, kind: ActionKind) -> &str {
        match kind {
            ActionKind::Edit => &self.action_names.edited,
            ActionKind::Delete => &self.action_names.deleted,
            ActionKind::Reaction => &self.action_names.reaction,
            ActionKind::Thread => THREAD_MARK,
        }
    }

    pub(crate) fn encode_action(&self, kind: ActionKind, value: &str) -> Result<String> {
        match self.cipher.as_ref().filter(|_| kind == ActionKind::Edit) {
            Some(cipher) => cipher.encrypt_value(&value.into()),
            None => Ok(value.to_owned()),
        }
    }

    /// `None` for one that means nothing to the chat.
    pub(crate) fn decode_action(&self, channel: &ChannelId, raw: RawAction) -> Option<Action> {
        use ActionKind::{Delete, Edit, Reaction, Thread};
        let RawAction { timetoken, message, kind, mut value, user } = raw;
        let kind = [Edit, Delete, Reaction, Thread]
            .into_iter()
            .find(|known| self.action_name(*known) == kind)?;
        if value.len() > MAX_BYTES || kind == Thread && thread_id(channel, message) != *value {
            return None;
        }
        let mut encryption = Encryption::Clear;
        if let Some(cipher) = self.cipher.as_ref().filter(|_| kind == Edit) {
            let (text, how) = decrypt_text(cipher, &value);
            (value, encryption) = (text.into(), how);
        }
        let mut link_starts = None;
        if let Some((markup, starts)) = (kind == Edit).then(|| markup::unmarked(&value)).flatten() {
            (value, link_starts) = (markup.into(), Some(starts.into_boxed_slice()));
        }
        let read = || match &link_starts {
            Some(starts) => markup::read_at(&value, starts),
            None => markup::read_keeping(&value, |_| true),
        };
        let mentions_me =
            kind == Edit && markup::may_have_links(&value) && read().mentions(&self.me);
        Some(Action { timetoken, message, kind, value, user, encryption, mentions_me, link_starts })
    }
}
