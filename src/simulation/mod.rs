//! Drives the real engine, followers and lists through random faults, on a virtual clock.
//!
//! Each seed mixes several writers; lost, repeated, late and reordered events; slow and failed
//! reads; history, presence and object reads that trail; users who come, go and type; a refused
//! channel in a batch; outages and suspends; crashes and lost answers; and readers that come, go
//! and stall. No reader may go backwards, diffs must rebuild their list, and no acknowledged text
//! may be lost, shown twice or reordered. After a quiet spell everything must equal the model,
//! every exact unread count included.
//!
//! Half of the seeds add a channel group, direct conversations and a hostile user, who is muted and
//! unmuted at random. That user floods their channels and the inbox, reuses send ids, edits and
//! deletes, adds actions to messages that do not exist, invites with and without a notice, writes
//! read positions in the future, and makes checks overflow. Every channel that they cannot write to
//! must end as it would without them, and while they are muted no exact row shows or counts their
//! messages, edits or mentions.
//!
//! Half also open detailed timelines in the past, scroll them both ways, and reply in threads. Each
//! must end as a run of the model's messages, with the right authors, readers and reply counts.
//!
//! Half queue edits, deletions and reactions. Each must show from the moment that it is queued, and
//! end on the service, and no edit may be made twice.
//!
//! A run of 500 seeds or more fails if one of these cases never comes up.
//!
//! `SIMULATION_SEEDS=a..b` picks the seeds. A failing seed that is run alone prints its story.

mod app;
mod app_readers;
mod changes;
mod conversation_reader;
mod crowd;
mod group_reader;
mod network;
mod readers;
mod screen;
mod service;
mod sidebar;
mod stale_reads;
mod stranger;
mod world;

use std::{
    collections::BTreeMap,
    env,
    panic::{AssertUnwindSafe, catch_unwind},
};

use self::world::World;
use crate::config::Config;

/// Microseconds on the virtual clock.
type Micros = u64;

/// Rare cases: history that is allowed again after a gap, and an action whose removal is lost.
const REGRESSIONS: [u64; 7] = [2807, 4390, 5025, 5558, 5745, 6398, 8951];
/// As those, but with whatever else their bits bring in.
const WHOLE_REGRESSIONS: [u64; 9] = [837, 6038, 20220, 29997, 36908, 57447, 66695, 71252, 85709];
/// With every bit: a burst that is heard while history lags.
const BURST_REGRESSIONS: [u64; 2] = [713, 20094];

const MILLISECOND: Micros = 1000;
const SECOND: Micros = 1000 * MILLISECOND;

/// One seed's weather. Each fault is off in some runs, so that it cannot mask another's effects.
#[derive(Debug, Clone)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent")]
struct Conditions {
    event_buffer: usize,
    refill_limit: usize,
    /// How many payloads of each channel a batched history request gives.
    short_page: usize,
    refusals_name_channels: bool,
    referential_integrity: bool,
    /// The longest pause between two steps of the story.
    pace: Micros,
    latency: Micros,
    /// The longest that an event is held up. Later ones overtake it.
    lateness: Micros,
    /// How long history takes to store a message or an action.
    history_lag: Micros,
    /// Chances, in percent.
    repeats: u32,
    read_failures: u32,
    outages: u32,
    /// The client has an outbox and a conversation list, and is killed with this chance at each step.
    app_crashes: Option<u32>,
    lost_answers: u32,
    /// A publish whose answer is lost can arrive long after the client gave it up.
    late_publishes: bool,
    /// Users come, go and type.
    has_crowd: bool,
    /// A hostile user has channels in common with the client's.
    has_stranger: bool,
    /// Detailed timelines open in the past and scroll, and users reply in threads.
    has_screens: bool,
    /// The app queues edits, deletions and reactions too.
    has_changes: bool,
    /// How long a read can lack an object's last write, even though its event has been heard.
    object_lag: Micros,
}

impl Conditions {
    fn config(&self) -> Config {
        Config::new("unused", app::ME).event_buffer(self.event_buffer)
    }

    fn pick(seed: u64, random: &mut fastrand::Rng) -> Self {
        fn one_of<T: Copy, const N: usize>(random: &mut fastrand::Rng, options: [T; N]) -> T {
            options[random.usize(..N)]
        }
        // These draw no number, so that a pinned seed keeps the story in which it failed.
        let has_bit = |bit: u64| seed & bit != 0 && !REGRESSIONS.contains(&seed);
        Self {
            has_crowd: has_bit(1),
            has_stranger: has_bit(4),
            has_screens: has_bit(8) && !WHOLE_REGRESSIONS.contains(&seed),
            has_changes: has_bit(16) && !WHOLE_REGRESSIONS.contains(&seed),
            object_lag: if has_bit(2) { 2 * SECOND } else { 0 },
            event_buffer: one_of(random, [4, 12, 100]),
            refill_limit: one_of(random, [6, 5000, 5000]),
            short_page: one_of(random, [2, 25]),
            refusals_name_channels: random.bool(),
            referential_integrity: random.bool(),
            pace: one_of(random, [5 * MILLISECOND, 100 * MILLISECOND, 3 * SECOND]),
            latency: one_of(random, [MILLISECOND, 60 * MILLISECOND, SECOND]),
            lateness: one_of(random, [0, 0, 200 * MILLISECOND, 1500 * MILLISECOND]),
            history_lag: one_of(random, [0, 0, 2 * SECOND]),
            repeats: one_of(random, [0, 20]),
            read_failures: one_of(random, [0, 30]),
            outages: one_of(random, [0, 2]),
            app_crashes: one_of(random, [None, Some(0), Some(2)]),
            lost_answers: one_of(random, [0, 30]),
            late_publishes: random.bool(),
        }
    }
}

/// How often each thing that the simulation is meant to cover has happened.
#[derive(Debug, Default)]
struct Tally {
    counts: BTreeMap<&'static str, usize>,
}

impl Tally {
    const KINDS: usize = 32;

    fn count(&mut self, kind: &'static str, times: usize) {
        if times > 0 {
            *self.counts.entry(kind).or_default() += times;
        }
    }

    fn add(&mut self, other: &Self) {
        for (kind, times) in &other.counts {
            self.count(kind, *times);
        }
    }
}

#[test]
fn after_any_faults_every_reader_agrees_with_the_service() {
    let seeds = env::var("SIMULATION_SEEDS").unwrap_or_else(|_| "0..500".to_owned());
    let (first, end) =
        seeds.split_once("..").expect("SIMULATION_SEEDS is a range, such as 0..100000");
    let regressions = REGRESSIONS.into_iter().chain(WHOLE_REGRESSIONS).chain(BURST_REGRESSIONS);
    let regressions = regressions.filter(|_| env::var_os("SIMULATION_SEEDS").is_none());
    let seeds = (first.parse::<u64>().unwrap()..end.parse().unwrap()).chain(regressions);
    let (runs, mut items_read, mut failed) = (seeds.clone().count(), 0, Vec::new());
    let mut tally = Tally::default();
    for seed in seeds {
        let mut world = World::new(seed);
        if let Ok(items) = catch_unwind(AssertUnwindSafe(|| world.run())) {
            items_read += items;
            tally.add(&world.tally);
            continue;
        }
        if runs == 1 {
            eprintln!("{}", world.story.join("\n"));
        }
        eprintln!("seed {seed} failed under {:?}", world.conditions);
        failed.push(seed);
    }
    eprintln!("{runs} seeds, {items_read} items read, {tally:?}");
    assert!(failed.is_empty(), "{} seeds failed, the first being {}", failed.len(), failed[0]);
    assert!(items_read > runs, "the readers heard next to nothing");
    assert!(
        runs < 500 || tally.counts.len() == Tally::KINDS,
        "some kinds of trouble never came up"
    );
}
