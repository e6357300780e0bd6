//! Delivers events, by long poll or over a WebSocket.

mod answer;
pub(super) mod poll;
pub(super) mod socket;
mod subscription;
