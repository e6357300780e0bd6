//! What keeps each kind of stream right.

mod access_notes;
pub(crate) mod conversations;
pub(crate) mod feed;
mod field_stamps;
pub(crate) mod group_feed;
pub(crate) mod message_feed;
pub(crate) mod message_watcher;
pub(crate) mod mute_list;
pub(crate) mod occupancy;
mod overlay;
pub(crate) mod own_profile;
mod posts;
mod rare;
mod rereads;
pub(crate) mod roster;
pub(crate) mod roster_row;
mod standing;
pub(crate) mod timeline;
pub(crate) mod tracked;
pub(crate) mod typists;
pub(crate) mod watcher;
pub(crate) mod window;
