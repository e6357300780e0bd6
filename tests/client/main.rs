//! The client's public API, over real sockets.

mod auto_traits;
mod bad_input;
mod connection;
mod decoding;
mod everyday;
mod generated;
mod invitations;
mod lag;
mod live_lists;
mod membership;
mod messages;
mod paging;
mod presence;
mod races;
mod raw_api;
mod read_state;
mod recorded;
mod recovery;
mod round_trips;
mod sending;
mod streams;
mod support;
mod transport;
mod ui_loops;
mod unread;
mod writes;
