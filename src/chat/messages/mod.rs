//! `Message`: sending, receiving, history, edits and reactions.

pub(crate) mod changes;
pub(crate) mod history;
pub(crate) mod live;
pub(crate) mod message;
pub(crate) mod outgoing;
pub(crate) mod receiving;
pub(crate) mod sending;
pub(crate) mod timeline;
