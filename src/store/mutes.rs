//! The users whom this client's user does not want to hear from.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use futures_util::future::{self, BoxFuture};
use parking_lot::RwLock;

use super::choices::{Choice, Choices, MuteState};
use crate::model::{Action, ActionKind, Post, Result, UserId};

type States = BTreeMap<UserId, MuteState>;

#[derive(Default)]
pub(crate) struct Mutes {
    states: RwLock<States>,
    store: Option<Arc<dyn Choices>>,
}

impl Mutes {
    /// `states` are those that `store` holds.
    pub(crate) fn new(states: States, store: Option<Arc<dyn Choices>>) -> Self {
        Self { states: RwLock::new(states), store }
    }

    pub(crate) fn contains(&self, user: Option<&UserId>) -> bool {
        user.is_some_and(|user| is_muted(self.states.read().get(user).copied()))
    }

    pub(crate) fn hides(&self, post: &Post) -> bool {
        self.contains(post.muted_with())
    }

    /// An edit would let a muted user put their words into someone else's message.
    pub(crate) fn without_their_edits(&self, mut post: Arc<Post>) -> Arc<Post> {
        let is_theirs = |action: &Action| {
            action.kind == ActionKind::Edit && self.contains(action.user.as_ref())
        };
        if post.actions.iter().any(is_theirs) {
            Arc::make_mut(&mut post).actions.retain(|action| !is_theirs(action));
        }
        post
    }

    pub(crate) fn is_empty(&self) -> bool {
        !self.states.read().values().any(|state| is_muted(Some(*state)))
    }

    pub(crate) fn all(&self) -> BTreeSet<UserId> {
        muted(&self.states.read())
    }

    /// The user's own choice. Returns whether it changes who is muted, and when it is durable.
    pub(crate) fn set(
        &self,
        user: UserId,
        state: Option<MuteState>,
    ) -> (bool, BoxFuture<'static, Result<()>>) {
        let mut states = self.states.write();
        let is_changed = is_muted(states.get(&user).copied()) != is_muted(state);
        (is_changed, self.put(&mut states, vec![(user, state)]))
    }

    /// Takes the service's list, except for users of whom the service has yet to be told. Returns
    /// whether that made a difference.
    pub(crate) fn follow(&self, listed: &BTreeSet<UserId>) -> bool {
        let mut states = self.states.write();
        let changes: Vec<_> = muted(&states)
            .symmetric_difference(listed)
            .filter_map(|user| match states.get(user) {
                None => Some((user.clone(), Some(MuteState::Shared))),
                Some(MuteState::Shared) => Some((user.clone(), None)),
                Some(MuteState::Muted | MuteState::Unmuted) => None,
            })
            .collect();
        let is_changed = !changes.is_empty();
        // If this write is lost, the service still has the change.
        drop(self.put(&mut states, changes));
        is_changed
    }

    /// What the service has yet to be told: whether each of these users is muted.
    pub(crate) fn unshared(&self) -> BTreeMap<UserId, bool> {
        let states = self.states.read();
        let unshared = states.iter().filter(|(_, state)| **state != MuteState::Shared);
        unshared.map(|(user, state)| (user.clone(), *state == MuteState::Muted)).collect()
    }

    /// The service has been told this. A choice that has changed since stays unshared.
    pub(crate) fn on_shared(&self, told: BTreeMap<UserId, bool>) -> BoxFuture<'static, Result<()>> {
        let mut states = self.states.write();
        let changes = told
            .into_iter()
            .filter_map(|(user, as_muted)| match (states.get(&user), as_muted) {
                (Some(MuteState::Muted), true) => Some((user, Some(MuteState::Shared))),
                (Some(MuteState::Unmuted), false) => Some((user, None)),
                _ => None,
            })
            .collect();
        self.put(&mut states, changes)
    }

    /// It runs under the lock, so that the store gets changes in the order in which they were made.
    fn put(
        &self,
        states: &mut States,
        changes: Vec<(UserId, Option<MuteState>)>,
    ) -> BoxFuture<'static, Result<()>> {
        for (user, state) in &changes {
            match state {
                Some(state) => states.insert(user.clone(), *state),
                None => states.remove(user),
            };
        }
        match self.store.as_ref().filter(|_| !changes.is_empty()) {
            Some(store) => store.choose(
                changes.into_iter().map(|(user, state)| Choice::Mute(user, state)).collect(),
            ),
            None => Box::pin(future::ok(())),
        }
    }
}

fn is_muted(state: Option<MuteState>) -> bool {
    matches!(state, Some(MuteState::Muted | MuteState::Shared))
}

fn muted(states: &States) -> BTreeSet<UserId> {
    let muted = states.iter().filter(|(_, state)| is_muted(Some(**state)));
    muted.map(|(user, _)| user.clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_service_overrules_a_choice_only_once_it_has_been_told() {
        let mutes = Mutes::default();
        drop(mutes.set("a".into(), Some(MuteState::Muted)));
        drop(mutes.set("b".into(), Some(MuteState::Unmuted)));
        let service_holds_b = ["b".into()].into();

        assert!(!mutes.follow(&service_holds_b));
        assert!(mutes.all().iter().eq(["a"]));
        drop(mutes.on_shared(mutes.unshared()));
        assert!(mutes.follow(&service_holds_b));
        assert!(mutes.all().iter().eq(["b"]));
    }

    #[test]
    fn a_choice_that_changes_while_the_service_is_told_stays_unshared() {
        let mutes = Mutes::default();
        drop(mutes.set("a".into(), Some(MuteState::Muted)));
        let told = mutes.unshared();
        drop(mutes.set("a".into(), Some(MuteState::Unmuted)));
        drop(mutes.on_shared(told));
        assert_eq!(mutes.unshared(), [("a".into(), false)].into());
    }
}
