//! Following a thread. This is the crate's own, since the Chat SDK has no list of threads.

use serde_json::{Value, json};

use super::read_position::JOINED;
use crate::model::{ChannelId, Custom, Field, Filter, Patch, Record, Timetoken};

/// The kind of a thread's membership that the crate made, as opposed to one that an app asked for.
pub(crate) const FOLLOWED: &str = "pn.followed";
/// The `type` of the notice which tells a message's author that it has got a thread.
pub(crate) const THREAD_EVENT: &str = "pubnubChatThread";

pub(crate) fn is_followed(membership: &Record) -> bool {
    membership.text(Field::Kind) == Some(FOLLOWED)
}

/// The memberships other than those. It is not known whether `!=` keeps a row that has no kind.
pub(crate) fn not_followed() -> Filter {
    Filter::kind().is_null().or(Filter::kind().ne(FOLLOWED))
}

/// A new membership, in which what comes after `since`, or else from now on, is unread.
pub(crate) fn follow_patch(since: Option<Timetoken>) -> Patch {
    let mut patch = Patch::default();
    patch.set_text(Field::Kind, Some(FOLLOWED.into()));
    if let Some(since) = since {
        // A read position would tell the others that the user has seen the earlier replies.
        patch.set_custom(Custom::new().with(JOINED, Some(json!(since))));
    }
    patch
}

pub(crate) fn thread_payload(thread: &ChannelId) -> Value {
    json!({ "type": THREAD_EVENT, "channel": thread })
}
