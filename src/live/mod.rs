//! Keeps watched objects and lists right: merging, ordering, re-reading. Works on plain records.
//!
//! Each stream is fed by a follower. The engine routes events to followers and schedules their
//! reads; it has no clock and no sockets, which its driver supplies.

pub(crate) mod engine;
pub(crate) mod followers;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
