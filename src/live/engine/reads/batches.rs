//! Covers many watched objects with few reads, by whichever routes the keyset permits.

use std::collections::BTreeMap;

use smol_str::SmolStr;

use crate::{
    live::engine::{follower::Read, registry::FollowerId},
    model::{Error, ErrorKind, Key, Listing, Map, Owner},
    transport::MAX_LIST_ITEMS,
};

/// A membership can be read from either side, and a token may permit only one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Side {
    User,
    Channel,
}

#[derive(Debug, Default)]
pub(super) struct Planner {
    users_unlisted: bool,
    channels_unlisted: bool,
    /// Lowered if the service refuses a long filter.
    batch_size: Option<usize>,
    /// The side to use for a watcher that was refused on the other.
    sides: Map<FollowerId, Side>,
}

impl Planner {
    pub(super) fn forget(&mut self, id: FollowerId) {
        self.sides.remove(&id);
    }

    /// The refusals that lowered it may have had another cause.
    pub(super) fn restore_batch_size(&mut self) {
        self.batch_size = None;
    }

    pub(super) fn trust_again(&mut self) {
        (self.users_unlisted, self.channels_unlisted) = (false, false);
    }

    pub(super) fn plan(&self, watchers: Vec<(FollowerId, Key)>) -> Vec<(Read, Vec<FollowerId>)> {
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
                    let larger = if group_sizes.get(&user) > group_sizes.get(&channel) {
                        Side::User
                    } else {
                        Side::Channel
                    };
                    match self.sides.get(&follower).unwrap_or(&larger) {
                        Side::User => (Listing::Memberships(user), channel.id().clone()),
                        Side::Channel => (Listing::Memberships(channel), user.id().clone()),
                    }
                }
            };
            groups.entry(listing).or_default().entry(id).or_default().push(follower);
        }

        let mut reads = Vec::new();
        for (listing, rows) in groups {
            let size = match listing {
                Listing::Users if self.users_unlisted => 1,
                Listing::Channels if self.channels_unlisted => 1,
                _ => self.batch_size.unwrap_or(MAX_LIST_ITEMS),
            };
            for batch in rows.into_iter().collect::<Vec<_>>().chunks(size) {
                let read = match (&listing, batch) {
                    (Listing::Users, [(id, _)]) => Read::Object(Owner::User(id.as_str().into())),
                    (Listing::Channels, [(id, _)]) => {
                        Read::Object(Owner::Channel(id.as_str().into()))
                    }
                    _ => Read::Rows(
                        listing.clone(),
                        batch.iter().map(|(id, _)| id.clone()).collect(),
                    ),
                };
                reads.push((
                    read,
                    batch.iter().flat_map(|(_, followers)| followers).copied().collect(),
                ));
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
        let Read::Rows(listing, ids) = read else { return false };
        match (error.kind(), listing) {
            (ErrorKind::InvalidInput, _) if error.status().is_some() && ids.len() > 1 => {
                self.batch_size = Some(ids.len() / 2);
            }
            (ErrorKind::AccessDenied, Listing::Users) => self.users_unlisted = true,
            (ErrorKind::AccessDenied, Listing::Channels) => self.channels_unlisted = true,
            (ErrorKind::AccessDenied | ErrorKind::InvalidInput, Listing::Memberships(owner)) => {
                let other =
                    if matches!(owner, Owner::User(_)) { Side::Channel } else { Side::User };
                let first_refusals =
                    watchers.iter().filter(|id| self.sides.insert(**id, other).is_none());
                return first_refusals.count() > 0;
            }
            _ => return false,
        }
        true
    }
}
