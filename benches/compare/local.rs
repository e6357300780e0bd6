//! The local server's section.

use std::time::Instant;

use futures::{StreamExt, TryStreamExt, future::try_join_all, stream};
use pubnub_chat::{Channel, Chat, Config, LocalServer, Sort, SortBy};
use tokio::time::timeout;

use crate::{
    Result,
    answers::user_id,
    bare::{Events, bare_client},
    job::CHANNEL,
    meter::Usage,
    process::{DEADLINE, Process, answer_parent},
    report::{
        Target::{AtLeast, AtMost},
        heading, verdict,
    },
    tell_parent,
    trial::median,
};

const MEMBERS: usize = 5000;
const MANY_MEMBERS: usize = 50_000;
const SUBSCRIBERS: u32 = 1000;
const CALLS: u32 = 200;

/// Says its origin, and then its usage whenever it is asked.
pub(crate) async fn serve() -> Result {
    let server = LocalServer::start().await?;
    tell_parent(server.url())?;
    answer_parent(|()| Usage::now()).await
}

pub(crate) async fn measure() -> Result {
    // The server's process inherits this.
    rlimit::increase_nofile_limit(4096)?;
    other_data().await?;
    sorted_pages().await?;
    fan_out().await?;
    start_up().await
}

/// A local server in a process of its own, so that its CPU time stands apart from the client's.
struct Server {
    process: Process,
    origin: String,
    chat: Chat,
    room: Channel,
}

#[derive(Debug, Clone, Copy)]
enum Call {
    Page,
    HasMember,
}

impl Server {
    async fn start() -> Result<Self> {
        let mut process = Process::role(&["--local-server"])?;
        let origin: String = process.hear().await?;
        let chat = Chat::connect(Config::new("sub-local", "bench").origin(&origin)).await?;
        let room = chat.create_channel(CHANNEL).await?;
        Ok(Self { process, origin, chat, room })
    }

    /// Fills the channel, and adds `others` more users, in channels of 100.
    async fn seeded(members: usize, others: usize) -> Result<Self> {
        let server = Self::start().await?;
        let objects = server.chat.objects();

        // Their ids fall between the members'.
        let others = (0..others).map(|index| format!("{}-{index}", user_id(index % members)));
        let ids: Vec<_> = (0..members).map(user_id).chain(others).collect();
        let users = stream::iter(&ids).map(|id| {
            // Names in another order than the ids.
            objects.set_user(id).name(id.chars().rev().collect::<String>()).into_future()
        });
        users.buffer_unordered(8).try_for_each(async |_| Ok(())).await?;
        for (index, users) in ids.chunks(100).enumerate() {
            let other = (index >= members / 100).then(|| format!("other-{index}"));
            let channel = other.as_deref().unwrap_or(CHANNEL);
            objects.set_channel(channel).name(channel).await?;
            objects.set_members(channel, users).limit(1).await?;
        }
        Ok(server)
    }

    /// The server's CPU time for one call, in microseconds.
    async fn cost(&mut self, call: Call) -> Result<f64> {
        let before: Usage = self.process.ask(()).await?;
        for index in (0..MEMBERS).step_by(MEMBERS / CALLS as usize) {
            let right = match call {
                Call::Page => {
                    let page = self.room.get_members().await?;
                    page.items().len() == 100 && page.total() == Some(MEMBERS)
                }
                Call::HasMember => self.room.has_member(user_id(index)).await?,
            };
            if !right {
                return Err(format!("{call:?} got the wrong answer").into());
            }
        }
        let after: Usage = self.process.ask(()).await?;
        Ok((after.cpu_micros - before.cpu_micros) / f64::from(CALLS))
    }

    /// The server's CPU time for a page, averaged over a walk through all, in microseconds.
    async fn cost_of_walk(&mut self, sort: Sort) -> Result<f64> {
        let before: Usage = self.process.ask(()).await?;
        if self.room.get_members().sort(sort).stream().count().await != MANY_MEMBERS {
            return Err(format!("a walk by {sort:?} missed members").into());
        }
        let after: Usage = self.process.ask(()).await?;
        Ok((after.cpu_micros - before.cpu_micros) / f64::from(u32::try_from(MANY_MEMBERS / 99)?))
    }
}

async fn other_data() -> Result {
    heading("Local server: a channel of 5,000, beside 5,000 or 50,000 other users and memberships");
    let (mut small, mut large) =
        (Server::seeded(MEMBERS, 5000).await?, Server::seeded(MEMBERS, 50_000).await?);
    for (name, call) in [("a page", Call::Page), ("has_member", Call::HasMember)] {
        let (mut less, mut more) = (Vec::new(), Vec::new());
        for _ in 0..5 {
            less.push(small.cost(call).await?);
            more.push(large.cost(call).await?);
        }
        let (less, more) = (median(less), median(more));
        println!("  {name:<14}{less:>9.0} µs, and {more:.0} µs with ten times the other data");
        verdict(&format!("{name}, more data / less"), more / less, AtMost(1.5));
    }
    Ok(())
}

async fn sorted_pages() -> Result {
    heading("Local server: a page of a channel of 50,000");
    let mut server = Server::seeded(MANY_MEMBERS, 0).await?;
    let by_id = server.cost_of_walk(SortBy::Id.asc()).await?;
    println!("  {:<14}{by_id:>9.0} µs", "by id");
    for (name, sort) in [
        ("by name", SortBy::Name.asc()),
        ("by name, desc", SortBy::Name.desc()),
        ("by updated", SortBy::Updated.asc()),
        ("newest first", SortBy::Updated.desc()),
    ] {
        let sorted = server.cost_of_walk(sort).await?;
        println!("  {name:<14}{sorted:>9.0} µs");
        verdict(&format!("{name} / by id"), sorted / by_id, AtMost(3.0));
    }
    Ok(())
}

async fn fan_out() -> Result {
    heading("Local server: one write with 1,000 subscribers waiting");
    let (server, client) = (Server::start().await?, bare_client()?);
    let poll = async |user: u32, cursor: &str| {
        let path = format!("/v2/subscribe/sub-local/{CHANNEL}/0?uuid=u{user}&tt={cursor}");
        client.get(format!("{}{path}", server.origin)).send().await?.text().await
    };
    let handshake = poll(0, "0").await?;
    let cursor = serde_json::from_str::<Events>(&handshake)?.t.t;
    let polls = try_join_all((0..SUBSCRIBERS).map(|user| poll(user, cursor)));
    let write = async {
        // A poll makes its user present, which shows that it has arrived.
        while server.room.who_is_present().await?.len() < SUBSCRIBERS as usize {}
        let began = Instant::now();
        server.room.update().name("Renamed").await.map(|_| began)
    };
    let (answers, began) = timeout(DEADLINE, async { tokio::join!(polls, write) }).await?;
    println!("  the last had its answer after {:.0?}", began?.elapsed());
    let heard = answers?.iter().filter(|answer| answer.contains("Renamed")).count();
    let heard = u32::try_from(heard)?.into();
    verdict("subscribers that got the event", heard, AtLeast(SUBSCRIBERS.into()));
    Ok(())
}

async fn start_up() -> Result {
    heading("Local server: start, connect a client and shut down");
    let mut times = Vec::new();
    for _ in 0..101 {
        let began = Instant::now();
        let server = LocalServer::start().await?;
        Chat::connect(server.config("bench")).await?;
        server.shutdown().await;
        times.push(began.elapsed().as_secs_f64() * 1e3);
    }
    verdict("milliseconds on the clock", median(times), AtMost(10.0));
    Ok(())
}
