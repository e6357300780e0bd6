//! What the user has chosen. Unlike the cache, it is never dropped.

use std::collections::BTreeMap;

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};

use super::drafts::SavedDraft;
use crate::{
    backend_format::Terms,
    model::{ChannelId, Map, Result, Setting, Timetoken, UserId},
};

/// How a mute stands with the list on the service. Its JSON is part of the outbox's format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum MuteState {
    /// Muted on this device. The service has not been told.
    Muted,
    /// Muted, and on the service's list.
    Shared,
    /// Unmuted on this device. The service has not been told.
    Unmuted,
}

/// One change to the choices. `None` forgets the subject.
#[derive(Debug, Clone)]
pub(crate) enum Choice {
    Mute(UserId, Option<MuteState>),
    /// With the time at which it was switched on.
    Setting(Setting, Option<Timetoken>),
    /// The back end chose these, but without them an offline start would show deleted messages.
    Terms(Terms),
}

/// The choices of earlier runs.
#[derive(Debug, Clone, Default)]
pub(crate) struct Chosen {
    pub(crate) mutes: BTreeMap<UserId, MuteState>,
    pub(crate) settings: BTreeMap<Setting, Timetoken>,
    pub(crate) terms: Option<Terms>,
    pub(crate) drafts: Map<ChannelId, SavedDraft>,
}

pub(crate) trait Choices: Send + Sync {
    /// Writes all or none, in the order of the calls, whether or not the future is awaited. That
    /// tells when they are durable.
    fn choose(&self, choices: Vec<Choice>) -> BoxFuture<'static, Result<()>>;
}
