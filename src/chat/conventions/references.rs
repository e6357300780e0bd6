//! How one message refers to another: threads, quotes, forwards and mentions.

use serde_json::{Value, json};
use smol_str::{SmolStr, format_smolstr};

use super::{timetoken, typed};
use crate::model::{ChannelId, Post, Timetoken};

pub(crate) const THREAD_PREFIX: &str = "PUBNUB_INTERNAL_THREAD_";
/// The action that marks a message as having a thread. Its value is the thread's id.
pub(crate) const THREAD_MARK: &str = "threadRootId";
/// The status of a thread whose parent is deleted.
pub(crate) const THREAD_DELETED: &str = "deleted";

/// Keys of `meta`.
pub(crate) const QUOTE: &str = "quotedMessage";
pub(crate) const ORIGINAL_AUTHOR: &str = "originalPublisher";
pub(crate) const ORIGINAL_CHANNEL: &str = "originalChannelId";

pub(crate) fn thread_id(channel: &ChannelId, parent: Timetoken) -> ChannelId {
    format!("{THREAD_PREFIX}{channel}_{parent}").into()
}

/// The channel and timetoken of a thread's parent message.
pub(crate) fn thread_parent(thread: &ChannelId) -> Option<(ChannelId, Timetoken)> {
    let (channel, parent) = thread.as_str().strip_prefix(THREAD_PREFIX)?.rsplit_once('_')?;
    Some((channel.into(), parent.parse().ok()?))
}

pub(crate) fn thread_description(channel: &ChannelId, parent: Timetoken) -> String {
    format!("Thread on channel {channel} with message timetoken {parent}")
}

pub(crate) fn mention_payload(channel: &ChannelId, message: Timetoken) -> Value {
    let parent = thread_parent(channel).map(|(parent, _)| parent);
    json!({ "type": "mention", "messageTimetoken": message, "channel": channel, "parentChannel": parent })
}

/// The channel and timetoken of the message.
pub(crate) fn read_mention(post: &Post) -> Option<(ChannelId, Timetoken)> {
    let payload = typed(post, "mention")?;
    Some((payload["channel"].as_str()?.into(), timetoken(&payload["messageTimetoken"])?))
}

/// The same for the copies of a repeated send, and for every notice of one mention.
pub(crate) fn repeat_key(post: &Post) -> Option<SmolStr> {
    match read_mention(post) {
        Some((channel, message)) => {
            Some(format_smolstr!("{message},{channel:?},{:?}", post.publisher))
        }
        None => post.send_key.clone(),
    }
}
