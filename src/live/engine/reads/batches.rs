//! Serves many followers with few reads, by whichever routes the keyset permits.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem::discriminant,
};

use smol_str::SmolStr;

use super::Turn;
use crate::{
    live::engine::{Read, Want, registry::FollowerId},
    model::{ChannelId, Error, ErrorKind, Key, Listing, Map, Owner},
    rest::messaging::HISTORY_CHANNELS,
    transport::{MAX_LIST_ITEMS, chunks_within, listed_len},
};

/// With its encoded comma.
const TIMETOKEN_BYTES: usize = 23;

#[derive(Debug, Default)]
pub(super) struct Planner {
    /// Users or channels that may not be listed, and so are read one by one.
    unlisted: BTreeSet<Listing>,
    /// Lowered if the service refuses a long filter.
    batch_size: Option<usize>,
    /// A membership can be read from either side, and a token may permit only one. This is the
    /// side on which each watcher was last refused.
    refused_sides: Map<FollowerId, Owner>,
    /// The most channels that a follower may share a history request with, since a larger one failed.
    channel_limits: Map<FollowerId, usize>,
    /// The channel of each follower in such a request.
    channels: Map<FollowerId, ChannelId>,
}

impl Planner {
    pub(super) fn forget(&mut self, id: FollowerId) {
        self.refused_sides.remove(&id);
        self.on_success(id);
    }

    pub(super) fn on_success(&mut self, id: FollowerId) {
        self.channel_limits.remove(&id);
        self.channels.remove(&id);
    }

    /// The refusals that lowered it may have had another cause.
    pub(super) fn restore_batch_size(&mut self) {
        self.batch_size = None;
    }

    pub(super) fn trust_again(&mut self) {
        self.unlisted.clear();
    }

    pub(super) fn plan(&mut self, wants: Vec<(FollowerId, Want)>) -> Vec<Turn> {
        let mut watchers = Vec::new();
        let mut groups: Map<_, Vec<_>> = Map::default();
        for (id, want) in wants {
            let most = match &want {
                Want::Object(key) => {
                    watchers.push((id, key.clone()));
                    continue;
                }
                Want::Time => usize::MAX,
                Want::Own => 1,
                Want::Latest(channel, _) => self.channel_limit(id, channel, HISTORY_CHANNELS),
                Want::Count(channel) => self.channel_limit(id, channel, MAX_LIST_ITEMS),
            };
            let depth = if let Want::Latest(_, depth) = want { Some(depth) } else { None };
            groups.entry((discriminant(&want), depth, most)).or_default().push((id, want));
        }
        let mut turns = self.plan_objects(watchers);
        for ((kind, _, most), group) in groups {
            let batches = chunks_within(&group, most, |(_, want)| match want {
                Want::Latest(channel, _) => listed_len(channel.as_str()),
                Want::Count(channel) => listed_len(channel.as_str()) + TIMETOKEN_BYTES,
                _ => 0,
            });
            let turn = |batch: &[(FollowerId, Want)]| Turn {
                kind,
                followers: batch.iter().map(|(id, _)| *id).collect(),
                planned: None,
            };
            turns.extend(batches.into_iter().map(turn));
        }
        turns
    }

    fn channel_limit(&mut self, id: FollowerId, channel: &ChannelId, most: usize) -> usize {
        self.channels.insert(id, channel.clone());
        if channel.is_irregular() {
            1
        } else {
            self.channel_limits.get(&id).map_or(most, |limit| most.min(*limit))
        }
    }

    fn plan_objects(&self, watchers: Vec<(FollowerId, Key)>) -> Vec<Turn> {
        let Some(kind) = watchers.first().map(|(_, key)| discriminant(&Want::Object(key.clone())))
        else {
            return Vec::new();
        };
        let mut group_sizes: Map<Owner, usize> = Map::default();
        for (_, key) in &watchers {
            if let Key::Membership(user, channel) = key {
                *group_sizes.entry(Owner::User(user.clone())).or_default() += 1;
                *group_sizes.entry(Owner::Channel(channel.clone())).or_default() += 1;
            }
        }

        let mut groups: BTreeMap<Listing, BTreeMap<SmolStr, Vec<FollowerId>>> = BTreeMap::new();
        for (follower, key) in watchers {
            let (listing, id) = match key {
                Key::User(user) => (Listing::Users, user.0),
                Key::Channel(channel) => (Listing::Channels, channel.0),
                Key::Membership(user, channel) => {
                    let (user, channel) = (Owner::User(user), Owner::Channel(channel));
                    let by_user = match self.refused_sides.get(&follower) {
                        Some(refused) => *refused == channel,
                        None => group_sizes.get(&user) > group_sizes.get(&channel),
                    };
                    let (near, far) = if by_user { (user, channel) } else { (channel, user) };
                    (Listing::Memberships(near), far.id().clone())
                }
            };
            groups.entry(listing).or_default().entry(id).or_default().push(follower);
        }

        let mut reads = Vec::new();
        for (listing, rows) in groups {
            let most = self.batch_size.unwrap_or(MAX_LIST_ITEMS);
            let size = if self.unlisted.contains(&listing) { 1 } else { most };
            for batch in rows.into_iter().collect::<Vec<_>>().chunks(size) {
                let ids: Vec<_> = batch.iter().map(|(id, _)| id.clone()).collect();
                let read = match (&listing, &ids[..]) {
                    (Listing::Users, [id]) => Read::Object(Owner::User(id.as_str().into())),
                    (Listing::Channels, [id]) => Read::Object(Owner::Channel(id.as_str().into())),
                    _ => Read::Rows(listing.clone(), ids),
                };
                let followers =
                    batch.iter().flat_map(|(_, followers)| followers).copied().collect();
                reads.push(Turn { kind, followers, planned: Some(read) });
            }
        }
        reads
    }

    /// Learns from a failed read. Returns whether a different one is worth trying at once.
    pub(super) fn find_other_way(
        &mut self,
        read: &Read,
        watchers: &[FollowerId],
        error: &Error,
    ) -> bool {
        let (listing, ids) = match read {
            Read::Rows(listing, ids) => (listing, ids),
            Read::Latest(channels, ..) => {
                return self.split_channels(channels.len(), watchers, error);
            }
            Read::Counts(positions) => {
                return self.split_channels(positions.len(), watchers, error);
            }
            _ => return false,
        };
        match (error.kind(), listing) {
            (ErrorKind::InvalidInput, _) if error.status().is_some() && ids.len() > 1 => {
                self.batch_size = Some(ids.len() / 2);
            }
            (ErrorKind::AccessDenied, Listing::Users | Listing::Channels) => {
                self.unlisted.insert(listing.clone());
            }
            (ErrorKind::AccessDenied | ErrorKind::InvalidInput, Listing::Memberships(owner)) => {
                let mut refuse = |id| self.refused_sides.insert(id, owner.clone()).is_none();
                return watchers.iter().filter(|id| refuse(**id)).count() > 0;
            }
            _ => return false,
        }
        true
    }

    /// One channel can fail a whole request, and a whole request can be too large.
    fn split_channels(&mut self, channels: usize, followers: &[FollowerId], error: &Error) -> bool {
        if channels == 1 {
            return false;
        }
        let is_named =
            |id: &&FollowerId| self.channels.get(id).is_some_and(|channel| error.refuses(channel));
        let named: Vec<_> = followers.iter().filter(is_named).map(|id| (*id, 1)).collect();
        if !named.is_empty() {
            self.channel_limits.extend(named);
            return true;
        }
        let may_help = match error.kind() {
            ErrorKind::AccessDenied | ErrorKind::InvalidResponse | ErrorKind::Timeout => true,
            ErrorKind::InvalidInput => {
                channels > MAX_LIST_ITEMS || matches!(error.status(), None | Some(413 | 414))
            }
            _ => false,
        };
        if may_help {
            self.channel_limits.extend(followers.iter().map(|id| (*id, channels / 2)));
        }
        may_help && !error.is_transient()
    }
}
