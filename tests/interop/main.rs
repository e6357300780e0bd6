//! PubNub's official JavaScript SDKs, unmodified, against the local server and beside our client.
//!
//! These need Node 20 and npm: `cargo test --test interop -- --ignored`.

mod backend;
mod bridge;
mod chat_sdk;
mod conversation;
mod core_sdk;
mod entities;
mod moderation;
mod npm;
mod official;
mod platform;
mod requests;
mod rich;
mod support;
