//! What a test's controls share with requests: the faults in force, the time, and the pushes.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::sync::watch;

use super::{RecordedPush, Route, clock, limits};

/// The faults set for one user, or for everyone.
#[derive(Default)]
pub(super) struct Rules {
    pub(super) offline: bool,
    /// Lets a waiting request notice an outage that was over before the request woke.
    pub(super) outages: u64,
    pub(super) losing_events: bool,
    /// The status, and how many more requests get it.
    pub(super) failures: HashMap<Route, (u16, usize)>,
    pub(super) delays: HashMap<Route, Duration>,
    pub(super) refused: HashSet<String>,
    pub(super) token: Option<String>,
}

impl Rules {
    pub(super) fn clear(&mut self) {
        *self = Self { outages: self.outages, ..Self::default() };
    }

    fn take_failure(&mut self, route: Route) -> Option<u16> {
        [route, Route::Any].iter().find_map(|route| {
            let (status, left) = self.failures.get_mut(route)?;
            *left = left.checked_sub(1)?;
            Some(*status)
        })
    }
}

#[derive(Default)]
struct Scopes {
    everyone: Rules,
    users: HashMap<String, Rules>,
}

impl Scopes {
    /// The user's own rules come first.
    fn of(&self, user: Option<&str>) -> impl Iterator<Item = &Rules> {
        user.and_then(|user| self.users.get(user)).into_iter().chain([&self.everyone])
    }
}

/// Who misses the events that are published now.
pub(super) enum Losers {
    Everyone,
    Users(Arc<[String]>),
}

#[derive(Default)]
pub(super) struct Switchboard {
    scopes: Mutex<Scopes>,
    changed: watch::Sender<()>,
    /// In ticks.
    skipped: Mutex<i64>,
    pushes: Mutex<VecDeque<RecordedPush>>,
}

impl Switchboard {
    pub(super) fn change(&self, user: Option<&str>, change: impl FnOnce(&mut Rules)) {
        match user {
            Some(user) => change(self.scopes.lock().users.entry(user.to_owned()).or_default()),
            None => change(&mut self.scopes.lock().everyone),
        }
        self.changed.send_replace(());
    }

    pub(super) fn clear(&self) {
        let Scopes { everyone, users } = &mut *self.scopes.lock();
        users.values_mut().chain([everyone]).for_each(Rules::clear);
        self.changed.send_replace(());
    }

    /// The time by which things expire, as a timetoken.
    pub(super) fn now(&self) -> i64 {
        clock::wall().saturating_add(*self.skipped.lock())
    }

    pub(super) fn skip(&self, time: Duration) {
        let mut skipped = self.skipped.lock();
        *skipped = skipped.saturating_add(i64::try_from(time.as_nanos() / 100).unwrap_or(i64::MAX));
        self.changed.send_replace(());
    }

    /// Makes waiting subscriptions look at their tokens and groups again.
    pub(super) fn wake(&self) {
        self.changed.send_replace(());
    }

    pub(super) fn record(&self, new: Vec<RecordedPush>) {
        let mut pushes = self.pushes.lock();
        pushes.extend(new);
        let excess = pushes.len().saturating_sub(limits::RECORDED_PUSHES);
        pushes.drain(..excess);
    }

    pub(super) fn take_pushes(&self) -> Vec<RecordedPush> {
        self.pushes.lock().drain(..).collect()
    }

    pub(super) fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// A number that stays the same for as long as the user stays online. `None` while offline.
    pub(super) fn link(&self, user: Option<&str>) -> Option<u64> {
        self.scopes.lock().of(user).map(|rules| (!rules.offline).then_some(rules.outages)).sum()
    }

    pub(super) fn take_failure(&self, user: Option<&str>, route: Route) -> Option<u16> {
        let Scopes { everyone, users } = &mut *self.scopes.lock();
        let own = user.and_then(|user| users.get_mut(user));
        own.into_iter().chain([everyone]).find_map(|rules| rules.take_failure(route))
    }

    pub(super) fn delay(&self, user: Option<&str>, route: Route) -> Duration {
        let scopes = self.scopes.lock();
        let delays =
            scopes.of(user).flat_map(|rules| [route, Route::Any].map(|key| rules.delays.get(&key)));
        delays.flatten().max().copied().unwrap_or_default()
    }

    pub(super) fn token(&self, user: Option<&str>) -> Option<String> {
        self.scopes.lock().of(user).find_map(|rules| rules.token.clone())
    }

    pub(super) fn refused<'a>(&self, user: Option<&str>, channels: &'a [String]) -> Vec<&'a str> {
        let scopes = self.scopes.lock();
        let is_refused = |name: &&str| scopes.of(user).any(|rules| rules.refused.contains(*name));
        channels.iter().map(String::as_str).filter(is_refused).collect()
    }

    pub(super) fn losers(&self) -> Losers {
        let scopes = self.scopes.lock();
        if scopes.everyone.losing_events {
            return Losers::Everyone;
        }
        let losing = scopes.users.iter().filter(|(_, rules)| rules.losing_events);
        Losers::Users(losing.map(|(user, _)| user.clone()).collect())
    }
}
