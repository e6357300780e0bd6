//! The users whom this client's user does not want to hear from.

use std::collections::BTreeSet;

use parking_lot::RwLock;

use super::UserId;

#[derive(Debug, Default)]
pub(crate) struct Mutes {
    users: RwLock<BTreeSet<UserId>>,
}

impl Mutes {
    pub(crate) fn contains(&self, user: Option<&UserId>) -> bool {
        user.is_some_and(|user| self.users.read().contains(user))
    }

    pub(crate) fn all(&self) -> BTreeSet<UserId> {
        self.users.read().clone()
    }

    /// Gives the new list, if `change` made a difference.
    pub(crate) fn change(
        &self,
        change: impl FnOnce(&mut BTreeSet<UserId>),
    ) -> Option<BTreeSet<UserId>> {
        let mut users = self.users.write();
        let before = users.clone();
        change(&mut users);
        (*users != before).then(|| users.clone())
    }
}
