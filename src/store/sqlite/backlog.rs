//! Notes that wait for the cache's thread. However far behind that is, none that removes something
//! is lost.

use std::{collections::BTreeSet, mem, ops::RangeInclusive, sync::Arc};

use smol_str::SmolStr;

use crate::{
    conventions::references::thread_parent,
    model::{ChannelId, Entry, Map, Owner, Post, Timetoken, UserData, UserId},
    store::cache::{CacheNote, CachedPreview, Erasure},
};

/// Past this many notes and messages the disk is not keeping up, and further messages become gaps.
const CAPACITY: usize = 50_000;

/// Of all but `notes` only the last state of each thing is kept, which bounds them.
#[derive(Default)]
pub(super) struct Backlog {
    notes: Vec<CacheNote>,
    /// Counts the notes that were merged too.
    size: usize,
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
            CacheNote::Messages(channel, range, posts) if self.size < CAPACITY => {
                self.push_messages(channel, range, posts);
            }
            CacheNote::Glimpse(.., ref posts) if self.size < CAPACITY => {
                self.size += posts.len().max(1);
                self.notes.push(note);
            }
            CacheNote::Action { channel, action, .. } if self.size >= CAPACITY => {
                self.push(CacheNote::Gap(channel, action.message..=action.message));
            }
            CacheNote::Messages(channel, range, _)
            | CacheNote::Glimpse(channel, range, _)
            | CacheNote::Gap(channel, range) => {
                let gap = self.gaps.entry(channel).or_insert_with(|| range.clone());
                *gap = *gap.start().min(range.start())..=*gap.end().max(range.end());
            }
            CacheNote::Action { ref channel, .. }
            | CacheNote::Erased(Erasure { ref channel, .. }) => {
                self.size += 1;
                self.push_after_preview(&channel.clone(), note);
            }
            CacheNote::PreviewsComplete | CacheNote::Membership(..) => self.notes.push(note),
        }
    }

    pub(super) fn take(&mut self) -> Vec<CacheNote> {
        let Self { mut notes, size: _, gaps, me, rosters, rows, authors, previews, lost } =
            mem::take(self);
        self.lost = lost;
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
        self.size += posts.len().max(1);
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

#[cfg(test)]
mod tests {
    use super::*;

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
        (0..CAPACITY).for_each(|_| backlog.push(nothing_within(0, 0)));
        backlog.push(nothing_within(7, 9));
        backlog.push(nothing_within(3, 4));
        backlog.push(erasure());
        backlog.push(CacheNote::Rows(Owner::Channel("room".into()), vec![("bob".into(), None)]));

        let notes = backlog.take();
        let [CacheNote::Erased(_), CacheNote::Gap(_, gap), CacheNote::Rows(_, rows)] =
            &notes[CAPACITY..]
        else {
            panic!("{:?}", &notes[CAPACITY..]);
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
