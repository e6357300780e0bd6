//! `Message`: sending, receiving, history, edits, reactions, threads, pins and mentions.

mod attachments;
mod carrying_out;
mod catching_up;
pub(crate) mod changes;
pub(crate) mod composition;
#[cfg(feature = "offline")]
pub(crate) mod downloading;
pub(crate) mod editing;
pub(crate) mod erasing;
pub(crate) mod events;
pub(crate) mod files;
pub(crate) mod following;
pub(crate) mod history;
pub(crate) mod live;
mod measuring;
pub(crate) mod mentions;
pub(crate) mod message;
pub(crate) mod outgoing;
pub(crate) mod pins;
mod pushes;
pub(crate) mod queued_changes;
pub(crate) mod quoting;
pub(crate) mod reactions;
pub(crate) mod receiving;
pub(crate) mod rules;
pub(crate) mod scrolling;
#[cfg(feature = "offline")]
pub(crate) mod searching;
pub(crate) mod sending;
pub(crate) mod threads;
pub(crate) mod timeline;
mod uploading;
