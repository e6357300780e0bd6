//! Two ways to keep a slow reader's backlog bounded.

use std::{
    collections::{VecDeque, hash_map::Entry},
    mem,
};

use super::mailbox::Queue;
use crate::model::{Gap, GapCause, Map};

/// Several full answers, so that a reader that keeps up never skips.
const STATES_BACKLOG: usize = 512;

/// Successive states of one or more objects, each with a slot number. `None` is a deletion.
///
/// Far behind, each object keeps only its last deletion and its newest state.
pub(crate) struct States<V> {
    states: VecDeque<(usize, Option<V>)>,
    capacity: usize,
}

impl<V> States<V> {
    pub(crate) fn new(slots: usize) -> Self {
        Self { states: VecDeque::new(), capacity: STATES_BACKLOG + 4 * slots }
    }

    pub(crate) fn push(&mut self, slot: usize, state: Option<V>) {
        self.states.push_back((slot, state));
        if self.states.len() > self.capacity {
            self.skip_ahead();
        }
    }

    fn skip_ahead(&mut self) {
        let mut deletion_kept = Map::default();
        for (slot, state) in mem::take(&mut self.states).into_iter().rev() {
            let keep = match deletion_kept.entry(slot) {
                Entry::Vacant(newest) => {
                    newest.insert(state.is_none());
                    true
                }
                Entry::Occupied(mut kept) => state.is_none() && !kept.insert(true),
            };
            if keep {
                self.states.push_front((slot, state));
            }
        }
    }
}

impl<V: Send + 'static> Queue for States<V> {
    type Item = (usize, Option<V>);

    fn pop(&mut self) -> Option<Self::Item> {
        self.states.pop_front()
    }

    fn is_empty(&self) -> bool {
        self.states.is_empty()
    }
}

/// Events that each matter. Far behind, the oldest give way to a [`Gap`].
pub(crate) struct Events<T> {
    queued: VecDeque<Result<T, Gap>>,
    capacity: usize,
    dropped_some: bool,
}

impl<T> Events<T> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { queued: VecDeque::new(), capacity, dropped_some: false }
    }

    pub(crate) fn push(&mut self, event: T) {
        self.append(Ok(event));
    }

    pub(crate) fn push_gap(&mut self, cause: GapCause) {
        if !matches!(self.queued.back(), Some(Err(last)) if last.cause == cause) {
            self.append(Err(Gap { cause }));
        }
    }

    fn append(&mut self, item: Result<T, Gap>) {
        if self.queued.len() >= self.capacity {
            self.queued.pop_front();
            self.dropped_some = true;
        }
        self.queued.push_back(item);
    }
}

impl<T: Send + 'static> Queue for Events<T> {
    type Item = Result<T, Gap>;

    fn pop(&mut self) -> Option<Self::Item> {
        if mem::take(&mut self.dropped_some) {
            Some(Err(Gap { cause: GapCause::SlowReader }))
        } else {
            self.queued.pop_front()
        }
    }

    fn is_empty(&self) -> bool {
        self.queued.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_far_behind_reader_keeps_a_deletion_and_the_newest_state() {
        let mut queue = States::new(2);
        queue.push(1, Some(-1));
        for state in 0..5000 {
            queue.push(0, (state != 7).then_some(state));
            assert!(queue.states.len() <= queue.capacity);
        }
        let read: Vec<_> = std::iter::from_fn(|| queue.pop()).collect();
        assert_eq!(read[..2], [(1, Some(-1)), (0, None)]);
        assert!(read[2..].is_sorted());
        assert_eq!(read.last(), Some(&(0, Some(4999))));
    }

    #[test]
    fn dropped_events_leave_a_gap_in_front() {
        let mut queue = Events::new(2);
        (1..=4).for_each(|event| queue.push(event));
        let read: Vec<_> = std::iter::from_fn(|| queue.pop()).collect();
        assert_eq!(read, [Err(Gap { cause: GapCause::SlowReader }), Ok(3), Ok(4)]);
    }
}
