//! Lays the queued changes over a window's messages, and keeps what the service has beneath them.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    model::{Post, Timetoken},
    unsent::Unsent,
};

#[derive(Default)]
pub(super) struct Overlay {
    /// In the order of queueing.
    changes: BTreeMap<u64, Arc<Unsent>>,
    beneath: BTreeMap<Timetoken, Arc<Post>>,
}

impl Overlay {
    /// Returns whether that makes a difference.
    pub(super) fn set(&mut self, change: &Arc<Unsent>, is_waiting: bool) -> bool {
        if is_waiting && change.alters_a_message() {
            let before = self.changes.insert(change.sequence, change.clone());
            before.is_none_or(|before| !Arc::ptr_eq(&before, change))
        } else {
            self.changes.remove(&change.sequence).is_some()
        }
    }

    /// Gives `stored` as it is to be shown.
    pub(super) fn cover(&mut self, stored: Arc<Post>) -> Arc<Post> {
        if self.changes.is_empty() && self.beneath.is_empty() {
            return stored;
        }
        let mut shown = stored.clone();
        self.changes.values().for_each(|change| change.lay_over(&mut shown));
        if Arc::ptr_eq(&shown, &stored) {
            self.forget(stored.timetoken);
        } else {
            self.beneath.insert(stored.timetoken, stored);
        }
        shown
    }

    pub(super) fn forget(&mut self, message: Timetoken) {
        self.beneath.remove(&message);
    }

    pub(super) fn uncover<'a>(&'a self, shown: &'a Arc<Post>) -> &'a Arc<Post> {
        self.beneath.get(&shown.timetoken).unwrap_or(shown)
    }
}
