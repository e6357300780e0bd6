//! Where a member has read to, as their membership's custom data holds it.

use std::{sync::Arc, time::Duration};

use serde_json::json;

use super::{PENDING, timetoken};
use crate::{
    host,
    model::{Custom, Field, Patch, Record, Timetoken},
};

pub(crate) const READ_POSITION: &str = "lastReadMessageTimetoken";
/// This crate's own. It keeps the time of joining once a write has moved `updated` on.
pub(crate) const JOINED: &str = "pubnubChatJoinedTimetoken";

/// How far two clocks may differ.
const CLOCK_DRIFT: Duration = Duration::from_mins(1);

pub(crate) fn read_position(membership: &Record) -> Option<Timetoken> {
    past_time(membership, READ_POSITION)
}

/// An inviter writes the membership, and a time far ahead would hide every later message from its count.
fn past_time(membership: &Record, key: &str) -> Option<Timetoken> {
    let is_past = |time: &Timetoken| {
        let time = time.minus(CLOCK_DRIFT);
        // A snapshot can hold a position that is still to be written, and so is after `updated`.
        time.stamp() <= membership.stamp() || time.to_system_time() <= host::wall_clock()
    };
    timetoken(membership.custom.get(key)?).filter(is_past)
}

pub(crate) fn with_read_position(custom: &Custom, position: Timetoken) -> Custom {
    custom.with(READ_POSITION, Some(json!(position))).with(JOINED, None)
}

/// Messages after this are unread: the read position or, with none, the time of joining.
pub(crate) fn unread_after(membership: &Record) -> Timetoken {
    let stored = read_position(membership).or_else(|| past_time(membership, JOINED));
    stored.unwrap_or_else(|| membership.stamp().timetoken())
}

/// Whether `later` shows that the membership has ended since `earlier`, and another has begun.
pub(crate) fn began_anew(earlier: &Record, later: &Record) -> bool {
    let is_marked = |record| read_position(record).or_else(|| past_time(record, JOINED)).is_some();
    let is_pending = |record: &Record| record.text(Field::Status) == Some(PENDING);
    earlier.exists()
        && (is_marked(earlier) && !is_marked(later)
            || is_pending(later) && !is_pending(earlier)
            || past_time(later, JOINED).is_some_and(|joined| joined.stamp() > earlier.stamp()))
}

/// The patch that moves a membership to `position`, unless it is there already.
pub(crate) fn advance_position(stored: &Record, position: Timetoken) -> Option<Patch> {
    (read_position(stored) < Some(position)).then(|| {
        let mut patch = Patch::default();
        patch.set_custom(with_read_position(&stored.custom, position));
        patch
    })
}

/// Makes `patch` keep the time of joining, if that is what unread messages are counted from.
pub(crate) fn keep_joining_time(mut patch: Patch, stored: &Record) -> Patch {
    let custom = if patch.names(Field::Custom) { &patch.values.custom } else { &stored.custom };
    let is_false =
        |key| stored.custom.get(key) == custom.get(key) && past_time(stored, key).is_none();
    let has = |key| custom.get(key).and_then(timetoken).is_some() && !is_false(key);
    if patch.changes(stored) && !has(READ_POSITION) && !has(JOINED) {
        let custom = custom.with(READ_POSITION, None);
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
