//! The followers that the engine holds, and what it notes about each.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::Mutex;
use smallvec::SmallVec;
use tokio::sync::oneshot;

use super::{
    follower::{Follower, Interest, Part},
    publisher::Publisher,
    read::Want,
    registry::FollowerId,
};
use crate::{
    host::Instant,
    model::{ChannelId, Error, Map, Result},
};

/// A call that waits for a follower's first load.
pub(crate) type Opener = oneshot::Sender<Result<()>>;

pub(crate) struct Slot {
    /// Set if the follower lives inside another.
    pub(crate) part_of: Option<(FollowerId, Part)>,
    pub(crate) interest: Interest,
    /// Sorted. Most followers have one.
    pub(crate) channels: SmallVec<[ChannelId; 1]>,
    pub(crate) opening: Option<Box<Opening>>,
    pub(crate) timer: Option<Instant>,
    /// It is new or may have lost events, and has not finished reading.
    pub(crate) catching_up: bool,
}

pub(crate) struct Opening {
    pub(crate) opener: Opener,
    /// The channels that the follower began with and that have never been covered.
    pub(crate) uncovered: BTreeSet<ChannelId>,
}

#[derive(Default)]
pub(crate) struct Slots {
    pub(crate) by_id: Map<FollowerId, Slot>,
    /// Those that are not parts.
    pub(crate) followers: Map<FollowerId, Box<dyn Follower>>,
    pub(crate) parts: Map<FollowerId, Map<Part, FollowerId>>,
    pub(crate) publisher: Option<Arc<Mutex<dyn Publisher>>>,
}

impl Slots {
    pub(crate) fn get(&mut self, id: FollowerId) -> Option<(&mut Slot, &mut dyn Follower)> {
        let slot = self.by_id.get_mut(&id)?;
        let follower = match &slot.part_of {
            Some((parent, part)) => self.followers.get_mut(parent)?.part(part)?,
            None => &mut **self.followers.get_mut(&id)?,
        };
        Some((slot, follower))
    }

    pub(crate) fn want(&mut self, id: FollowerId) -> Option<Want> {
        self.get(id)?.1.needs().read
    }

    pub(crate) fn fail_opener(&mut self, id: FollowerId, error: &Error) {
        if let Some(opening) = self.by_id.get_mut(&id).and_then(|slot| slot.opening.take()) {
            let _ = opening.opener.send(Err(error.clone()));
        }
    }
}
