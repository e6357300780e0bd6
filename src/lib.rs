//! Chat entities over PubNub.

mod config;
mod error;
#[cfg(feature = "local")]
pub mod local;
mod model;

pub use config::Config;
pub use error::{Error, ErrorDetail, ErrorKind, Result};
pub use model::{ChannelId, UserId};
