//! What tells one list of conversations or threads from another.

use std::sync::Arc;

use tokio::sync::mpsc::Sender;

use super::summonses::Summons;
use crate::store::KnownSettings;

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
    /// Its receiver has the user follow a thread, if the summons proves true.
    pub(crate) summoner: Sender<Summons>,
}
