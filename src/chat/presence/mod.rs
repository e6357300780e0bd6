//! Who is there, and who is typing.

mod activity;
pub(crate) mod occupants;
pub(crate) mod typing;
