//! Sends messages in order, and finds out what became of those whose answers were lost.
//!
//! Its state machine is a follower, so it hears echoes, and a queued row and its message change
//! places under one lock. The driver does its I/O.

mod driver;
mod handle;
mod job;
mod lane;
mod machine;
mod pacer;
mod positions;

pub(crate) use self::{driver::Courier, handle::OutboxHandle, lane::Mode};
pub(crate) use self::{
    job::{Attempt, Job},
    machine::Outbox,
};
