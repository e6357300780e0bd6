//! The subscription: cursors, the channel set, reconnection and decoding.

mod answer;
mod debounce;
mod link;
mod payload;
mod shard;
mod subscription;
#[cfg(not(target_family = "wasm"))]
mod websocket;

pub(crate) use self::{
    answer::{Answer, SubscribeCursor},
    debounce::Debounce,
    link::{Links, PollLink},
    shard::{Poll, ShardId},
    subscription::{Output, Subscription},
};
