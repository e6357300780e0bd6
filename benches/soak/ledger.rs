//! What the clients say that they have done.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::{Mutex, MutexGuard};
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
    Problem(String),
    Views(usize, Views),
}

impl Report {
    pub(crate) fn tell_parent(&self) {
        println!("{}", serde_json::json!(self));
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
