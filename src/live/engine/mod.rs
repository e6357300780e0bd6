//! Routes events to followers and schedules their reads. Knows no one kind of follower.

pub(crate) mod driver;
pub(crate) mod follower;
pub(crate) mod hub;
pub(crate) mod machine;
pub(crate) mod publisher;
pub(crate) mod read;
pub(crate) mod reads;
pub(crate) mod registry;
pub(crate) mod slots;
