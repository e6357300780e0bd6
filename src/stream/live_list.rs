//! A sorted list that follows the service, as its reader sees it.

use std::{
    any::Any,
    cmp::Ordering,
    fmt,
    future::poll_fn,
    mem,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use futures_core::{FusedStream, Stream};
use futures_util::StreamExt;
use smol_str::SmolStr;

use super::{
    Changes, Receiver, RowChange, Updates,
    shifting::{insert_all, insert_one, remove_all},
};
use crate::model::Map;

/// Past this many changes, if they are also most of the list, one reset is cheaper than the diffs.
const MOST_DIFFS: usize = 1024;

/// One step from a list's previous contents to its new ones. Indexes count the steps before it.
///
/// This enum is exhaustive on purpose: skipping an unknown step would corrupt every later index.
#[derive(Debug, Clone, PartialEq)]
pub enum ListDiff<T> {
    /// A row appears. A row that moves is removed and then inserted.
    Insert {
        /// Where it now stands.
        index: usize,
        /// The row.
        value: T,
    },
    /// A row changes in place.
    Update {
        /// Where it stands.
        index: usize,
        /// Its new state.
        value: T,
    },
    /// A row disappears.
    Remove {
        /// Where it stood.
        index: usize,
    },
    /// So much has changed that the whole list is replaced.
    Reset {
        /// The new contents.
        values: Vec<T>,
    },
}

impl<T> ListDiff<T> {
    /// Applies this step to a copy of the list. An index beyond the copy's end changes nothing.
    pub fn apply(self, list: &mut Vec<T>) {
        match self {
            Self::Insert { index, value } if index <= list.len() => list.insert(index, value),
            Self::Update { index, value } if index < list.len() => list[index] = value,
            Self::Remove { index } if index < list.len() => drop(list.remove(index)),
            Self::Reset { values } => *list = values,
            _ => {}
        }
    }
}

/// Rows by key, and whether the list is stale once they are applied.
type Batch<T> = (Vec<(SmolStr, Option<T>)>, bool);
type Order<T> = Arc<dyn Fn(&T, &T) -> Ordering + Send + Sync>;
type Predicate<T> = Arc<dyn Fn(&T) -> bool + Send + Sync>;

/// Which rows a list shows, and in what order.
pub(crate) struct Arrangement<T> {
    /// The main one first.
    pub(crate) orders: Vec<Order<T>>,
    pub(crate) predicates: Vec<Predicate<T>>,
    /// Tells any two rows apart, and so breaks ties.
    identity: fn(&T, &T) -> Ordering,
}

impl<T> Arrangement<T> {
    pub(crate) fn new(identity: fn(&T, &T) -> Ordering) -> Self {
        Self { orders: Vec::new(), predicates: Vec::new(), identity }
    }

    fn compare(&self, a: &T, b: &T) -> Ordering {
        let decided = self.orders.iter().map(|order| order(a, b)).find(|ordering| ordering.is_ne());
        decided.unwrap_or_else(|| (self.identity)(a, b))
    }

    fn shows(&self, row: &T) -> bool {
        self.predicates.iter().all(|predicate| predicate(row))
    }
}

impl<T> fmt::Debug for Arrangement<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Arrangement").finish_non_exhaustive()
    }
}

/// The setters of a live list's builder, which has a field `arrangement: Arrangement<$row>`.
macro_rules! list_arrangement_setters {
    ($row:ty) => {
        /// Orders the rows. Each further call breaks the ties of those before.
        ///
        /// It runs in the reader's task, and must be a total order, as for `slice::sort_by`.
        pub fn sort_by(
            mut self,
            order: impl Fn(&$row, &$row) -> std::cmp::Ordering + Send + Sync + 'static,
        ) -> Self {
            self.arrangement.orders.push(std::sync::Arc::new(order));
            self
        }

        /// Shows only the rows that pass `predicate`, which is asked again whenever a row changes.
        pub fn retain(mut self, predicate: impl Fn(&$row) -> bool + Send + Sync + 'static) -> Self {
            self.arrangement.predicates.push(std::sync::Arc::new(predicate));
            self
        }
    };
}

pub(crate) use list_arrangement_setters;

/// A list that stays equal to the service's, and a stream of the diffs that keep it so.
///
/// [`items`](Self::items) changes only when a batch of diffs is read, and already includes that
/// batch. Changes that arrive between two reads merge into one batch, so a slow reader costs
/// nothing extra. Otherwise it behaves like [`Updates`].
///
/// After an outage you get diffs only for the rows that differ. If those are more than 1,024 and
/// also most of the list, you get one [`ListDiff::Reset`] instead.
///
/// The client's own writes show without waiting for their events. A new row can take one read
/// first, to fill in its user or channel.
#[must_use = "dropping a live list unsubscribes it"]
pub struct LiveList<T> {
    items: Vec<T>,
    /// The same rows by key, to find where a changed one stood.
    listed: Map<SmolStr, T>,
    arrangement: Arrangement<T>,
    changes: Updates<Batch<T>>,
    is_stale: bool,
    /// Keeps the list fed, and lets the methods of one kind of list reach its follower.
    source: Arc<dyn Any + Send + Sync>,
}

impl<T: Clone + PartialEq> LiveList<T> {
    /// Starts with what `receiver` holds. A row for which `convert` gives `None` is not listed.
    pub(crate) fn new<V: Send + 'static>(
        receiver: Receiver<Changes<V>>,
        source: impl Any + Send + Sync,
        arrangement: Arrangement<T>,
        mut convert: impl FnMut(V) -> Option<T> + Send + Sync + 'static,
    ) -> Self {
        let changes = Updates::new(receiver, (), move |(rows, is_stale)| {
            let converted = |(key, row, _): RowChange<V>| (key, row.and_then(&mut convert));
            let mut rows: Vec<_> = rows.into_iter().map(converted).collect();
            // It may have the room of the larger rows that it was made from.
            rows.shrink_to(MOST_DIFFS);
            Some((rows, is_stale))
        });
        let mut list = Self {
            items: Vec::new(),
            listed: Map::default(),
            arrangement,
            changes,
            is_stale: false,
            source: Arc::new(source),
        };
        let (first_load, is_stale) = list.changes.try_recv().unwrap_or_default();
        list.is_stale = is_stale;
        list.rebuild(first_load);
        list
    }

    /// Waits for the next batch of diffs. `None` means that the client is closed.
    ///
    /// A batch is never empty, unless all that changed is [`is_stale`](Self::is_stale).
    pub async fn next(&mut self) -> Option<Vec<ListDiff<T>>> {
        poll_fn(|context| self.poll_diffs(context)).await
    }

    /// The next batch of diffs if one is ready. Never blocks.
    pub fn try_recv(&mut self) -> Option<Vec<ListDiff<T>>> {
        let changes = self.changes.try_recv()?;
        self.absorb(changes)
    }

    fn poll_diffs(&mut self, context: &mut Context<'_>) -> Poll<Option<Vec<ListDiff<T>>>> {
        while let Some(changes) = ready!(self.changes.poll_next_unpin(context)) {
            if let Some(diffs) = self.absorb(changes) {
                return Poll::Ready(Some(diffs));
            }
        }
        Poll::Ready(None)
    }

    fn absorb(&mut self, (changes, is_stale): Batch<T>) -> Option<Vec<ListDiff<T>>> {
        let diffs = self.diffs_for(changes);
        (mem::replace(&mut self.is_stale, is_stale) != is_stale || !diffs.is_empty())
            .then_some(diffs)
    }

    fn diffs_for(&mut self, changes: Vec<(SmolStr, Option<T>)>) -> Vec<ListDiff<T>> {
        if changes.len() > MOST_DIFFS.max(self.items.len() / 2) {
            let before = mem::take(&mut self.items);
            self.rebuild(changes);
            return Vec::from_iter(
                (before != self.items).then(|| ListDiff::Reset { values: self.items.clone() }),
            );
        }
        let mut diffs = Vec::with_capacity(changes.len());
        let (mut removed, mut added) = (Vec::new(), Vec::new());
        for (key, row) in changes {
            let (old, new) = self.relist(key, row);
            if old == new {
                continue;
            }
            let likely = removed.last().map(|index: &usize| index + 1);
            match (old.and_then(|old| self.position(&old, likely)), new) {
                (Some(index), Some(value)) if self.fits(index, &value) => {
                    self.items[index] = value.clone();
                    diffs.push(ListDiff::Update { index, value });
                }
                (index, value) => {
                    removed.extend(index);
                    if let Some(value) = value {
                        insert_one(&mut added, value, |a, b| self.arrangement.compare(a, b));
                    }
                }
            }
        }
        removed.sort_unstable();
        removed.dedup();
        remove_all(&mut self.items, &removed);
        diffs.extend(removed.into_iter().rev().map(|index| ListDiff::Remove { index }));

        let placed = insert_all(&mut self.items, added, |a, b| self.arrangement.compare(a, b));
        diffs.extend(
            placed
                .into_iter()
                .map(|index| ListDiff::Insert { index, value: self.items[index].clone() }),
        );
        diffs
    }

    fn rebuild(&mut self, changes: Vec<(SmolStr, Option<T>)>) {
        self.listed.reserve(changes.len().saturating_sub(self.listed.len()));
        for (key, row) in changes {
            self.relist(key, row);
        }
        self.items = self.listed.values().cloned().collect();
        self.items.sort_by(|a, b| self.arrangement.compare(a, b));
    }

    /// Returns the row as it was listed before, and as it is now.
    fn relist(&mut self, key: SmolStr, row: Option<T>) -> (Option<T>, Option<T>) {
        match row.filter(|row| self.arrangement.shows(row)) {
            Some(row) => (self.listed.insert(key, row.clone()), Some(row)),
            None => (self.listed.remove(&key), None),
        }
    }

    /// Falls back on a scan, in case the caller's order depends on something that has changed.
    fn position(&self, row: &T, likely: Option<usize>) -> Option<usize> {
        let is_it = |item: &T| (self.arrangement.identity)(item, row).is_eq();
        likely
            .filter(|index| self.items.get(*index).is_some_and(is_it))
            .or_else(|| {
                self.items.binary_search_by(|item| self.arrangement.compare(item, row)).ok()
            })
            .or_else(|| self.items.iter().position(is_it))
    }

    fn fits(&self, index: usize, row: &T) -> bool {
        let in_order = |a, b| self.arrangement.compare(a, b).is_lt();
        self.arrangement.orders.is_empty()
            && (self.arrangement.identity)(&self.items[index], row).is_eq()
            || self.items[..index].last().is_none_or(|before| in_order(before, row))
                && self.items.get(index + 1).is_none_or(|after| in_order(row, after))
    }
}

impl<T> LiveList<T> {
    /// The rows, with every diff read so far applied.
    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// Whether the rows come from the offline store, and the service has yet to confirm them.
    ///
    /// Like the rows, it changes only when a batch is read. Once false it stays so: a later outage
    /// shows in [`Chat::status`](crate::Chat::status).
    pub fn is_stale(&self) -> bool {
        self.is_stale
    }

    pub(crate) fn source<S: Any + Send + Sync>(&self) -> Option<Arc<S>> {
        self.source.clone().downcast().ok()
    }

    pub(crate) fn row(&self, key: &str) -> Option<&T> {
        self.listed.get(key)
    }

    /// As [`Updates::wake_with`].
    pub fn wake_with(&mut self, callback: impl Fn() + Send + Sync + 'static) {
        self.changes.wake_with(callback);
    }

    /// Whether the client is closed and every diff has been read.
    pub fn has_ended(&self) -> bool {
        self.changes.has_ended()
    }
}

/// Rows are never pinned.
impl<T> Unpin for LiveList<T> {}

impl<T: Clone + PartialEq> Stream for LiveList<T> {
    type Item = Vec<ListDiff<T>>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.poll_diffs(context)
    }
}

impl<T: Clone + PartialEq> FusedStream for LiveList<T> {
    fn is_terminated(&self) -> bool {
        self.has_ended()
    }
}

impl<T: fmt::Debug> fmt::Debug for LiveList<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LiveList").field("items", &self.items).finish_non_exhaustive()
    }
}
