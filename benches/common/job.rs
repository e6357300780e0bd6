//! What a contender is asked to do. `interop/bench.js` reads the same JSON.

use serde::{Deserialize, Serialize};

pub(crate) const CHANNEL: &str = "room";
/// The cursor of a handshake. Each answer adds one.
pub(crate) const FIRST_CURSOR: u64 = 17_900_000_000_000_000;
/// The most that a subscribe answer can hold. A full one may have lost events.
pub(crate) const FULL_ANSWER: usize = 100;
/// `interop/bench.js` idles as long.
pub(crate) const IDLE_SECONDS: u64 = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Work {
    /// Watch every member. All events concern the first.
    Watch,
    /// As `Watch`, with a second stream on the first member that is never read.
    Stall,
    /// As `Watch`, with full answers at a steady pace.
    Storm,
    /// As `Watch`, with no events.
    Idle,
    /// Keep a list of the members. Events are scattered over it.
    List,
    /// As `List`, sorted by name. Events are leaves and joins in turn.
    Churn,
    /// Page through the members.
    Page,
    /// Keep a timeline. Events are text messages.
    Timeline,
    /// As `Timeline`, with a store.
    Store,
    /// Keep the conversation list. Each message moves another row to the top.
    Conversations,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Job {
    pub(crate) work: Work,
    /// Or conversations.
    pub(crate) members: usize,
    /// Events in an answer, or rows in a pass through the members.
    pub(crate) per_round: usize,
    /// Rounds before the meter starts, in which a JIT compiler does its work.
    pub(crate) warm_up: usize,
    pub(crate) rounds: usize,
}

impl Job {
    pub(crate) fn new(work: Work, members: usize, rounds: usize) -> Self {
        let per_round = match work {
            Work::Page => members,
            Work::Storm => FULL_ANSWER,
            _ => FULL_ANSWER - 1,
        };
        Self { work, members, per_round, warm_up: rounds.div_ceil(4), rounds }
    }

    pub(crate) fn all_rounds(self) -> usize {
        self.warm_up + self.rounds
    }

    pub(crate) fn deliveries(self) -> usize {
        self.all_rounds() * self.per_round
    }

    /// The sum of the sequence numbers in every delivery. A leave has none.
    pub(crate) fn checksum(self) -> u64 {
        let seq = |index: usize| match self.work {
            Work::Page => index % self.members,
            Work::Churn if is_leave(index) => 0,
            _ => index,
        };
        (0..self.deliveries()).map(|index| seq(index) as u64).sum()
    }
}

/// Of the events of [`Work::Churn`].
pub(crate) fn is_leave(seq: usize) -> bool {
    seq.is_multiple_of(2)
}
