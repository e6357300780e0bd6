//! The client's sections: who runs what, and the targets.
//!
//! Slower contenders get fewer rounds of the same answers, to keep the whole run short.

use crate::{
    Result,
    job::{IDLE_SECONDS, Job, Work},
    report::{
        Target::{AtLeast, AtMost},
        costs, rows, verdict,
    },
    trial::{
        Contender::{Chat, Core, Floor, Ours},
        Field, Figures,
    },
};

const RUNS: usize = 5;

pub(crate) async fn watchers(field: &Field) -> Result {
    let job = |watchers, rounds| Job::new(Work::Watch, watchers, rounds);
    let entries = [
        (Floor, job(1, 1000)),
        (Ours, job(1, 1000)),
        (Core, job(1, 400)),
        (Chat, job(1, 400)),
        (Ours, job(1000, 1000)),
        (Chat, job(1000, 2)),
        (Ours, job(10_000, 1000)),
    ];
    let [floor, one, core, chat, thousand, chat_thousand, ten_thousand] =
        field.race(RUNS, entries).await?;

    costs("A membership event to one watcher", &[floor, one, core, chat]);
    verdict("ours / floor", one.micros / floor.micros, AtMost(1.3));
    verdict("@pubnub/chat / ours", chat.micros / one.micros, AtLeast(5.0));

    costs("The same with 1,000 watchers, one matching", &[thousand, chat_thousand]);
    verdict("@pubnub/chat / ours", chat_thousand.micros / thousand.micros, AtLeast(1000.0));
    let memory = chat_thousand.megabytes / thousand.megabytes;
    verdict("peak memory, @pubnub/chat / ours", memory, AtLeast(10.0));

    costs("The same with 10,000 watchers", &[ten_thousand]);
    verdict("10,000 watchers / one", ten_thousand.micros / one.micros, AtMost(1.3));
    Ok(())
}

pub(crate) async fn lists(field: &Field) -> Result {
    let job = |rows, rounds| Job::new(Work::List, rows, rounds);
    let entries = [
        (Ours, job(1000, 1000)),
        (Chat, job(1000, 8)),
        (Ours, job(5000, 1000)),
        (Ours, job(50_000, 1000)),
    ];
    let [ours, chat, medium, large] = field.race(RUNS, entries).await?;
    costs("An event into a list of 1,000 (live_members, streamUpdatesOn)", &[ours, chat]);
    verdict("@pubnub/chat / ours", chat.micros / ours.micros, AtLeast(100.0));
    costs("The same into a list of 5,000", &[medium]);
    costs("The same into a list of 50,000", &[large]);
    verdict("50,000 rows / 5,000", large.micros / medium.micros, AtMost(3.0));
    verdict("peak memory in MB", large.megabytes, AtMost(50.0));

    // Few enough that nobody leaves twice.
    let job = |rows| (Ours, Job::new(Work::Churn, rows, 80));
    let both @ [medium, large] = field.race(RUNS, [job(5000), job(50_000)]).await?;
    costs("A join or leave in a list sorted by name, of 5,000 and of 50,000", &both);
    verdict("50,000 rows / 5,000", large.micros / medium.micros, AtMost(3.0));
    Ok(())
}

pub(crate) async fn messages(field: &Field) -> Result {
    let job = |rounds| Job::new(Work::Timeline, 1, rounds);
    let stored = Job::new(Work::Store, 1, 1000);
    let entries =
        [(Floor, job(1000)), (Ours, job(1000)), (Core, job(400)), (Chat, job(400)), (Ours, stored)];
    let [floor, ours, core, chat, stored] = field.race(RUNS, entries).await?;
    costs(
        "A text message into a timeline (the SDKs only call a listener)",
        &[floor, ours, core, chat],
    );
    verdict("ours / floor", ours.micros / floor.micros, AtMost(1.5));
    verdict("@pubnub/chat / ours", chat.micros / ours.micros, AtLeast(10.0));
    costs("The same with a store", &[stored]);
    verdict("with / without", stored.micros / ours.micros, AtMost(3.0));

    // A row's cost grows with its unread messages, so each gets as many in either list.
    let job = |rows| (Ours, Job::new(Work::Conversations, rows, rows / 3));
    let both @ [small, large] = field.race(RUNS, [job(300), job(3000)]).await?;
    costs("A message that moves a row of the conversation list, of 300 and of 3,000", &both);
    verdict("3,000 rows / 300", large.micros / small.micros, AtMost(2.0));
    verdict("MB with 3,000 rows", large.megabytes, AtMost(40.0));
    Ok(())
}

pub(crate) async fn paging(field: &Field) -> Result {
    let job = |passes| Job::new(Work::Page, 10_000, passes);
    let entries = [(Floor, job(20)), (Ours, job(20)), (Core, job(5)), (Chat, job(5))];
    let all @ [floor, ours, _, chat] = field.race(RUNS, entries).await?;
    costs("Paging 10,000 members, for each member", &all);
    verdict("ours / floor", ours.micros / floor.micros, AtMost(1.3));
    verdict("@pubnub/chat / ours", chat.micros / ours.micros, AtLeast(6.0));
    Ok(())
}

pub(crate) async fn stalled(field: &Field) -> Result {
    let job = Job { warm_up: 100, ..Job::new(Work::Stall, 1000, 10_102) };
    let [ours] = field.race(3, [(Ours, job)]).await?;
    rows("1,000 watchers, and one more whose reader has stalled", &[ours], |figures| {
        let Figures { megabytes_when_warm: before, megabytes, deliveries, .. } = figures;
        format!("{before:.1} MB at the start, {megabytes:.1} MB after {deliveries} events")
    });
    verdict("peak memory, end / start", ours.megabytes / ours.megabytes_when_warm, AtMost(1.05));
    Ok(())
}

pub(crate) async fn storm(field: &Field) -> Result {
    let job = Job { warm_up: 0, ..Job::new(Work::Storm, 1000, 400) };
    let [ours] = field.race(1, [(Ours, job)]).await?;
    rows("A storm: 400 full answers, 10 ms apart, with 1,000 watchers", &[ours], |figures| {
        let Figures { micros, reads, seconds, .. } = figures;
        format!("{micros:.2} µs an event, {reads} re-read requests, caught up after {seconds:.1} s")
    });
    Ok(())
}

pub(crate) async fn idle(field: &Field) -> Result {
    let job = Job::new(Work::Idle, 1, 0);
    let all @ [ours, ..] = field.race(1, [(Ours, job), (Core, job), (Chat, job)]).await?;
    rows(&format!("Idle and connected for {IDLE_SECONDS} s"), &all, |figures| {
        format!("{} wake-ups, {} requests", figures.wake_ups, figures.requests)
    });
    verdict("our wake-ups, with no poll or heartbeat due", ours.wake_ups, AtMost(0.0));
    Ok(())
}
