//! A stand-in for PubNub: axum over SQLite.
//!
//! It shares no wire types with the client, so that one misreading of the protocol cannot cancel
//! out on both sides.

mod builder;
mod bus;
mod clock;
mod faults;
mod filter;
mod http;
mod limits;
mod messaging;
mod objects;
mod occupancy;
mod refusal;
mod server;
mod state;
mod store;
mod subscribe;
mod switchboard;

#[cfg(fuzzing)]
pub use self::objects::fuzz_filter;
pub use self::{
    builder::LocalServerBuilder,
    faults::{Faults, Route},
    server::LocalServer,
};

const SUBSCRIBE_KEY: &str = "sub-local";
const PUBLISH_KEY: &str = "pub-local";
