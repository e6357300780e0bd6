//! Pages of a list.

use serde::{Deserialize, Serialize};

use super::{Error, Result};

pub(crate) const MAX_PAGE_SIZE: usize = 100;

pub(crate) fn check_page_size(limit: usize) -> Result<()> {
    if (1..=MAX_PAGE_SIZE).contains(&limit) {
        return Ok(());
    }
    Err(Error::invalid("limit", format!("must be from 1 to {MAX_PAGE_SIZE}, not {limit}")))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Direction {
    Next,
    Prev,
}

/// Names the page after or before another. Use it with the filter and sort that gave that page.
///
/// The service's cursors are row offsets, so rows added or removed between two pages shift the
/// second. [`ListRequest::stream`](crate::builders::ListRequest::stream) corrects for that.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Cursor {
    pub(crate) direction: Direction,
    pub(crate) token: String,
}

impl From<&Cursor> for Cursor {
    fn from(cursor: &Cursor) -> Self {
        cursor.clone()
    }
}

/// One page of users, channels or memberships.
#[derive(Debug, Clone, PartialEq)]
pub struct Page<T> {
    pub(crate) items: Vec<T>,
    pub(crate) total: Option<usize>,
    pub(crate) next: Option<Cursor>,
    pub(crate) prev: Option<Cursor>,
}

impl<T> Page<T> {
    /// The rows of this page.
    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// The rows of this page, owned.
    pub fn into_items(self) -> Vec<T> {
        self.items
    }

    /// How many rows pass the filter on all pages together, if a count was asked for.
    pub fn total(&self) -> Option<usize> {
        self.total
    }

    /// The page after this one. The service offers it on every page but an empty one.
    pub fn next(&self) -> Option<&Cursor> {
        self.next.as_ref()
    }

    /// The page before this one, unless this is the first.
    pub fn prev(&self) -> Option<&Cursor> {
        self.prev.as_ref()
    }

    pub(crate) fn filter_map<U>(self, convert: impl FnMut(T) -> Option<U>) -> Page<U> {
        let items = self.items.into_iter().filter_map(convert).collect();
        Page { items, total: self.total, next: self.next, prev: self.prev }
    }
}

impl<T> IntoIterator for Page<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.items.into_iter()
    }
}
