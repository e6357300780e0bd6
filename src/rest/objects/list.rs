//! The one builder for every list.

use std::{fmt, sync::Arc};

use super::{Objects, Query, Walk, query::query_setters};
use crate::{
    awaitable::awaitable,
    model::{Entry, Listing, Page, Result},
    stream::Paged,
};

/// A list of users, channels or memberships. Await it for one [`Page`], or call
/// [`stream`](Self::stream) for every row.
#[must_use = "does nothing until awaited"]
#[derive(Clone)]
pub struct ListRequest<T> {
    objects: Objects,
    listing: Listing,
    query: Query,
    convert: Arc<dyn Fn(Entry) -> T + Send + Sync>,
}

impl<T> ListRequest<T> {
    pub(crate) fn new(
        objects: &Objects,
        listing: Listing,
        convert: impl Fn(Entry) -> T + Send + Sync + 'static,
    ) -> Self {
        Self {
            objects: objects.clone(),
            listing,
            query: Query::default(),
            convert: Arc::new(convert),
        }
    }

    query_setters!();

    /// Every row, in fewer round trips than a stream takes.
    pub(crate) async fn all(self) -> Result<Vec<T>> {
        let entries = self.objects.list_all(&self.listing, self.query, usize::MAX).await?;
        Ok(entries.into_iter().map(|entry| (self.convert)(entry)).collect())
    }
}

impl<T: Send + 'static> ListRequest<T> {
    /// Every row from here on, fetched a page at a time as it is read. `limit` is the page size.
    ///
    /// No row comes twice, and none is skipped when others are added or removed meanwhile, so it is
    /// safe to delete rows as they come. Only the ids of past rows are kept. A page that fails
    /// yields its error and ends the stream. A row that a change moves to an earlier place in the
    /// sort order can be missed; the default order, by id, never moves one.
    pub fn stream(self) -> Paged<T> {
        Paged::new(async_stream::try_stream! {
            let mut walk = Walk::new(self.query)?;
            while let Some(query) = walk.next_query() {
                let page = self.objects.list(&self.listing, query).await?;
                for entry in walk.accept(page) {
                    yield (self.convert)(entry);
                }
            }
        })
    }

    async fn run(self) -> Result<Page<T>> {
        let page = self.objects.list(&self.listing, &self.query).await?;
        Ok(page.filter_map(|entry| (!entry.id.is_empty()).then(|| (self.convert)(entry))))
    }
}

awaitable!(ListRequest<T> -> Page<T>);

impl<T> fmt::Debug for ListRequest<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ListRequest")
            .field("listing", &self.listing)
            .field("query", &self.query)
            .finish_non_exhaustive()
    }
}
