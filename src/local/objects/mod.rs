//! The object routes: users, channels and memberships.

mod body;
pub(super) mod entities;
mod events;
#[cfg(any(fuzzing, test))]
mod fuzz;
mod kind;
pub(super) mod memberships;
mod page;
mod record;
mod selection;

#[cfg(fuzzing)]
pub use self::fuzz::fuzz_filter;
pub(super) use self::kind::{CHANNEL, USER};
