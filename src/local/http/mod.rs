//! HTTP: the socket, the route table, and what every request passes through.

mod browser;
mod call;
mod gate;
mod listener;
mod routes;
mod signature;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC};

pub(super) use self::{
    call::{Call, channel_list},
    listener::{bind, serve},
};

/// What PubNub percent-encodes, in signatures and in the channel names of history answers.
pub(super) const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
