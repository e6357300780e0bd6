//! Turns at a membership.

use std::{collections::BTreeSet, hash::BuildHasher};

use smol_str::SmolStr;
use tokio::sync::{Mutex, MutexGuard};

use crate::model::Owner;

/// The service cannot guard a membership's read-modify-write, so at least this client takes turns.
#[derive(Default)]
pub(crate) struct RowLocks {
    locks: [Mutex<()>; 32],
}

impl RowLocks {
    /// Rows share locks, which are always taken in the same order.
    pub(crate) async fn lock(&self, owner: &Owner, ids: &[SmolStr]) -> Vec<MutexGuard<'_, ()>> {
        let hash = |id| foldhash::fast::FixedState::default().hash_one(owner.membership(id));
        let indexes: BTreeSet<_> = ids
            .iter()
            .map(|id| usize::from(hash(id).to_le_bytes()[0]) % self.locks.len())
            .collect();
        let mut guards = Vec::new();
        for index in indexes {
            guards.push(self.locks[index].lock().await);
        }
        guards
    }
}
