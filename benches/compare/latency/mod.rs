//! The round trips, requests, connections and bytes that everyday work takes over a slow link.

mod cost;
mod link;
mod ours;
mod scene;
pub(crate) mod start;

use std::{fs, path::Path, time::Duration};

use serde::Serialize;
use tokio::process::Command;

use self::{
    cost::Cost,
    link::{Origin, ROUND_TRIP},
    scene::Scene,
};
use crate::{
    Result,
    process::Process,
    report::{Target::AtMost, heading, verdict},
    trial::Field,
};

#[derive(Clone, Copy, PartialEq, Serialize)]
enum Work {
    MyChannels,
    OpenConversation,
    Jump,
    OpenAtUnread,
    PageForwards,
    Details,
    React,
    Members,
    Unread,
    Invite,
    Listen,
    CatchUp,
    List,
    ListAfterLoss,
    WarmStart,
}

/// Each with its most round trips and requests, and whether `@pubnub/chat` has the like.
const WORKS: [(Work, &str, f64, f64, bool); 15] = [
    (Work::MyChannels, "My 300 channels, live", 3.0, 10.0, true),
    (Work::OpenConversation, "Open a conversation", 2.0, 6.0, true),
    (Work::Jump, "Open at a message that 100,000 follow", 3.0, 8.0, false),
    (Work::OpenAtUnread, "Open at the first of 100,000 unread", 3.0, 8.0, false),
    (Work::PageForwards, "Load the next page of those", 2.0, 3.0, false),
    // Eight more requests than the conversation took without them.
    (Work::Details, "Open a conversation with details, among 5,000 members", 5.0, 13.0, false),
    (Work::React, "Add a reaction", 1.0, 3.0, true),
    (Work::Members, "5,000 members, live", 12.0, 65.0, true),
    (Work::Unread, "Unread counts of 300 channels", 3.0, 8.0, true),
    (Work::Invite, "Invite 200", 20.0, 215.0, true),
    (Work::Listen, "Listen for messages on 300 channels", 3.0, 16.0, true),
    (Work::CatchUp, "Catch up on those after lost events", 5.0, 40.0, false),
    (Work::List, "300 conversations from cold", 5.0, 50.0, false),
    (Work::ListAfterLoss, "300 conversations after lost events", 6.0, 100.0, false),
    (Work::WarmStart, "Connect and show 300 conversations from the store", 0.0, 100.0, false),
];

pub(crate) async fn measure(field: &Field) -> Result {
    let mut cold_start = Duration::ZERO;
    for (work, title, most_round_trips, most_requests, has_rival) in WORKS {
        heading(&format!("{title}, at {} ms a round trip", ROUND_TRIP.as_millis()));
        let script = field.script("latency.js").filter(|_| has_rival);
        compare(work, Origin::Http1, script.as_deref()).await?;
        let cost = compare(work, Origin::Http2, script.as_deref()).await?;
        verdict("round trips with HTTP/2", cost.round_trips(), AtMost(most_round_trips));
        verdict("billed requests", cost.traffic.requests.into(), AtMost(most_requests));
        match work {
            Work::List => cold_start = cost.wait,
            Work::WarmStart => {
                verdict("wait, warm / cold", cost.wait.div_duration_f64(cold_start), AtMost(0.1));
            }
            _ => {}
        }
    }
    Ok(())
}

/// Prints both contenders' costs, and gives ours.
async fn compare(work: Work, origin: Origin, script: Option<&Path>) -> Result<Cost> {
    let protocol = if origin == Origin::Http1 { "HTTP/1.1" } else { "HTTP/2" };
    let cost = ours::measure(work, &Scene::for_work(work, origin).await?).await?;
    cost.print(&format!("pubnub-chat, {protocol}"));
    if let Some(script) = script {
        let theirs = official(script, work, &Scene::for_work(work, origin).await?).await?;
        theirs.print(&format!("@pubnub/chat, {protocol}"));
    }
    Ok(cost)
}

async fn official(script: &Path, work: Work, scene: &Scene) -> Result<Cost> {
    let certificate = tempfile::NamedTempFile::new()?;
    fs::write(&certificate, &scene.link.certificate)?;
    let mut command = Command::new("node");
    command.arg(script).arg(&scene.link.url).env("NODE_EXTRA_CA_CERTS", certificate.path());
    let mut node = Process::start(&mut command)?;
    node.ask::<String>(work).await?;
    Cost::of(&scene.link, node.ask::<String>("go")).await
}
