//! Where a member has read to, as their membership's custom data holds it.

use std::sync::Arc;

use serde_json::json;

use super::timetoken;
use crate::model::{Custom, Field, Patch, Record, Timetoken};

pub(crate) const READ_POSITION: &str = "lastReadMessageTimetoken";
/// This crate's own. It keeps the time of joining once a write has moved `updated` on.
pub(crate) const JOINED: &str = "pubnubChatJoinedTimetoken";

pub(crate) fn read_position(custom: &Custom) -> Option<Timetoken> {
    timetoken(custom.get(READ_POSITION)?)
}

pub(crate) fn with_read_position(custom: &Custom, position: Timetoken) -> Custom {
    custom.with(READ_POSITION, Some(json!(position))).with(JOINED, None)
}

/// Messages after this are unread: the read position or, with none, the time of joining.
pub(crate) fn unread_after(membership: &Record) -> Timetoken {
    let stored =
        read_position(&membership.custom).or_else(|| timetoken(membership.custom.get(JOINED)?));
    stored.unwrap_or_else(|| membership.stamp().timetoken())
}

/// The patch that moves a membership to `position`, unless it is there already.
pub(crate) fn advance_position(stored: &Record, position: Timetoken) -> Option<Patch> {
    (read_position(&stored.custom) < Some(position)).then(|| {
        let mut patch = Patch::default();
        patch.set_custom(with_read_position(&stored.custom, position));
        patch
    })
}

/// Makes `patch` keep the time of joining, if that is what unread messages are counted from.
pub(crate) fn keep_joining_time(mut patch: Patch, stored: &Record) -> Patch {
    let custom = if patch.names(Field::Custom) { &patch.values.custom } else { &stored.custom };
    if patch.changes(stored) && read_position(custom).is_none() && custom.get(JOINED).is_none() {
        patch.set_custom(custom.with(JOINED, Some(json!(unread_after(stored)))));
    }
    patch
}

/// The record as apps see it, if that differs: without a key that they never wrote.
pub(crate) fn without_joining_time(record: &Record) -> Option<Arc<Record>> {
    record.custom.get(JOINED)?;
    let mut shown = record.clone();
    shown.custom = record.custom.with(JOINED, None);
    Some(Arc::new(shown))
}
