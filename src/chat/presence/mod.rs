//! Who is there, and who is typing.

pub(crate) mod occupants;
pub(crate) mod typing;
