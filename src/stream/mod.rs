//! The streams that callers hold, and the queues that feed them.

mod changes;
mod live_list;
mod mailbox;
mod paged;
mod queues;
mod shifting;
mod updates;

pub(crate) use self::{
    changes::{Changes, RowChange},
    live_list::{Arrangement, list_arrangement_setters},
    mailbox::{Receiver, Sender, Wakes, mailbox},
    queues::{Events, States},
};
pub use self::{
    live_list::{ListDiff, LiveList},
    paged::Paged,
    updates::Updates,
};
