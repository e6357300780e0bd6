//! What a client shows, as text that can be compared with what one-off reads give.

use std::collections::BTreeMap;

use pubnub_chat::{ConversationSummary, Membership, Message, UserId};
use serde::{Deserialize, Serialize};

/// Each map is by channel.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Views {
    /// Queued messages, and lists that are still stale.
    pub(crate) unsettled: Vec<String>,
    pub(crate) timelines: BTreeMap<String, Vec<String>>,
    pub(crate) members: BTreeMap<String, Vec<String>>,
    pub(crate) present: BTreeMap<String, Vec<UserId>>,
    pub(crate) conversations: BTreeMap<String, Row>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Row {
    pub(crate) membership: String,
    pub(crate) last_message: Option<String>,
    /// `None` if it is not exact, or counts from the time of joining.
    pub(crate) unread: Option<usize>,
}

impl Row {
    pub(crate) fn of(row: &ConversationSummary) -> Self {
        let is_comparable =
            row.is_exact() && row.membership().last_read_message_timetoken().is_some();
        Self {
            membership: membership(row.membership()),
            last_message: row.last_message().map(message),
            unread: is_comparable.then(|| row.unread_count()),
        }
    }
}

pub(crate) fn message(message: &Message) -> String {
    let files = message.files().iter().map(pubnub_chat::SharedFile::id).collect::<Vec<_>>();
    // Only a live list knows whether a quote's original is deleted.
    let quote = message.quote().map(|quote| (quote.timetoken(), quote.author_id(), quote.text()));
    format!("{message:?} {} {quote:?} {files:?}", message.has_thread())
}

/// With its channel, as a user's list follows it.
pub(crate) fn membership(row: &Membership) -> String {
    format!("{:?} {:?} {:?}", row.channel(), row.status(), row.custom())
}

/// With its user, as a channel's list follows it.
pub(crate) fn member(row: &Membership) -> String {
    format!("{:?} {:?} {:?}", row.user(), row.status(), row.custom())
}
