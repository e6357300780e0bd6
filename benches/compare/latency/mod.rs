//! The round trips and requests that everyday work takes over a slow link.

mod link;
mod ours;
mod scene;

use std::{path::Path, time::Duration};

use serde::Serialize;
use tokio::{process::Command, time::Instant};

use self::{
    link::{Link, ROUND_TRIP},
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

struct Cost {
    wait: Duration,
    requests: usize,
}

impl Cost {
    /// Times `work` once the link is quiet, and counts what it leaves behind too.
    async fn of<T>(link: &Link, work: impl Future<Output = Result<T>>) -> Result<Self> {
        link.settle().await;
        link.slow_down();
        let start = Instant::now();
        let _kept_open = work.await?;
        Ok(Self { wait: start.elapsed(), requests: link.settle().await })
    }

    /// The whole round trips that fit in the wait.
    fn round_trips(&self) -> f64 {
        self.wait.div_duration_f64(ROUND_TRIP).floor()
    }

    fn print(&self, contender: &str) {
        let Self { wait, requests } = self;
        println!(
            "  {contender:<14}{:>6} ms {:>4} round trips {requests:>4} requests",
            wait.as_millis(),
            self.round_trips()
        );
    }
}

pub(crate) async fn measure(field: &Field) -> Result {
    let mut cold_start = Duration::ZERO;
    for (work, title, most_round_trips, most_requests, has_rival) in WORKS {
        heading(&format!("{title}, at {} ms a round trip", ROUND_TRIP.as_millis()));
        let cost = ours::measure(work, &Scene::for_work(work).await?).await?;
        cost.print("pubnub-chat");
        if let Some(script) = field.script("latency.js").filter(|_| has_rival) {
            official(&script, work, &Scene::for_work(work).await?).await?.print("@pubnub/chat");
        }
        verdict("round trips", cost.round_trips(), AtMost(most_round_trips));
        verdict("requests", u32::try_from(cost.requests)?.into(), AtMost(most_requests));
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

async fn official(script: &Path, work: Work, scene: &Scene) -> Result<Cost> {
    let mut node = Process::start(Command::new("node").arg(script).arg(&scene.link.url))?;
    node.ask::<String>(work).await?;
    Cost::of(&scene.link, node.ask::<String>("go")).await
}
