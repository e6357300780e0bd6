//! Visits every row of a list that changes while it is being paged.
//!
//! Cursors are row offsets, so an insert before the cursor repeats a row and a delete skips one.
//! Each page is therefore made to overlap the one before. A page that shows a row from an earlier
//! page has no hole before it; one that does not is dropped, and the walk steps back.

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use foldhash::HashMap;
use smol_str::SmolStr;

use super::Query;
use crate::model::{Cursor, Direction, Entry, MAX_PAGE_SIZE, Page, Result, SortBy, Stamp};

/// Changes whenever a row may have moved in the order.
type Placement = (Stamp, Stamp);

#[derive(Debug)]
pub(crate) struct Walk {
    query: Query,
    start: Option<Cursor>,
    page_size: usize,
    /// Under any order but the id's, a changed row can move, and then vouches for nothing.
    rows_can_move: bool,
    seen: HashMap<SmolStr, Placement>,
    place: Place,
    /// As of the first page.
    total: usize,
}

#[derive(Debug, Clone, Copy)]
enum Place {
    Start,
    Offset {
        at: usize,
        first: usize,
        step_back: usize,
    },
    /// The cursors are not offsets after all. A falling total is the only sign of a delete.
    Opaque {
        total: Option<usize>,
    },
    End,
}

impl Walk {
    pub(crate) fn new(mut query: Query) -> Result<Self> {
        query.check_limit()?;
        // One row of each page is overlap.
        query.limit = query.limit.map(|limit| limit.max(2));
        query.count = true;
        // Nothing says that the service breaks ties the same way twice.
        if query.cursor.is_none()
            && !query.sort.is_empty()
            && query.sort.iter().all(|sort| sort.by != SortBy::Id)
        {
            query.sort.push(SortBy::Id.asc());
        }
        Ok(Self {
            start: query.cursor.clone(),
            page_size: query.limit.unwrap_or(MAX_PAGE_SIZE),
            rows_can_move: query.sort.first().is_some_and(|sort| sort.by != SortBy::Id),
            seen: HashMap::default(),
            place: Place::Start,
            total: 0,
            query,
        })
    }

    /// The page to fetch, or `None` at the end.
    pub(crate) fn next_query(&self) -> Option<&Query> {
        (!matches!(self.place, Place::End)).then_some(&self.query)
    }

    /// The page to fetch, and those that will follow it unless the list changes. The overlap
    /// vouches for a page whenever it was read, so they may be fetched in any order.
    pub(crate) fn likely_queries(&self) -> impl Iterator<Item = Query> + use<> {
        let stride = self.page_size - 1;
        let later = match self.place {
            Place::Offset { at, .. } => at.saturating_add(stride)..self.total,
            _ => 0..0,
        };
        let query = self.query.clone();
        let later =
            later.step_by(stride).map(move |at| Query { cursor: cursor_at(at), ..query.clone() });
        self.next_query().cloned().into_iter().chain(later)
    }

    /// Takes the page that was asked for, and returns its rows that are new.
    pub(crate) fn accept(&mut self, page: Page<Entry>) -> Vec<Entry> {
        match self.place {
            Place::Offset { at, first, step_back } if at > first && !self.overlaps(&page) => {
                self.seek(
                    at.saturating_sub(step_back).max(first),
                    first,
                    step_back.saturating_mul(2),
                );
                return Vec::new();
            }
            Place::Opaque { total: Some(before) } if page.total.is_some_and(|now| now < before) => {
                self.query.cursor.clone_from(&self.start);
                self.place = Place::Opaque { total: page.total };
                return Vec::new();
            }
            _ => self.advance(&page),
        }
        let mut entries = page.items;
        entries.retain(|entry| {
            let placement = self.placement(entry);
            !entry.id.is_empty() && self.seen.insert(entry.id.clone(), placement).is_none()
        });
        entries
    }

    fn advance(&mut self, page: &Page<Entry>) {
        let rows = page.items.len();
        self.total = page.total.unwrap_or(self.total);
        // A page before a cursor is short when it reaches the start, not the end.
        let backwards =
            self.query.cursor.as_ref().is_some_and(|cursor| cursor.direction == Direction::Prev);
        let short = rows < self.page_size && !backwards;
        let next =
            page.next.as_ref().filter(|next| !short && self.query.cursor.as_ref() != Some(next));
        let Some(next) = next else {
            self.place = Place::End;
            return;
        };
        let start = offset(next).and_then(|end| end.checked_sub(rows));
        let first = match self.place {
            Place::Start => start.filter(|start| *start == 0 || self.start.is_some()),
            Place::Offset { at, first, .. } if start == Some(at) => Some(first),
            _ => None,
        };
        match (first, offset(next)) {
            (Some(_), Some(end)) if page.total.is_some_and(|total| end >= total) => {
                self.place = Place::End;
            }
            (Some(first), Some(end)) => {
                self.seek(end.saturating_sub(1).max(first), first, self.page_size - 1);
            }
            _ => {
                (self.query.cursor, self.query.count) = (Some(next.clone()), true);
                self.place = Place::Opaque { total: page.total };
            }
        }
    }

    fn seek(&mut self, at: usize, first: usize, step_back: usize) {
        self.query.cursor = cursor_at(at);
        self.query.count = false;
        self.place = Place::Offset { at, first, step_back };
    }

    fn overlaps(&self, page: &Page<Entry>) -> bool {
        page.items.iter().any(|entry| self.seen.get(&entry.id) == Some(&self.placement(entry)))
    }

    fn placement(&self, entry: &Entry) -> Placement {
        if self.rows_can_move {
            (entry.record.stamp(), entry.side.as_ref().map_or(Stamp::NEVER, |side| side.stamp()))
        } else {
            (Stamp::NEVER, Stamp::NEVER)
        }
    }
}

fn cursor_at(offset: usize) -> Option<Cursor> {
    (offset > 0).then(|| Cursor {
        direction: Direction::Next,
        token: STANDARD_NO_PAD.encode(offset.to_string()),
    })
}

fn offset(cursor: &Cursor) -> Option<usize> {
    std::str::from_utf8(&STANDARD_NO_PAD.decode(&cursor.token).ok()?).ok()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use std::{collections::BTreeSet, sync::Arc};

    use super::*;

    /// Walks `rows`, calling `between` after each page. `prefix` makes the cursors opaque.
    fn walk(
        mut rows: BTreeSet<u32>,
        limit: usize,
        prefix: &str,
        mut between: impl FnMut(&mut BTreeSet<u32>, &[u32]),
    ) -> Vec<u32> {
        let mut walk = Walk::new(Query { limit: Some(limit), ..Query::default() }).unwrap();
        let mut visited = Vec::new();
        while let Some(query) = walk.next_query() {
            let at = query.cursor.as_ref().map_or(0, |cursor| {
                offset(&Cursor { token: cursor.token[prefix.len()..].to_owned(), ..cursor.clone() })
                    .unwrap()
            });
            let entry =
                |id: &u32| Entry { id: id.to_string().into(), record: Arc::default(), side: None };
            let items: Vec<_> =
                rows.iter().skip(at).take(query.limit.unwrap()).map(entry).collect();
            let token =
                format!("{prefix}{}", STANDARD_NO_PAD.encode((at + items.len()).to_string()));
            let next = (!items.is_empty()).then_some(Cursor { direction: Direction::Next, token });
            let page = Page { items, total: query.count.then_some(rows.len()), next, prev: None };
            let new: Vec<u32> =
                walk.accept(page).iter().map(|entry| entry.id.parse().unwrap()).collect();
            between(&mut rows, &new);
            visited.extend(new);
        }
        visited
    }

    #[test]
    fn standing_rows_are_visited_once_under_any_churn() {
        for seed in 0..500 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut standing: BTreeSet<u32> =
                (0..random.u32(..200)).map(|_| random.u32(..400)).collect();
            let mut changes_left = 300;
            let visited = walk(standing.clone(), random.usize(1..20), "", |rows, _| {
                for _ in 0..random.usize(..25).min(changes_left) {
                    changes_left -= 1;
                    let id = random.u32(..400);
                    if !rows.insert(id) {
                        rows.remove(&id);
                        standing.remove(&id);
                    }
                }
            });
            let distinct: BTreeSet<_> = visited.iter().copied().collect();
            assert_eq!(distinct.len(), visited.len(), "seed {seed} repeated a row");
            assert!(distinct.is_superset(&standing), "seed {seed} skipped a row");
        }
    }

    #[test]
    fn deleting_while_walking_works_with_opaque_cursors_too() {
        let visited =
            walk((0..250).collect(), 100, "!", |rows, new| rows.retain(|id| !new.contains(id)));
        assert_eq!(visited, (0..250).collect::<Vec<_>>());
    }
}
