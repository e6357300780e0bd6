//! The streams that callers hold, and the queues that feed them.

mod live_list;
mod mailbox;
mod paged;
mod queues;
mod shifting;
mod updates;

pub(crate) use self::{
    live_list::{Arrangement, list_arrangement_setters},
    mailbox::{Receiver, Sender, Wakes, mailbox},
    queues::{Changes, Events, States},
};
pub use self::{
    live_list::{ListDiff, LiveList},
    paged::Paged,
    updates::Updates,
};
