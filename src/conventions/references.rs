//! How one message refers to another: threads, quotes, forwards and mentions.

use serde_json::{Value, json};

use super::markup;
use crate::model::{ChannelId, RichText, Timetoken, UserId};

pub(crate) const THREAD_PREFIX: &str = "PUBNUB_INTERNAL_THREAD_";
/// The action that marks a message as having a thread. Its value is the thread's id.
pub(crate) const THREAD_MARK: &str = "threadRootId";
/// The status of a thread whose parent is deleted.
pub(crate) const THREAD_DELETED: &str = "deleted";

/// Keys of `meta`.
pub(crate) const QUOTE: &str = "quotedMessage";
pub(crate) const ORIGINAL_AUTHOR: &str = "originalPublisher";
pub(crate) const ORIGINAL_CHANNEL: &str = "originalChannelId";
/// Where older Chat SDKs keep the links of a plain text.
pub(crate) const LEGACY_LINKS: [&str; 3] = ["mentionedUsers", "referencedChannels", "textLinks"];

/// Marks a clear file that an encrypted forward lists, as release 0.2.0 writes those.
pub(crate) const CLEAR_FILE: &str = "pubnubChatClear";
/// This crate's own key, in the entry of a file that a forward copied: the channel that holds it.
/// It stays true when an official SDK forwards that entry as it is.
pub(crate) const FILE_CHANNEL: &str = "pubnubChatChannel";
/// This crate's own keys, in the entry of any file: its bytes, and a picture's pixels.
pub(crate) const FILE_SIZE: &str = "pubnubChatSize";
pub(crate) const FILE_WIDTH: &str = "pubnubChatWidth";
pub(crate) const FILE_HEIGHT: &str = "pubnubChatHeight";

pub(crate) fn thread_id(channel: &ChannelId, parent: Timetoken) -> ChannelId {
    format!("{THREAD_PREFIX}{channel}_{parent}").into()
}

/// The channel and timetoken of a thread's parent message.
pub(crate) fn thread_parent(thread: &ChannelId) -> Option<(ChannelId, Timetoken)> {
    let (channel, parent) = thread.as_str().strip_prefix(THREAD_PREFIX)?.rsplit_once('_')?;
    Some((channel.into(), parent.parse().ok()?))
}

/// The channel that a thread hangs on, or any other channel itself.
pub(crate) fn root_channel(place: &ChannelId) -> ChannelId {
    thread_parent(place).map_or_else(|| place.clone(), |(parent, _)| parent)
}

/// Whether `place` is `channel` or one of its threads.
pub(crate) fn is_within(place: &ChannelId, channel: &ChannelId) -> bool {
    place == channel || thread_parent(place).is_some_and(|(parent, _)| parent == *channel)
}

pub(crate) fn quote_meta(message: Timetoken, author: Option<&UserId>, text: &RichText) -> Value {
    let mut quote = json!({ "timetoken": message, "userId": author.map_or("", UserId::as_str) });
    markup::write_into(&mut quote, text);
    quote
}

pub(crate) fn thread_description(channel: &ChannelId, parent: Timetoken) -> String {
    format!("Thread on channel {channel} with message timetoken {parent}")
}

pub(crate) fn mention_payload(channel: &ChannelId, message: Timetoken) -> Value {
    let parent = thread_parent(channel).map(|(parent, _)| parent);
    json!({ "type": "mention", "messageTimetoken": message, "channel": channel, "parentChannel": parent })
}
