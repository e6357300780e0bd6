//! `User`, `Channel` and `Membership`: reading, writing and watching them.

pub(crate) mod channel;
pub(crate) mod directory;
pub(crate) mod entity;
pub(crate) mod membership;
pub(crate) mod object_events;
pub(crate) mod user;
pub(crate) mod writes;
