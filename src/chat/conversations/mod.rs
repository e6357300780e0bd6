//! Creating conversations, the live lists, settings, read positions and unread counts.

pub(crate) mod creating;
pub(crate) mod live;
pub(crate) mod read_state;
pub(crate) mod settings;
mod summoning;
pub(crate) mod unread;
