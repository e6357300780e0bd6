//! Notes that wait for the cache's thread. However far behind that is, none that removes something
//! is lost.

use std::{collections::BTreeSet, mem, ops::RangeInclusive, sync::Arc};

use smol_str::SmolStr;

use super::weight;
use crate::{
    conventions::references::thread_parent,
    model::{ChannelId, Entry, Map, Owner, Post, Timetoken, UserData, UserId},
    store::cache::{CacheNote, CachedPreview, Erasure},
};

/// Past this many bytes of messages the disk is not keeping up, and further ones become gaps.
const CAPACITY: usize = 4 << 20;

/// Of all but `notes` only the last state of each thing is kept, which bounds them.
#[derive(Default)]
pub(super) struct Backlog {
    notes: Vec<CacheNote>,
    /// The bytes of the messages and actions in `notes`.
    size: usize,
    /// Those of the messages that were taken, which are in memory until they are written.
    in_writing: usize,
    /// Covers the messages that there was no room for, since they may have replaced cached ones.
    gaps: Map<ChannelId, RangeInclusive<Timetoken>>,
    me: Option<UserData>,
    rosters: Map<Owner, Vec<Entry>>,
    /// Newer than the owner's roster.
    rows: Map<Owner, Map<SmolStr, Option<Entry>>>,
    authors: Map<ChannelId, Map<UserId, UserData>>,
    previews: Map<ChannelId, Option<CachedPreview>>,
    /// The channels that the user has lost. It outlasts [`Self::take`].
    lost: BTreeSet<ChannelId>,
}

impl Backlog {
    pub(super) fn is_empty(&self) -> bool {
        self.notes.is_empty()
            && self.gaps.is_empty()
            && self.me.is_none()
            && self.rosters.is_empty()
            && self.rows.is_empty()
            && self.authors.is_empty()
            && self.previews.is_empty()
    }

    pub(super) fn push(&mut self, note: CacheNote) {
        match note {
            CacheNote::Messages(channel, ..)
            | CacheNote::Glimpse(channel, ..)
            | CacheNote::Authors(channel, _)
            | CacheNote::Roster(Owner::Channel(channel), _)
                if self.is_lost(&channel) => {}
            CacheNote::Admitted(channel) => drop(self.lost.remove(&channel)),
            CacheNote::Lost(channel) => {
                if self.lost.insert(channel.clone()) {
                    self.authors.remove(&channel);
                    self.rosters.remove(&Owner::Channel(channel.clone()));
                    self.push_after_preview(&channel.clone(), CacheNote::Lost(channel));
                }
            }
            CacheNote::Me(me) => self.me = Some(me),
            CacheNote::Roster(owner, entries) => {
                self.rows.remove(&owner);
                self.rosters.insert(owner, entries);
            }
            CacheNote::Rows(owner, rows) => self.rows.entry(owner).or_default().extend(rows),
            CacheNote::Authors(channel, users) => {
                let by_id = users.into_iter().map(|user| (user.id.clone(), user));
                self.authors.entry(channel).or_default().extend(by_id);
            }
            CacheNote::Preview(channel, preview) => drop(self.previews.insert(channel, preview)),
            CacheNote::Messages(channel, range, posts) if self.has_room() => {
                self.push_messages(channel, range, posts);
            }
            CacheNote::Glimpse(.., ref posts) if self.has_room() => {
                self.size += weight_of(posts);
                self.notes.push(note);
            }
            CacheNote::Action { channel, action, .. } if !self.has_room() => {
                self.push(CacheNote::Gap(channel, action.message..=action.message));
            }
            CacheNote::Messages(channel, range, _)
            | CacheNote::Glimpse(channel, range, _)
            | CacheNote::Gap(channel, range) => {
                let gap = self.gaps.entry(channel).or_insert_with(|| range.clone());
                *gap = *gap.start().min(range.start())..=*gap.end().max(range.end());
            }
            CacheNote::Action { ref channel, ref action, .. } => {
                self.size += size_of::<CacheNote>() + weight::of_action(action);
                self.push_after_preview(&channel.clone(), note);
            }
            // These come no faster than the user's own requests.
            CacheNote::Erased(Erasure { ref channel, .. }) => {
                self.push_after_preview(&channel.clone(), note);
            }
            CacheNote::PreviewsComplete | CacheNote::Membership(..) => self.notes.push(note),
        }
    }

    pub(super) fn take(&mut self) -> Vec<CacheNote> {
        let Self {
            mut notes,
            size,
            in_writing: _,
            gaps,
            me,
            rosters,
            rows,
            authors,
            previews,
            lost,
        } = mem::take(self);
        (self.in_writing, self.lost) = (size, lost);
        notes.extend(gaps.into_iter().map(|(channel, range)| CacheNote::Gap(channel, range)));
        notes.extend(me.map(CacheNote::Me));
        notes.extend(rosters.into_iter().map(|(owner, all)| CacheNote::Roster(owner, all)));
        notes.extend(
            rows.into_iter().map(|(owner, rows)| CacheNote::Rows(owner, Vec::from_iter(rows))),
        );
        notes.extend(
            authors
                .into_iter()
                .map(|(channel, users)| CacheNote::Authors(channel, users.into_values().collect())),
        );
        notes.extend(
            previews.into_iter().map(|(channel, preview)| CacheNote::Preview(channel, preview)),
        );
        notes
    }

    /// What was taken has been written and dropped.
    pub(super) fn on_written(&mut self) {
        self.in_writing = 0;
    }

    /// Whether to write at once, since waiting for more could end in gaps.
    pub(super) fn is_filling(&self) -> bool {
        self.size >= CAPACITY / 4
    }

    fn has_room(&self) -> bool {
        self.size + self.in_writing < CAPACITY
    }

    pub(super) fn is_lost(&self, channel: &ChannelId) -> bool {
        self.lost.contains(channel)
            || thread_parent(channel).is_some_and(|(parent, _)| self.lost.contains(&parent))
    }

    /// The channel's preview that waits is older than `note`, and would undo it.
    fn push_after_preview(&mut self, channel: &ChannelId, note: CacheNote) {
        let waiting = self.previews.remove_entry(channel);
        self.notes.extend(waiting.map(|(id, preview)| CacheNote::Preview(id, preview)));
        self.notes.push(note);
    }

    fn push_messages(
        &mut self,
        channel: ChannelId,
        range: RangeInclusive<Timetoken>,
        posts: Vec<Arc<Post>>,
    ) {
        self.size += weight_of(&posts);
        match self.notes.last_mut() {
            Some(CacheNote::Messages(last_channel, last_range, last_posts))
                if channel == *last_channel
                    && *range.start() == last_range.end().next()
                    && last_posts.len() < 100 =>
            {
                *last_range = *last_range.start()..=*range.end();
                last_posts.extend(posts);
            }
            _ => self.notes.push(CacheNote::Messages(channel, range, posts)),
        }
    }
}

fn weight_of(posts: &[Arc<Post>]) -> usize {
    size_of::<CacheNote>() + posts.iter().map(|post| weight::of_post(post)).sum::<usize>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Json, Payload, Text};

    fn post(bytes: usize) -> Post {
        let text = Text { markup: "x".repeat(bytes), trimmings: None };
        let mut post = Post::new(Timetoken(1), Some("bob".into()), Payload::Text(text));
        post.send_key = Some("k".repeat(36).into());
        post
    }

    fn page(channel: usize, posts: impl IntoIterator<Item = Post>) -> CacheNote {
        let posts = posts.into_iter().map(Arc::new).collect();
        CacheNote::Messages(channel.to_string().into(), Timetoken(1)..=Timetoken(1), posts)
    }

    fn count_posts(notes: &[CacheNote]) -> usize {
        let count = |note: &CacheNote| match note {
            CacheNote::Messages(.., posts) => posts.len(),
            _ => 0,
        };
        notes.iter().map(count).sum()
    }

    #[test]
    fn what_waits_and_what_is_being_written_share_one_bound_in_bytes() {
        let in_meta = Post { meta: Some(Json("x".repeat(30_000).into())), ..post(0) };
        for (post, bytes) in [(post(80), 80), (post(30_000), 30_000), (in_meta, 30_000)] {
            let mut backlog = Backlog::default();
            let flood = |backlog: &mut Backlog| {
                (0..2 * CAPACITY / bytes).for_each(|_| backlog.push(page(0, [post.clone()])));
                let notes = backlog.take();
                assert!(matches!(notes.last(), Some(CacheNote::Gap(..))));
                count_posts(&notes)
            };
            let held = flood(&mut backlog) * (size_of::<Post>() + bytes);
            assert!((CAPACITY / 3..CAPACITY + bytes).contains(&held), "{held}");
            assert_eq!(flood(&mut backlog), 0);
            backlog.on_written();
            assert!(flood(&mut backlog) > 0);
        }
    }

    #[test]
    fn a_cold_start_leaves_no_gap_even_if_the_disk_stands_still() {
        let mut backlog = Backlog::default();
        (0..300).for_each(|channel| backlog.push(page(channel, vec![post(120); 25])));
        assert!(backlog.is_filling());
        assert_eq!(count_posts(&backlog.take()), 300 * 25);
    }

    fn erasure() -> CacheNote {
        let (channel, thread) = ("room".into(), "thread".into());
        CacheNote::Erased(Erasure { channel, message: Timetoken(1), thread })
    }

    fn nothing_within(first: u64, last: u64) -> CacheNote {
        CacheNote::Messages("room".into(), Timetoken(first)..=Timetoken(last), Vec::new())
    }

    #[test]
    fn a_full_backlog_keeps_every_removal() {
        let mut backlog = Backlog::default();
        backlog.push(page(0, [post(CAPACITY)]));
        backlog.push(nothing_within(7, 9));
        backlog.push(nothing_within(3, 4));
        backlog.push(erasure());
        backlog.push(CacheNote::Rows(Owner::Channel("room".into()), vec![("bob".into(), None)]));

        let notes = backlog.take();
        let [CacheNote::Erased(_), CacheNote::Gap(_, gap), CacheNote::Rows(_, rows)] = &notes[1..]
        else {
            panic!("{:?}", &notes[1..]);
        };
        assert_eq!((gap, rows), (&(Timetoken(3)..=Timetoken(9)), &vec![("bob".into(), None)]));
        assert!(backlog.is_empty());
    }

    #[test]
    fn a_preview_is_written_before_a_later_change_to_it() {
        let mut backlog = Backlog::default();
        backlog.push(CacheNote::Preview("room".into(), Some(CachedPreview::default())));
        backlog.push(erasure());
        assert!(matches!(backlog.take()[..], [CacheNote::Preview(..), CacheNote::Erased(_)]));
    }
}
