//! Notes that wait for the cache's thread.

use std::mem;

use crate::{
    model::{ChannelId, Map},
    store::cache::{CacheNote, CachedPreview},
};

/// Past this many notes and messages the disk is not keeping up, and further ones are dropped.
const CAPACITY: usize = 50_000;

#[derive(Default)]
pub(super) struct Backlog {
    notes: Vec<CacheNote>,
    /// Counts the notes that were merged too.
    size: usize,
    /// Only the last of each matters.
    previews: Map<ChannelId, Option<CachedPreview>>,
}

impl Backlog {
    pub(super) fn is_empty(&self) -> bool {
        self.notes.is_empty() && self.previews.is_empty()
    }

    pub(super) fn push(&mut self, note: CacheNote) {
        match (note, self.notes.last_mut()) {
            (CacheNote::Preview(channel, preview), _) => {
                drop(self.previews.insert(channel, preview));
            }
            _ if self.size >= CAPACITY => {}
            (
                CacheNote::Messages(channel, range, posts),
                Some(CacheNote::Messages(last_channel, last_range, last_posts)),
            ) if channel == *last_channel
                && *range.start() == last_range.end().next()
                && last_posts.len() < 100 =>
            {
                *last_range = *last_range.start()..=*range.end();
                self.size += posts.len();
                last_posts.extend(posts);
            }
            (note, _) => {
                self.size += 1;
                self.notes.push(note);
            }
        }
    }

    pub(super) fn take(&mut self) -> Vec<CacheNote> {
        let Self { mut notes, previews, .. } = mem::take(self);
        notes.extend(
            previews.into_iter().map(|(channel, preview)| CacheNote::Preview(channel, preview)),
        );
        notes
    }
}
