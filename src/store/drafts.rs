//! What the user has begun to write in each conversation and thread.

use std::{collections::BTreeSet, sync::Arc};

use futures_util::future::{self, BoxFuture};
use parking_lot::Mutex;

use super::Erasure;
use crate::model::{Attachment, ChannelId, Map, Post, Result, RichText, Timetoken};

#[derive(Debug, Clone, Default)]
pub(crate) struct SavedDraft {
    /// Grows with each save.
    pub(crate) revision: i64,
    /// The same for a draft, its clones and what is read back from its saves. It is not stored.
    pub(crate) lineage: u64,
    pub(crate) rich: RichText,
    pub(crate) quote: Option<Arc<Post>>,
    /// They are not stored.
    pub(crate) attachments: Vec<Attachment>,
}

impl SavedDraft {
    fn is_empty(&self) -> bool {
        self.rich.text.is_empty() && self.quote.is_none() && self.attachments.is_empty()
    }
}

pub(crate) trait DraftShelf: Send + Sync {
    /// Writes or removes it, whether or not the future is awaited, and no later than whatever is
    /// written next. The future tells when it or a later one is durable.
    fn shelve(
        &self,
        channel: ChannelId,
        draft: Option<SavedDraft>,
    ) -> BoxFuture<'static, Result<()>>;
}

#[derive(Default)]
pub(crate) struct SavedDrafts {
    state: Mutex<State>,
    shelf: Option<Arc<dyn DraftShelf>>,
}

#[derive(Default)]
struct State {
    drafts: Map<ChannelId, SavedDraft>,
    revision: i64,
    /// A draft that is still on screen would otherwise save an erased quote again.
    erased: BTreeSet<(ChannelId, Timetoken)>,
    erased_threads: BTreeSet<ChannelId>,
}

impl State {
    fn put(&mut self, channel: &ChannelId, mut draft: SavedDraft) -> Option<&SavedDraft> {
        draft.quote.take_if(|quote| {
            self.erased_threads.contains(channel)
                || self.erased.contains(&(channel.clone(), quote.timetoken))
        });
        if draft.is_empty() {
            self.drafts.remove(channel);
        } else {
            self.drafts.insert(channel.clone(), draft);
        }
        self.drafts.get(channel)
    }

    fn take(&mut self, channel: &ChannelId, revision: i64) -> Option<SavedDraft> {
        self.drafts.get(channel).filter(|draft| draft.revision == revision)?;
        self.drafts.remove(channel)
    }
}

/// The shelf is called under the lock, so that it gets changes in the order of their making.
impl SavedDrafts {
    /// `drafts` are those that `shelf` holds.
    pub(crate) fn new(
        drafts: Map<ChannelId, SavedDraft>,
        shelf: Option<Arc<dyn DraftShelf>>,
    ) -> Self {
        let revision = drafts.values().map(|draft| draft.revision).max().unwrap_or(0);
        Self { state: Mutex::new(State { drafts, revision, ..State::default() }), shelf }
    }

    pub(crate) fn get(&self, channel: &ChannelId) -> Option<SavedDraft> {
        self.state.lock().drafts.get(channel).cloned()
    }

    pub(crate) fn text(&self, channel: &ChannelId) -> Option<Arc<str>> {
        self.state.lock().drafts.get(channel).map(|draft| draft.rich.text.as_str().into())
    }

    /// Takes effect at once, and an empty one removes. The future tells when it is durable.
    pub(crate) fn save(
        &self,
        channel: &ChannelId,
        draft: SavedDraft,
    ) -> BoxFuture<'static, Result<()>> {
        let mut state = self.state.lock();
        state.revision = state.revision.saturating_add(1);
        let draft = SavedDraft { revision: state.revision, ..draft };
        self.shelve(channel, state.put(channel, draft))
    }

    /// Removes it, unless a later one has been saved.
    pub(crate) fn end(&self, channel: &ChannelId, revision: i64) -> BoxFuture<'static, Result<()>> {
        let mut state = self.state.lock();
        match state.take(channel, revision) {
            Some(_) => self.shelve(channel, None),
            None => Box::pin(future::ok(())),
        }
    }

    /// As [`Self::end`], but leaves its row for the journal to remove as it records the send.
    pub(crate) fn hand_over(&self, channel: &ChannelId, revision: i64) -> Option<SavedDraft> {
        self.state.lock().take(channel, revision)
    }

    /// The send was not recorded, so the row is still there.
    pub(crate) fn take_back(&self, channel: &ChannelId, draft: SavedDraft) {
        let mut state = self.state.lock();
        if !state.drafts.contains_key(channel) {
            state.put(channel, draft);
        }
    }

    /// [`Store::erase`](super::Store::erase) does the same to the rows.
    pub(crate) fn drop_quotes(&self, Erasure { channel, message, thread }: &Erasure) {
        let mut state = self.state.lock();
        state.erased.insert((channel.clone(), *message));
        state.erased_threads.insert(thread.clone());
        for place in [channel, thread] {
            if let Some(draft) = state.drafts.remove(place) {
                state.put(place, draft);
            }
        }
    }

    /// Forgets them without a write, and gives their channels.
    pub(crate) fn clear(&self) -> Vec<ChannelId> {
        std::mem::take(&mut self.state.lock().drafts).into_keys().collect()
    }

    fn shelve(
        &self,
        channel: &ChannelId,
        draft: Option<&SavedDraft>,
    ) -> BoxFuture<'static, Result<()>> {
        let Some(store) = &self.shelf else { return Box::pin(future::ok(())) };
        store.shelve(channel.clone(), draft.cloned())
    }
}
