//! Messages in the order of their timetokens.
//!
//! Nearly all come at the end and leave from the front, which a tree does several times slower.

use std::{
    collections::VecDeque,
    mem,
    ops::{Bound, RangeBounds},
    sync::Arc,
};

use crate::model::{Post, Timetoken};

#[derive(Default)]
pub(super) struct Posts(VecDeque<(Timetoken, Arc<Post>)>);

impl Posts {
    pub(super) fn shrink_to(&mut self, room: usize) {
        self.0.shrink_to(room);
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn oldest(&self) -> Option<Timetoken> {
        self.0.front().map(|(time, _)| *time)
    }

    pub(super) fn newest(&self) -> Option<Timetoken> {
        self.0.back().map(|(time, _)| *time)
    }

    pub(super) fn get(&self, time: Timetoken) -> Option<&Arc<Post>> {
        Some(&self.0[self.find(time).ok()?].1)
    }

    pub(super) fn range(
        &self,
        within: impl RangeBounds<Timetoken>,
    ) -> impl DoubleEndedIterator<Item = &Arc<Post>> {
        let before = |time| self.find(time).unwrap_or_else(|at| at);
        let after = |time| self.find(time).map_or_else(|at| at, |at| at + 1);
        let start = match within.start_bound() {
            Bound::Included(time) => before(*time),
            Bound::Excluded(time) => after(*time),
            Bound::Unbounded => 0,
        };
        let end = match within.end_bound() {
            Bound::Included(time) => after(*time),
            Bound::Excluded(time) => before(*time),
            Bound::Unbounded => self.len(),
        };
        self.0.range(start..end.max(start)).map(|(_, post)| post)
    }

    /// Returns the one that it replaces.
    pub(super) fn insert(&mut self, post: Arc<Post>) -> Option<Arc<Post>> {
        match self.find(post.timetoken) {
            Ok(at) => Some(mem::replace(&mut self.0[at].1, post)),
            Err(at) => {
                self.0.insert(at, (post.timetoken, post));
                None
            }
        }
    }

    pub(super) fn remove(&mut self, time: Timetoken) -> Option<Arc<Post>> {
        let (_, post) = self.0.remove(self.find(time).ok()?)?;
        // A conversation list has thousands of these, most of which have been fuller.
        if self.len() < self.0.capacity() / 4 {
            self.0.shrink_to(self.len() * 2);
        }
        Some(post)
    }

    /// Where it is, or else where it belongs.
    fn find(&self, time: Timetoken) -> Result<usize, usize> {
        match (self.oldest(), self.newest()) {
            (_, Some(newest)) if time > newest => Err(self.len()),
            (_, Some(newest)) if time == newest => Ok(self.len() - 1),
            (Some(oldest), _) if time < oldest => Err(0),
            (Some(oldest), _) if time == oldest => Ok(0),
            _ => self.0.binary_search_by_key(&time, |(held, _)| *held),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::model::Payload;

    #[test]
    fn it_agrees_with_a_tree() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut posts, mut tree) = (Posts::default(), BTreeSet::new());
        for _ in 0..5000 {
            let time = Timetoken(random.u64(..12));
            if random.bool() {
                let post = Post::new(time, None, Payload::Other);
                assert_eq!(posts.insert(post.into()).is_none(), tree.insert(time));
            } else {
                assert_eq!(posts.remove(time).is_some(), tree.remove(&time));
            }
            let mut bound = || {
                let time = Timetoken(random.u64(..12));
                [Bound::Included(time), Bound::Excluded(time), Bound::Unbounded][random.usize(..3)]
            };
            let range = (bound(), bound());
            let expected = tree.iter().copied().filter(|time| range.contains(time));
            assert!(posts.range(range).map(|post| post.timetoken).eq(expected), "{range:?}");
        }
    }
}
