//! Makes this client's calls on one thing take turns, in the order in which they began.

use std::{collections::VecDeque, sync::Arc};

use parking_lot::Mutex;
use smol_str::SmolStr;
use tokio::sync::Notify;

use super::chat::Chat;
use crate::model::{ChannelId, Key, Map, Owner, Timetoken};

/// What a call reads and then writes.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Subject {
    Object(Key),
    Message(ChannelId, Timetoken),
    Settings(ChannelId),
    Typing(ChannelId),
}

#[derive(Default)]
pub(crate) struct Turns {
    queues: Mutex<Map<Subject, VecDeque<Arc<Notify>>>>,
}

/// Dropping it, also while it still waits, lets the next call go.
#[must_use]
pub(crate) struct Turn<'a> {
    turns: &'a Turns,
    subjects: Vec<Subject>,
    ticket: Arc<Notify>,
}

impl Turns {
    /// Joins every queue at once, so no two calls can wait for each other.
    pub(crate) async fn take(&self, subjects: impl IntoIterator<Item = Subject>) -> Turn<'_> {
        let turn =
            Turn { turns: self, subjects: subjects.into_iter().collect(), ticket: Arc::default() };
        turn.join_queues();
        while !turn.is_first() {
            turn.ticket.notified().await;
        }
        turn
    }
}

impl Turn<'_> {
    fn join_queues(&self) {
        let mut queues = self.turns.queues.lock();
        for subject in &self.subjects {
            queues.entry(subject.clone()).or_default().push_back(self.ticket.clone());
        }
    }

    fn is_first(&self) -> bool {
        let queues = self.turns.queues.lock();
        let mut firsts = self.subjects.iter().filter_map(|subject| queues.get(subject)?.front());
        firsts.all(|first| Arc::ptr_eq(first, &self.ticket))
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let (mut queues, mut next) = (self.turns.queues.lock(), Vec::new());
        for subject in &self.subjects {
            let Some(queue) = queues.get_mut(subject) else { continue };
            queue.retain(|ticket| !Arc::ptr_eq(ticket, &self.ticket));
            match queue.front() {
                Some(first) => next.push(first.clone()),
                None => drop(queues.remove(subject)),
            }
        }
        drop(queues);
        for ticket in next {
            ticket.notify_one();
        }
    }
}

impl Chat {
    pub(crate) async fn turn_at(&self, subject: Subject) -> Turn<'_> {
        self.client.turns.take([subject]).await
    }

    /// The service cannot guard a membership's read-modify-write, so at least this client takes turns.
    pub(crate) async fn turn_at_rows(&self, owner: &Owner, ids: &[SmolStr]) -> Turn<'_> {
        let subjects: Vec<_> = ids.iter().map(|id| Subject::Object(owner.membership(id))).collect();
        self.client.turns.take(subjects).await
    }
}
