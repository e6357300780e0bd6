//! Follows a user's conversations or threads, each with its last message and unread count.

pub(crate) mod attention;
mod footing;
mod glimpses;
mod hindrance;
mod invitations;
pub(crate) mod list;
pub(crate) mod options;
pub(crate) mod peer;
pub(crate) mod preview;
pub(crate) mod queued;
pub(crate) mod row;
pub(crate) mod rules;
mod settings;
pub(crate) mod summonses;
