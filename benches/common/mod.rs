//! What the benchmark and its Rust contenders share.

#![allow(dead_code, reason = "each of the two programs uses a part")]

pub(crate) mod bare;
pub(crate) mod job;
pub(crate) mod meter;

use serde::Serialize;

pub(crate) type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

pub(crate) fn tell_parent(value: impl Serialize) -> Result {
    println!("{}", serde_json::to_string(&value)?);
    Ok(())
}
