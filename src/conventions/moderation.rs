//! Restrictions, reports and the personal mute list, as they are stored and published.

use std::collections::BTreeSet;

use super::{MODERATION_PREFIX, PRIVATE_PREFIX};
use crate::model::{ChannelId, Record, UserId};

const INBOX_PREFIX: &str = "PUBNUB_INTERNAL_MODERATION.";
pub(crate) const RESTRICTION_EVENT: &str = "moderation";
pub(crate) const REPORT_EVENT: &str = "report";
/// The only user who may edit a message that was moderated automatically.
pub(crate) const MODERATOR: &str = "PUBNUB_INTERNAL_MODERATOR";
/// The key of `meta` that marks such a message.
pub(crate) const AUTO_MODERATED: &str = "PUBNUB_INTERNAL_AUTOMODERATED";
/// The custom key of a mute list, which holds ids joined by commas.
pub(crate) const MUTED: &str = "m";

/// Its members are the restrictions on `channel`, and reports are published on it.
pub(crate) fn moderation_channel(channel: &ChannelId) -> ChannelId {
    format!("{MODERATION_PREFIX}{channel}").into()
}

pub(crate) fn moderated_channel(moderation_channel: &str) -> ChannelId {
    moderation_channel.strip_prefix(MODERATION_PREFIX).unwrap_or(moderation_channel).into()
}

/// Where a user is told of their restrictions.
pub(crate) fn restriction_inbox(user: &UserId) -> ChannelId {
    format!("{INBOX_PREFIX}{user}").into()
}

pub(crate) fn restriction_inbox_owner(inbox: &ChannelId) -> Option<UserId> {
    inbox.as_str().strip_prefix(INBOX_PREFIX).map(UserId::from)
}

/// The user object that holds a user's mute list.
pub(crate) fn mute_list_id(user: &UserId) -> UserId {
    format!("{PRIVATE_PREFIX}{user}.mute1").into()
}

pub(crate) fn read_mute_list(record: &Record) -> BTreeSet<UserId> {
    record
        .custom
        .get_str(MUTED)
        .unwrap_or_default()
        .split(',')
        .filter(|id| !id.is_empty())
        .map(UserId::from)
        .collect()
}
