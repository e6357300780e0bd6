//! What a client keeps between runs, as plain records. The files need the feature `offline`.

#![cfg_attr(
    not(feature = "offline"),
    expect(dead_code, reason = "only the files read these records")
)]

#[cfg(feature = "offline")]
mod archive;
mod cache;
mod choices;
mod downloads;
mod drafts;
mod journal;
mod mutes;
mod settings;
#[cfg(feature = "offline")]
mod sqlite;
#[cfg(feature = "offline")]
mod words;

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::model::{Result, UserData};

pub(crate) use self::{
    cache::{Cache, CacheNote, CachedPreview, CachedRun, CachedSequel, Erasure},
    choices::{Choice, Choices, Chosen, MuteState},
    downloads::{Downloads, FileAddress, FileLookup},
    drafts::{DraftShelf, SavedDraft, SavedDrafts},
    journal::{Journal, JournalEntry, Recovered},
    mutes::Mutes,
    settings::{KnownSettings, SettingTimes},
};

#[cfg(feature = "offline")]
pub(crate) use self::{
    archive::{Archive, Coverage, Probe, Vacancy, room_for},
    words::SearchQuery,
};

#[cfg(test)]
pub(crate) use self::journal::StoredSend;

pub(crate) trait Store: Cache + Journal + Choices + Downloads + DraftShelf {
    #[cfg(feature = "offline")]
    fn archive(&self) -> &dyn Archive;
    /// Takes the message out of every file, whether or not the future is awaited. That tells when.
    fn erase(&self, erasure: Erasure) -> BoxFuture<'static, Result<()>>;
    /// Writes what is waiting and lets go of the files. Later writes do nothing.
    fn close(&self) -> BoxFuture<'_, Result<()>>;
    /// Deletes the files. Later writes do nothing.
    fn clear(&self) -> BoxFuture<'_, Result<()>>;
}

/// A store, and what a client needs from it to start.
pub(crate) struct OpenStore {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) unsent: Recovered,
    pub(crate) me: Option<UserData>,
    pub(crate) chosen: Chosen,
    /// Whether this user has connected with it before.
    pub(crate) was_used: bool,
}

#[cfg(feature = "offline")]
pub(crate) use self::sqlite::open;

/// Without the feature, no setting can ask for a store.
#[cfg(not(feature = "offline"))]
pub(crate) fn open(
    _: &crate::config::Config,
    _origin: &str,
) -> std::future::Ready<Result<Option<OpenStore>>> {
    std::future::ready(Ok(None))
}
