//! Routes events to followers and schedules their reads. Knows no one kind of follower.

mod driver;
mod follower;
pub(crate) mod hub;
pub(crate) mod machine;
pub(crate) mod publisher;
pub(crate) mod read;
mod reads;
pub(crate) mod registry;
mod slots;

pub(crate) use self::{
    follower::{Context, Effect, Follower, Input, Interest, Needs, Notice, OwnWrite, Part, Tick},
    read::{Depth, Found, Read, Want},
};
