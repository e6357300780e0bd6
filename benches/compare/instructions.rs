//! Counts instructions under Valgrind. Unlike CPU time, they repeat on a busy machine.
//!
//! The kernel's work is not counted. Each profile stays behind for `callgrind_annotate`.

use std::{fs, path::Path};

use tokio::process::Command;

use crate::{
    Result,
    job::{Job, Work},
    report::heading,
    trial::{Contender, Field},
};

const PROFILES: &str = env!("CARGO_TARGET_TMPDIR");

pub(crate) async fn measure(field: &Field) -> Result {
    if Command::new("valgrind").arg("--version").output().await.is_err() {
        heading("Skipping the counts of instructions, which need Valgrind");
        return Ok(());
    }
    // The shorter run of a timeline fills it, so that every later text pushes one out.
    for (title, job) in [
        ("A membership event to one watcher", Job::new(Work::Watch, 1, 20)),
        ("A text message into a timeline", Job::new(Work::Timeline, 1, 40)),
        ("Paging 10,000 members, for each member", Job::new(Work::Page, 10_000, 1)),
    ] {
        let floor = for_each_delivery(field, Contender::Floor, job).await?;
        let ours = for_each_delivery(field, Contender::Ours, job).await?;
        heading(title);
        println!("  {:<14}{floor:>9.0} instructions", Contender::Floor.name());
        println!("  {:<14}{ours:>9.0} instructions", Contender::Ours.name());
        println!("  ours / floor: {:.2}", ours / floor);
    }
    println!("\nThe profiles are in {PROFILES}");
    Ok(())
}

/// The difference between a run and a longer one, which leaves out the set-up.
#[expect(clippy::cast_precision_loss, reason = "far below 2^53")]
async fn for_each_delivery(field: &Field, contender: Contender, job: Job) -> Result<f64> {
    let (short, long) = (Job { warm_up: 0, ..job }, Job { warm_up: 4 * job.rounds, ..job });
    let fewer = count(field, contender, short).await?;
    let more = count(field, contender, long).await?;
    Ok((more - fewer) / (long.deliveries() - short.deliveries()) as f64)
}

async fn count(field: &Field, contender: Contender, job: Job) -> Result<f64> {
    let profile = Path::new(PROFILES).join(format!("callgrind.{contender:?}.{:?}", job.work));
    let mut valgrind = Command::new("valgrind");
    valgrind.args(["--quiet", "--tool=callgrind"]);
    valgrind.arg(format!("--callgrind-out-file={}", profile.display()));
    field.run_under(valgrind, contender, job).await?;
    let profile = fs::read_to_string(profile)?;
    let total = profile.lines().find_map(|line| line.strip_prefix("summary: "));
    Ok(total.ok_or("the profile has no summary")?.trim().parse()?)
}
