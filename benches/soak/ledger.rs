//! What the clients say that they have done.

use std::{collections::BTreeMap, sync::Arc, time::SystemTime};

use parking_lot::{Mutex, MutexGuard};
use pubnub_chat::{Message, UserId};
use serde::{Deserialize, Serialize};

use crate::views::Views;

/// A line of a client's output.
#[derive(Serialize, Deserialize)]
pub(crate) enum Report {
    /// A call that sends or queues this text has succeeded.
    Acknowledged {
        channel: String,
        text: String,
    },
    Did {
        action: String,
        error: Option<String>,
    },
    /// The user has been given a message, by a stream, a list or a read.
    Got {
        user: String,
        room: String,
        sent: SystemTime,
        at: SystemTime,
    },
    /// A message stream says that history was unavailable.
    Gap {
        user: String,
        room: String,
        at: SystemTime,
    },
    Problem(String),
    Views(usize, Views),
}

impl Report {
    pub(crate) fn got(user: &UserId, message: &Message) -> Self {
        Self::Got {
            user: user.to_string(),
            room: message.channel_id().to_string(),
            sent: message.timetoken().to_system_time(),
            at: SystemTime::now(),
        }
    }

    pub(crate) fn tell_parent(&self) {
        println!("{}", serde_json::json!(self));
    }
}

/// A time for which a user is removed or banned from a room.
#[derive(Debug, Clone)]
pub(crate) struct Absence {
    pub(crate) room: String,
    pub(crate) user: String,
    pub(crate) since: SystemTime,
    pub(crate) until: Option<SystemTime>,
}

impl Absence {
    /// Every process here reads one clock, the server too.
    pub(crate) fn spans(&self, time: SystemTime) -> bool {
        self.since < time && self.until.is_none_or(|until| time < until)
    }
}

#[derive(Clone, Default)]
pub(crate) struct Ledger(Arc<Mutex<Entries>>);

#[derive(Default)]
pub(crate) struct Entries {
    /// Texts by channel.
    pub(crate) acknowledged: BTreeMap<String, Vec<String>>,
    /// How often each action had each outcome. `None` is success.
    pub(crate) outcomes: BTreeMap<String, BTreeMap<Option<String>, usize>>,
    pub(crate) problems: Vec<String>,
    /// From when a removal or a ban had returned, until its undoing was first asked for.
    pub(crate) absences: Vec<Absence>,
    /// From when one was first asked for, until the last refusal can have arrived.
    pub(crate) possible_absences: Vec<Absence>,
    /// How often a user got a message that was sent in their absence, before it ended.
    pub(crate) leaks: usize,
    /// By client.
    pub(crate) views: BTreeMap<usize, Views>,
}

impl Ledger {
    pub(crate) fn entries(&self) -> MutexGuard<'_, Entries> {
        self.0.lock()
    }

    pub(crate) fn count(&self, fault: &str) {
        self.note_outcome(fault, None);
    }

    pub(crate) fn note_outcome(&self, action: &str, error: Option<String>) {
        *self.entries().outcomes.entry(action.to_owned()).or_default().entry(error).or_default() +=
            1;
    }

    pub(crate) fn enter(&self, report: Report) {
        match report {
            Report::Acknowledged { channel, text } => {
                self.entries().acknowledged.entry(channel).or_default().push(text);
            }
            Report::Did { action, error } => self.note_outcome(&action, error),
            Report::Got { user, room, sent, at } => {
                let mut entries = self.entries();
                let forbids = |absence: &&Absence| {
                    absence.user == user
                        && absence.room == room
                        && absence.spans(sent)
                        && absence.spans(at)
                };
                if let Some(absence) = entries.absences.iter().find(forbids) {
                    println!("a message of {sent:?} arrived at {at:?}, during {absence:?}");
                    entries.leaks += 1;
                }
            }
            Report::Gap { user, room, at } => {
                let excuses = |absence: &Absence| {
                    absence.user == user && absence.room == room && absence.spans(at)
                };
                if self.entries().possible_absences.iter().any(excuses) {
                    self.count("gaps while removed or banned");
                } else {
                    self.enter(Report::Problem(format!("{user} had a gap in {room}")));
                }
            }
            Report::Problem(problem) => {
                println!("{problem}");
                self.entries().problems.push(problem);
            }
            Report::Views(client, views) => drop(self.entries().views.insert(client, views)),
        }
    }

    pub(crate) fn print(&self) {
        for (action, outcomes) in &self.entries().outcomes {
            let counts = outcomes
                .iter()
                .map(|(error, count)| format!("{count} {}", error.as_deref().unwrap_or("done")));
            println!("  {action:<44}{}", counts.collect::<Vec<_>>().join(", "));
        }
    }
}
