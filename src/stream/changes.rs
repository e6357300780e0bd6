//! The backlog of a list's reader.

use std::mem;

use smol_str::SmolStr;

use super::mailbox::Queue;
use crate::model::Map;

/// More than a full answer brings, so that a reader that keeps up has each batch merged only once.
const SLACK: usize = 256;

/// A row's key, its new state unless it is gone, and whether it was in the list before.
pub(crate) type RowChange<V> = (SmolStr, Option<V>, bool);

/// The rows of a list that differ from what its reader holds, in the order of their first change.
///
/// The changes of each row are merged whenever there are twice as many as the last merging left,
/// which is never more than both lists together.
pub(crate) struct Changes<V> {
    rows: Vec<RowChange<V>>,
    /// How many rows the last merging left.
    merged: usize,
    is_stale: bool,
    stale_to_reader: bool,
}

impl<V> Changes<V> {
    pub(crate) fn new() -> Self {
        Self { rows: Vec::new(), merged: 0, is_stale: false, stale_to_reader: false }
    }

    /// [Pushes](Self::push) each row. The reader learns together with them whether the list is stale.
    pub(crate) fn extend(&mut self, is_stale: bool, rows: impl Iterator<Item = RowChange<V>>) {
        self.is_stale = is_stale;
        self.rows.extend(rows);
        self.bound();
    }

    /// As [`Self::extend`], but a long list's first load is handed over and not copied.
    pub(crate) fn append(&mut self, is_stale: bool, rows: &mut Vec<RowChange<V>>) {
        if self.rows.is_empty() && rows.len() > SLACK {
            mem::swap(&mut self.rows, rows);
        }
        self.extend(is_stale, rows.drain(..));
    }

    /// `was_listed` says whether the row was in the list before this change.
    pub(crate) fn push(&mut self, key: SmolStr, value: Option<V>, was_listed: bool) {
        self.rows.push((key, value, was_listed));
        self.bound();
    }

    fn bound(&mut self) {
        if self.rows.len() > 2 * self.merged + SLACK {
            self.merge();
        }
    }

    /// Gives each row's first change its last state, and drops the rows that came and went.
    fn merge(&mut self) {
        let mut firsts = Map::default();
        firsts.reserve(self.rows.len());
        let places = self.rows.iter().enumerate();
        let repeats: Vec<_> = places
            .map(|(at, (key, ..))| (*firsts.entry(key).or_insert(at), at))
            .filter(|(first, at)| first != at)
            .collect();
        for (first, at) in repeats {
            let (_, value, was_listed) = &mut self.rows[at];
            *was_listed = false;
            self.rows[first].1 = value.take();
        }
        self.rows.retain(|(_, value, was_listed)| value.is_some() || *was_listed);
        self.merged = self.rows.len();
    }
}

impl<V: Send + 'static> Queue for Changes<V> {
    /// One change for each row, and whether the list is stale.
    type Item = (Vec<RowChange<V>>, bool);

    fn pop(&mut self) -> Option<Self::Item> {
        if self.rows.len() > self.merged {
            self.merge();
        }
        (!self.is_empty()).then(|| {
            (self.stale_to_reader, self.merged) = (self.is_stale, 0);
            (mem::take(&mut self.rows), self.is_stale)
        })
    }

    fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.is_stale == self.stale_to_reader
    }
}

#[cfg(test)]
mod tests {
    use smol_str::ToSmolStr;

    use super::*;

    #[test]
    fn a_row_that_comes_and_goes_unread_leaves_nothing() {
        let mut queue = Changes::new();
        queue.push("a".into(), Some(1), false);
        queue.push("a".into(), None, true);
        assert_eq!(queue.pop(), None);
        assert!(queue.is_empty());
    }

    #[test]
    fn a_stalled_reader_has_a_bounded_backlog_and_gets_each_row_once() {
        let mut queue = Changes::new();
        queue.push("gone".into(), None, true);
        for step in 0..5000 {
            queue.push("kept".into(), Some(step), true);
            queue.push(step.to_smolstr(), Some(step), false);
            queue.push(step.to_smolstr(), None, true);
            assert!(queue.rows.len() < 2 * SLACK);
        }
        let expected = vec![("gone".into(), None, true), ("kept".into(), Some(4999), true)];
        assert_eq!(queue.pop(), Some((expected, false)));
    }
}
