//! This crate as a contender, through its public API.

use std::{thread, time::Duration};

use pubnub_chat::{Channel, Chat, Config, ConnectionState, ListDiff, LiveList, Membership};

use crate::{
    Result,
    job::{CHANNEL, IDLE_SECONDS, Job, Work},
    meter::{Meter, Sample},
    tell_parent,
};

pub(crate) async fn run(origin: &str, job: Job) -> Result {
    let store = (job.work == Work::Store).then(tempfile::tempdir).transpose()?;
    let config = Config::new("sub-local", "bench").origin(origin);
    let chat = Chat::connect(store.iter().fold(config, |config, store| config.store(store.path())))
        .await?;
    let room = chat.get_channel(CHANNEL).await?.ok_or("no channel")?;
    tell_parent(match job.work {
        Work::Page => page(&room, job).await?,
        Work::List => list(&room, job).await?,
        Work::Churn => churn(&room, job).await?,
        Work::Timeline | Work::Store => timeline(&chat, &room, job).await?,
        Work::Conversations => conversations(&chat, job).await?,
        Work::Watch | Work::Stall | Work::Storm | Work::Idle => watch(&chat, &room, job).await?,
    })
}

fn seq(member: &Membership) -> Option<u64> {
    member.custom().get("seq")?.as_u64()
}

async fn page(room: &Channel, job: Job) -> Result<Sample> {
    let mut meter = Meter::ready(job);
    for _ in 0..job.all_rounds() {
        let mut members = room.get_members().stream();
        while let Some(member) = members.next().await {
            meter.count(seq(&member?));
        }
    }
    Ok(meter.stop())
}

async fn list(room: &Channel, job: Job) -> Result<Sample> {
    let mut list = room.live_members().await?;
    let mut meter = Meter::ready(job);
    while meter.wants_more() {
        for diff in list.next().await.ok_or("the list ended")? {
            let ListDiff::Update { value, .. } = diff else { return Err("not an update".into()) };
            meter.count(seq(&value));
        }
    }
    if list.items().len() != job.members {
        return Err("the list has the wrong length".into());
    }
    Ok(meter.stop())
}

async fn churn(room: &Channel, job: Job) -> Result<Sample> {
    let by_name = |a: &Membership, b: &Membership| a.user().name().cmp(&b.user().name());
    let mut list = room.live_members().sort_by(by_name).await?;
    let mut meter = Meter::ready(job);
    while meter.wants_more() {
        for diff in list.next().await.ok_or("the list ended")? {
            meter.count(match diff {
                ListDiff::Insert { value, .. } => seq(&value),
                ListDiff::Remove { .. } => Some(0),
                _ => return Err("neither a join nor a leave".into()),
            });
        }
    }
    let sample = meter.stop();
    if !list.items().is_sorted_by(|a, b| by_name(a, b).is_lt()) {
        return Err("the list is out of order".into());
    }
    Ok(sample)
}

async fn timeline(chat: &Chat, room: &Channel, job: Job) -> Result<Sample> {
    let mut list = room.live_timeline().await?;
    let meter = count_arrivals(&mut list, job, |item| Some(item.text())).await?;
    // What the store has yet to write is part of its cost.
    chat.close().await?;
    Ok(meter.stop())
}

async fn conversations(chat: &Chat, job: Job) -> Result<Sample> {
    let mut list = chat.live_conversations().await?;
    let meter = count_arrivals(&mut list, job, |row| Some(row.last_message()?.text())).await?;
    let sample = meter.stop();
    if (list.items().len(), list.total_unread()) != (job.members, job.deliveries()) {
        return Err("the list has the wrong length or unread count".into());
    }
    Ok(sample)
}

async fn count_arrivals<T: Clone + PartialEq>(
    list: &mut LiveList<T>,
    job: Job,
    text: impl Fn(&T) -> Option<&str>,
) -> Result<Meter> {
    let mut meter = Meter::ready(job);
    while meter.wants_more() {
        for diff in list.next().await.ok_or("the list ended")? {
            if let ListDiff::Insert { value, .. } | ListDiff::Update { value, .. } = diff {
                meter.count(text(&value).and_then(|text| text.split(' ').next()?.parse().ok()));
            }
        }
    }
    Ok(meter)
}

async fn watch(chat: &Chat, room: &Channel, job: Job) -> Result<Sample> {
    let members = room.get_members().stream().into_vec().await?;
    let mut streams: Vec<_> = members.iter().map(Membership::on_updated).collect();
    let _stalled = (job.work == Work::Stall).then(|| members[0].on_updated());
    caught_up(chat).await?;
    if job.work == Work::Idle {
        return idle(job).await;
    }
    let mut meter = Meter::ready(job);
    while meter.wants_more() {
        meter.count(seq(&streams[0].next().await.ok_or("the stream ended")?));
    }
    // The re-reads that a storm leaves behind are part of its cost.
    caught_up(chat).await?;
    let sample = meter.stop();
    if streams.iter_mut().any(|stream| stream.try_recv().is_some()) {
        return Err("a watcher got an event that was not for it".into());
    }
    Ok(sample)
}

async fn caught_up(chat: &Chat) -> Result {
    let mut statuses = chat.on_status();
    while let Some(status) = statuses.next().await {
        if status.state() == ConnectionState::Connected && !status.is_catching_up() {
            return Ok(());
        }
    }
    Err("the client closed".into())
}

/// Sleeps on another thread, so that the runtime has no timer of ours to wake for.
async fn idle(job: Job) -> Result<Sample> {
    let measure = move || {
        thread::sleep(Duration::from_secs(1));
        let meter = Meter::ready(job);
        thread::sleep(Duration::from_secs(IDLE_SECONDS));
        meter.stop()
    };
    Ok(tokio::task::spawn_blocking(measure).await?)
}
