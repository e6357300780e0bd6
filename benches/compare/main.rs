//! Our cost beside the official JavaScript SDKs' and the floor. `docs/performance.md` has the method.
//!
//! `cargo bench --bench compare` runs everything, and `-- paging lists` only those sections.
//! The program starts copies of itself for the feed and the local server.

mod answers;
mod clients;
#[path = "../common/mod.rs"]
mod common;
mod feed;
mod instructions;
mod latency;
mod local;
#[path = "../../tests/interop/npm.rs"]
mod npm;
mod process;
mod report;
mod search;
mod trial;

use std::env;

use self::{
    common::{Result, bare, job, meter, tell_parent},
    trial::Field,
};

/// The last four grow this process, and a child's peak memory starts at its parent's.
const SECTIONS: [&str; 12] = [
    "watchers",
    "lists",
    "messages",
    "paging",
    "instructions",
    "stalled",
    "storm",
    "idle",
    "latency",
    "start",
    "local",
    "search",
];

// One thread, like Node.
#[tokio::main(flavor = "current_thread")]
async fn main() -> Result {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--feed", job] => feed::serve(serde_json::from_str(job)?).await,
        ["--local-server"] => local::serve().await,
        ref arguments if arguments.contains(&"--bench") => {
            compare(arguments.iter().copied().filter(|name| *name != "--bench").collect()).await
        }
        // `cargo test --all-targets` starts this too, unoptimized.
        _ => Ok(()),
    }
}

async fn compare(wanted: Vec<&str>) -> Result {
    if let Some(unknown) = wanted.iter().find(|name| !SECTIONS.contains(name)) {
        return Err(format!("`{unknown}` is none of {}", SECTIONS.join(", ")).into());
    }
    if wanted == ["search"] {
        // It has no contenders to build.
        return search::measure().await;
    }
    if wanted == ["start"] {
        return latency::start::measure().await;
    }
    if wanted == ["instructions"] {
        return instructions::measure(&Field::without_sdks().await?).await;
    }
    let field = Field::gather().await?;
    for section in SECTIONS.into_iter().filter(|name| wanted.is_empty() || wanted.contains(name)) {
        match section {
            "watchers" => clients::watchers(&field).await?,
            "lists" => clients::lists(&field).await?,
            "messages" => clients::messages(&field).await?,
            "paging" => clients::paging(&field).await?,
            "instructions" => instructions::measure(&field).await?,
            "stalled" => clients::stalled(&field).await?,
            "storm" => clients::storm(&field).await?,
            "idle" => clients::idle(&field).await?,
            "latency" => latency::measure(&field).await?,
            "start" => latency::start::measure().await?,
            "search" => search::measure().await?,
            _ => local::measure().await?,
        }
    }
    Ok(())
}
