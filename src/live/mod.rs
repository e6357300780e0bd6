//! Keeps watched objects and lists right: merging, ordering, re-reading. Works on plain records.
//!
//! Each stream is fed by a [`Follower`]. The [`Engine`](engine::Engine) routes events to followers
//! and schedules their reads; it has no clock and no sockets, which the driver supplies.

mod driver;
mod engine;
mod feed;
mod follower;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod hub;
mod message_feed;
mod occupancy;
mod reads;
mod recent;
mod registry;
mod roster;
#[cfg(test)]
mod simulation;
mod timeline;
mod tracked;
mod typists;
mod watcher;

pub(crate) use self::{
    feed::{Feed, distinct_object_events, distinct_signals},
    follower::{Follower, HISTORY_LAG, OwnWrite, Tick},
    hub::Hub,
    message_feed::MessageFeed,
    occupancy::Occupancy,
    roster::Roster,
    timeline::Timeline,
    typists::Typists,
    watcher::{Watch, Watcher},
};
