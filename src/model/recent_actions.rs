//! Message actions that a read of history may be too early to show.

use std::collections::VecDeque;

use super::{Action, Post, Recent, Timetoken};

/// Of one channel. `When` is a time on whichever clock the owner has.
pub(crate) struct RecentActions<When> {
    added: VecDeque<(When, Action)>,
    /// An action that is added again gets a new timetoken, so these never go out of date.
    removed: Recent<Timetoken>,
}

impl<When: Copy + Ord> RecentActions<When> {
    pub(crate) fn new() -> Self {
        Self { added: VecDeque::new(), removed: Recent::default() }
    }

    /// Returns false for a late copy of an action that has been removed.
    pub(crate) fn note(&mut self, added: bool, action: &Action, when: When) -> bool {
        if !added {
            self.removed.insert(action.timetoken, ());
        } else if self.is_removed(action) {
            return false;
        } else {
            self.added.push_back((when, action.clone()));
        }
        true
    }

    pub(crate) fn forget_added_before(&mut self, stored: When) {
        while self.added.pop_front_if(|(when, _)| *when < stored).is_some() {}
    }

    /// Those that a read may lack, if it has everything up to `stored`.
    pub(crate) fn added_after(&self, stored: When) -> impl Iterator<Item = &Action> {
        let added = self.added.iter().filter(move |(when, _)| *when > stored);
        added.map(|(_, action)| action).filter(|action| !self.is_removed(action))
    }

    pub(crate) fn drop_removed(&self, post: &mut Post) {
        post.actions.retain(|action| !self.is_removed(action));
    }

    fn is_removed(&self, action: &Action) -> bool {
        self.removed.get(&action.timetoken).is_some()
    }
}
