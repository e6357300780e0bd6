//! Plain data. No I/O.

mod id;

pub use id::{ChannelId, UserId};
