//! Decides which files enter the cache. None that was removed does, even if it was on its way.

use std::collections::BTreeSet;

use bytes::Bytes;
use futures_util::{FutureExt, future::BoxFuture};

use super::{SqliteStore, cache_file::CacheFile, files};
use crate::{
    conventions::references::root_channel,
    model::{ChannelId, Map, Result},
    store::{
        CacheNote,
        downloads::{Downloads, FileAddress, FileLookup, Miss},
    },
};

/// What this client has seen go, beside the messages that it has erased.
#[derive(Default)]
pub(super) struct Removals {
    files: BTreeSet<(ChannelId, String)>,
    /// How many times a channel has been lost.
    losses: u64,
    /// That count when each was last lost. The user may have it again by now.
    lost_at: Map<ChannelId, u64>,
}

impl Removals {
    pub(super) fn take_in(&mut self, note: &CacheNote) {
        if let CacheNote::Lost(channel) = note {
            self.losses += 1;
            self.lost_at.insert(channel.clone(), self.losses);
        }
    }

    fn was_lost_since(&self, place: &ChannelId, began: u64) -> bool {
        [place, &root_channel(place)].iter().any(|id| self.lost_at.get(*id) > Some(&began))
    }
}

/// The channels whose loss takes the file with it.
fn places(file: &FileAddress) -> impl Iterator<Item = &ChannelId> {
    file.listed_in.iter().map(|(channel, _)| channel).chain([&file.channel])
}

impl CacheFile {
    fn has_removed(&self, file: &FileAddress, miss: Option<Miss>) -> bool {
        self.removals.files.contains(&(file.channel.clone(), file.id.clone()))
            || file.listed_in.as_ref().is_some_and(|(channel, at)| self.erased.has(channel, *at))
            || places(file).any(|place| {
                self.erased.threads.contains(place)
                    || miss.is_some_and(|miss| self.removals.was_lost_since(place, miss.began))
            })
    }

    fn look_up(&mut self, file: &FileAddress) -> Option<FileLookup> {
        let (began, max_bytes) = (self.removals.losses, self.max_bytes);
        self.read(|tables| {
            Ok(Some(match tables.file(file)? {
                Some(data) => FileLookup::Found(data),
                None => {
                    FileLookup::Missing(Miss { began, room: tables.room_for_a_file(max_bytes)? })
                }
            }))
        })
    }
}

impl Downloads for SqliteStore {
    fn find_file(&self, file: FileAddress) -> BoxFuture<'static, Option<FileLookup>> {
        self.with_cache(move |cache| Ok(cache.as_mut().and_then(|cache| cache.look_up(&file))))
            .map(|found| found.ok()?)
            .boxed()
    }

    fn keep_file(
        &self,
        file: FileAddress,
        data: Bytes,
        miss: Option<Miss>,
    ) -> BoxFuture<'static, ()> {
        let notes = self.notes.clone();
        let keeping = self.with_cache(move |cache| {
            let is_lost = places(&file).any(|place| notes.backlog.lock().is_lost(place));
            if let Some(cache) =
                cache.as_mut().filter(|it| !is_lost && !it.has_removed(&file, miss))
            {
                let max_bytes = cache.max_bytes;
                cache.read(|tables| tables.put_file(&file, &data, max_bytes).map(Some));
            }
            Ok(())
        });
        keeping.map(drop).boxed()
    }

    fn tie_file(&self, file: FileAddress) {
        drop(self.read(move |tables| tables.tie_file(&file).map(Some)));
    }

    fn forget_files(&self, gone: Vec<(ChannelId, String)>) -> BoxFuture<'static, Result<()>> {
        self.with_cache(move |cache| {
            let Some(cache) = cache else { return Ok(()) };
            // Taken for damage, a failure drops the whole cache, which even a full disk allows.
            cache.read(|tables| tables.delete_files(&gone).map(Some).map_err(files::damage));
            cache.removals.files.extend(gone);
            cache.ensure_usable()
        })
    }
}
