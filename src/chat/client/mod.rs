//! `Chat`: its connection, its shared state, and its reads and writes of plain records.

pub(crate) mod background;
pub(crate) mod chat;
mod courier;
pub(crate) mod dialect;
mod errands;
pub(crate) mod feeds;
pub(crate) mod lifecycle;
mod mute_sharing;
pub(crate) mod own_actions;
mod own_activity;
mod own_drafts;
pub(crate) mod own_threads;
pub(crate) mod own_typing;
mod private_rows;
pub(crate) mod records;
pub(crate) mod renewal;
pub(crate) mod setting_writes;
pub(crate) mod turns;
