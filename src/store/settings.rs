//! The user's settings for their conversations, as the service last had them.

use std::{collections::BTreeMap, sync::Arc};

use futures_util::future::{self, BoxFuture};
use parking_lot::RwLock;

use super::choices::{Choice, Choices};
use crate::model::{Result, Setting, Timetoken};

/// Those that are on, each with the time at which it was switched on.
pub(crate) type SettingTimes = BTreeMap<Setting, Timetoken>;

#[derive(Default)]
pub(crate) struct KnownSettings {
    times: RwLock<SettingTimes>,
    store: Option<Arc<dyn Choices>>,
}

impl KnownSettings {
    /// `times` are those that `store` holds.
    pub(crate) fn new(times: SettingTimes, store: Option<Arc<dyn Choices>>) -> Self {
        Self { times: RwLock::new(times), store }
    }

    pub(crate) fn is_on(&self, setting: &Setting) -> bool {
        self.times.read().contains_key(setting)
    }

    pub(crate) fn all(&self) -> SettingTimes {
        self.times.read().clone()
    }

    /// Takes effect at once. The future tells when it is durable.
    pub(crate) fn put(
        &self,
        changes: impl IntoIterator<Item = (Setting, Option<Timetoken>)>,
    ) -> BoxFuture<'static, Result<()>> {
        // The store is called under the lock, so that it gets changes in the order of their making.
        let (mut times, mut choices) = (self.times.write(), Vec::new());
        for (setting, since) in changes {
            let before = match since {
                Some(since) => times.insert(setting.clone(), since),
                None => times.remove(&setting),
            };
            choices.extend((before != since).then_some(Choice::Setting(setting, since)));
        }
        match self.store.as_ref().filter(|_| !choices.is_empty()) {
            Some(store) => store.choose(choices),
            None => Box::pin(future::ok(())),
        }
    }
}
