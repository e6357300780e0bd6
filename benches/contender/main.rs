//! This crate and the floor as contenders. `cargo bench --bench compare` starts it.
//!
//! It is a program of its own because peak memory counts mapped code, and an app has no feed and no
//! local server in it.

#[path = "../common/mod.rs"]
mod common;
mod floor;
mod ours;

use self::common::{Result, bare, job, meter, tell_parent};

// One thread, like Node.
#[tokio::main(flavor = "current_thread")]
async fn main() -> Result {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--ours", origin, job] => ours::run(origin, serde_json::from_str(job)?).await,
        ["--floor", origin, job] => floor::run(origin, serde_json::from_str(job)?).await,
        // `cargo test --all-targets` starts this too.
        _ => Ok(()),
    }
}
