//! The local server, seen through plain HTTP and WebSocket connections rather than our client.

mod access;
mod binary;
mod data_file;
mod events;
mod faults;
mod filters;
mod lifecycle;
mod limits;
mod messages;
mod objects;
mod platform;
mod presence;
mod recorded;
mod recorded_platform;
mod support;
mod websocket;
