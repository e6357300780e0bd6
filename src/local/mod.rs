//! A stand-in for PubNub: axum over SQLite.
//!
//! It shares no wire types with the client, so that one misreading of the protocol cannot cancel
//! out on both sides.

mod access;
mod builder;
mod bus;
mod clock;
mod faults;
mod files;
mod filter;
mod http;
mod json;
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
    messaging::push::RecordedPush,
    server::LocalServer,
};

const SUBSCRIBE_KEY: &str = "sub-local";
const PUBLISH_KEY: &str = "pub-local";

#[cfg(fuzzing)]
pub(crate) fn accepts_token(token: &str) -> bool {
    access::Access::new([].into()).read(&"secret".into(), SUBSCRIBE_KEY, token, 0).is_some()
}
