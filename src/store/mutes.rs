//! The users whom this client's user does not want to hear from.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::RwLock;

use super::{CacheNote, Store};
use crate::model::UserId;

#[derive(Default)]
pub(crate) struct Mutes {
    users: RwLock<BTreeSet<UserId>>,
    store: Option<Arc<dyn Store>>,
}

impl Mutes {
    /// `users` are those that `store` holds.
    pub(crate) fn new(users: BTreeSet<UserId>, store: Option<Arc<dyn Store>>) -> Self {
        Self { users: RwLock::new(users), store }
    }

    pub(crate) fn contains(&self, user: Option<&UserId>) -> bool {
        user.is_some_and(|user| self.users.read().contains(user))
    }

    pub(crate) fn all(&self) -> BTreeSet<UserId> {
        self.users.read().clone()
    }

    /// Returns whether `change` made a difference.
    pub(crate) fn change(&self, change: impl FnOnce(&mut BTreeSet<UserId>)) -> bool {
        let mut users = self.users.write();
        let before = users.clone();
        change(&mut users);
        let is_changed = *users != before;
        if let Some(store) = self.store.as_ref().filter(|_| is_changed) {
            store.note(CacheNote::Mutes(users.clone()));
        }
        is_changed
    }
}
