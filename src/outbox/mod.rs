//! Sends messages in order, and finds out what became of those whose answers were lost.
//!
//! Its state machine runs under the engine's lock, so that a queued row and its message change
//! places in one step. The driver does its I/O.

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
