//! The routes for messages, their history and actions, and presence.

pub(super) mod actions;
pub(super) mod groups;
pub(super) mod history;
pub(super) mod presence;
pub(super) mod publish;
pub(super) mod push;
