//! What tells one list of conversations or threads from another.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::mpsc::Sender;

use super::summonses::Summons;
use crate::{
    model::{ChannelId, Recent},
    store::{KnownSettings, SavedDrafts},
};

/// Whether the user has a membership of each thread, as far as this client knows.
pub(crate) type FollowedThreads = Arc<Mutex<Recent<ChannelId, bool>>>;

/// What a list has rows for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    Conversations,
    Threads,
}

pub(crate) struct ListOptions {
    pub(crate) scope: Scope,
    /// So many of the first rows are checked.
    pub(crate) top: usize,
    /// Whether the reader is shown archived rows, which are then checked like any other.
    pub(crate) shows_archived: bool,
    pub(crate) settings: Arc<KnownSettings>,
    pub(crate) drafts: Arc<SavedDrafts>,
    /// The list keeps it current, so that a reply knows whether it must follow its thread.
    pub(crate) followed: FollowedThreads,
    /// Its receiver has the user follow a thread, if the summons proves true.
    pub(crate) summoner: Sender<Summons>,
}
