//! Keeps one copy of a send that was published more than once.

use smol_str::SmolStr;

use super::{Post, Recent, Timetoken};

/// The copy that is kept of each send, by [`Post::send_key`]. By default, of recent sends only.
#[derive(Default)]
pub(crate) struct Repeats(Recent<SmolStr, Timetoken>);

impl Repeats {
    /// For a caller that holds the kept copies, and so is bounded by them.
    pub(crate) fn unbounded() -> Self {
        Self(Recent::unbounded())
    }

    /// Whether `post` is the copy to keep, which is the first one offered.
    pub(crate) fn admits(&mut self, post: &Post) -> bool {
        self.offer(post) == post.timetoken
    }

    /// As [`Self::admits`], but gives the copy that is kept.
    pub(crate) fn offer(&mut self, post: &Post) -> Timetoken {
        let earlier = post.send_key.clone().and_then(|key| self.0.keep_first(key, post.timetoken));
        earlier.unwrap_or(post.timetoken)
    }

    pub(crate) fn shrink_to(&mut self, room: usize) {
        self.0.shrink_to(room);
    }

    pub(crate) fn kept(&self, key: &SmolStr) -> Option<Timetoken> {
        self.0.get(key).copied()
    }

    /// The kept copy is gone, so another may take its place.
    pub(crate) fn forget(&mut self, kept: &Post) {
        kept.send_key.iter().for_each(|key| self.0.remove(key));
    }
}
