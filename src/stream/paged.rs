//! The stream type of every paged list.

use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll},
};

use futures_core::Stream;
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};
use parking_lot::Mutex;

use crate::model::Result;

/// Every row of a list, fetched a page at a time as it is read. An error is its last item.
#[must_use = "does nothing until read"]
pub struct Paged<T> {
    /// The lock only makes the stream `Sync`, as the others are.
    rows: Mutex<BoxStream<'static, Result<T>>>,
}

impl<T> Paged<T> {
    pub(crate) fn new(rows: impl Stream<Item = Result<T>> + Send + 'static) -> Self {
        Self { rows: Mutex::new(rows.boxed()) }
    }

    /// The next row, or `None` after the last. Safe to cancel.
    pub async fn next(&mut self) -> Option<Result<T>> {
        self.rows.get_mut().next().await
    }

    /// All remaining rows, or the first error.
    pub async fn into_vec(self) -> Result<Vec<T>> {
        self.rows.into_inner().try_collect().await
    }
}

impl<T> Stream for Paged<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.rows.get_mut().poll_next_unpin(context)
    }
}

impl<T> fmt::Debug for Paged<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Paged").finish_non_exhaustive()
    }
}
