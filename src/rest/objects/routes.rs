//! The twelve routes, over plain records.

use std::{cmp::Reverse, collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize, de::IgnoredAny};
use smol_str::SmolStr;

use super::{
    Objects, Query, Walk,
    query::{embedded_name, include_list},
};
use crate::{
    conventions::{
        PENDING,
        following::{FOLLOWED, is_followed, not_followed},
        moderation::mute_list_id,
    },
    model::{
        Cursor, Direction, Entry, Error, ErrorKind, Field, Filter, FullRow, Include, Listing,
        Owner, Page, Patch, Result, Row, Sort, SortBy, compact,
    },
    transport::{CONCURRENT_REQUESTS, MAX_LIST_ITEMS, Request, chunks, decode, encode},
};

#[derive(Debug, Clone)]
pub(crate) struct WriteOptions {
    pub(crate) include: Include,
    pub(crate) if_match: Option<String>,
    pub(crate) timeout: Option<Duration>,
}

impl Default for WriteOptions {
    fn default() -> Self {
        Self { include: Include::ALL, if_match: None, timeout: None }
    }
}

#[derive(Deserialize)]
struct ObjectAnswer {
    data: Row<IgnoredAny>,
}

#[derive(Deserialize)]
pub(crate) struct ListAnswer {
    data: Vec<ListRow>,
    #[serde(rename = "totalCount")]
    total: Option<usize>,
    next: Option<String>,
    prev: Option<String>,
}

impl ListAnswer {
    pub(crate) fn decode(body: &[u8]) -> Result<Page<Entry>> {
        compact::read(body).map_or_else(|| decode(body), Ok).map(Self::into_page)
    }

    fn into_page(self) -> Page<Entry> {
        let cursor = |direction, token: Option<String>| {
            Some(Cursor { direction, token: token.filter(|token| !token.is_empty())? })
        };
        Page {
            items: self.data.into_iter().map(|row| row.0).collect(),
            total: self.total,
            next: cursor(Direction::Next, self.next),
            prev: cursor(Direction::Prev, self.prev),
        }
    }
}

#[derive(Deserialize)]
#[serde(from = "FullRow")]
struct ListRow(Entry);

impl From<FullRow> for ListRow {
    fn from(row: FullRow) -> Self {
        let (id, side) = match row.user.or(row.channel) {
            Some(side) => (side.id, Some(side.record).filter(|record| record.exists())),
            None => (row.id, None),
        };
        Self(Entry { id: id.unwrap_or_default(), record: Arc::new(row.patch.values), side })
    }
}

#[derive(Serialize)]
struct ManageBody<'a> {
    set: Vec<ManageEntry<'a>>,
    delete: Vec<ManageEntry<'a>>,
}

#[derive(Serialize)]
struct ManageEntry<'a> {
    /// `{"uuid": {"id": …}}` or `{"channel": {"id": …}}`.
    #[serde(flatten)]
    side: BTreeMap<&'static str, BTreeMap<&'static str, &'a str>>,
    #[serde(flatten)]
    patch: Option<&'a Patch>,
}

impl Objects {
    pub(super) async fn read(
        &self,
        owner: &Owner,
        include: Include,
        timeout: Option<Duration>,
    ) -> Result<Entry> {
        self.object(
            owner,
            Request::get("get object", self.object_path(owner)?)
                .needs("get", owner.id())
                .timeout(timeout),
            include,
        )
        .await
    }

    /// Reads a user or channel, which may not exist.
    pub(crate) async fn find(&self, owner: &Owner) -> Result<Option<Entry>> {
        // A back end's token has no `get` on other users, which would also list their memberships.
        let me = self.transport.user_id();
        if let Owner::User(user) = owner
            && self.transport.backend().is_some()
            && ![me, &mute_list_id(me)].contains(&user)
        {
            user.check()?;
            return Ok(self.list_ids(&Listing::Users, std::slice::from_ref(&user.0)).await?.pop());
        }
        match self.read(owner, Include::ALL, None).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            other => other.map(Some),
        }
    }

    pub(crate) async fn write(
        &self,
        owner: &Owner,
        patch: &Patch,
        options: WriteOptions,
    ) -> Result<Entry> {
        owner.check_writable()?;
        patch.check()?;
        let mut request = Request::patch("set object", self.object_path(owner)?, patch)?
            .needs("update", owner.id())
            .timeout(options.timeout);
        if let Some(etag) = options.if_match {
            super::check_etag(&etag)?;
            request = request.if_match(etag);
        }
        self.object(owner, request, options.include).await
    }

    pub(crate) async fn remove(&self, owner: &Owner, timeout: Option<Duration>) -> Result<()> {
        owner.check_writable()?;
        let request = Request::delete("remove object", self.object_path(owner)?)
            .needs("delete", owner.id())
            .timeout(timeout);
        self.transport.call::<IgnoredAny>(request).await.map(drop)
    }

    pub(crate) async fn list(&self, listing: &Listing, query: &Query) -> Result<Page<Entry>> {
        let mut request = Request::get("list objects", self.list_path(listing)?);
        if let Listing::Memberships(owner) = listing {
            request = request.needs("get", owner.id());
        }
        self.page(query.apply(listing, request)?).await
    }

    /// Every row that `query` finds. Once the first page has told how many there are, the others
    /// are read side by side. Fails at once if they are more than `most`.
    pub(crate) async fn list_all(
        &self,
        listing: &Listing,
        query: Query,
        most: usize,
    ) -> Result<Vec<Entry>> {
        let mut walk = Walk::new(query)?;
        let mut entries = Vec::new();
        while walk.next_query().is_some() {
            let fetch =
                |query: Query| async move { (self.list(listing, &query).await, query.cursor) };
            let mut pages =
                stream::iter(walk.likely_queries()).map(fetch).buffered(CONCURRENT_REQUESTS);
            while let Some((page, cursor)) = pages.next().await {
                if walk.next_query().is_none_or(|next| next.cursor != cursor) {
                    break;
                }
                let page = page?;
                if let Some(total) = page.total.filter(|total| *total > most) {
                    return Err(Error::invalid(
                        "the list",
                        format!("has {total} rows, and the limit is {most}"),
                    ));
                }
                entries.extend(walk.accept(page));
            }
        }
        Ok(entries)
    }

    /// As [`Self::list_all`]. But anyone can invite or mention a user, so their invitations and
    /// followed threads do not fail it: as many of the newest are kept as there is room for.
    pub(crate) async fn list_memberships(&self, owner: &Owner, most: usize) -> Result<Vec<Entry>> {
        self.list_memberships_in(owner, Query::default(), most).await
    }

    /// As [`Self::list_memberships`], without those of followed threads.
    pub(crate) async fn list_joined(&self, owner: &Owner, most: usize) -> Result<Vec<Entry>> {
        let joined = Query { filter: Some(not_followed()), ..Query::default() };
        self.list_memberships_in(owner, joined, most).await
    }

    async fn list_memberships_in(
        &self,
        owner: &Owner,
        all: Query,
        most: usize,
    ) -> Result<Vec<Entry>> {
        let listing = Listing::Memberships(owner.clone());
        let is_too_long =
            |error: &Error| error.kind() == ErrorKind::InvalidInput && error.status().is_none();
        let too_long = match self.list_all(&listing, all.clone(), most).await {
            Err(error) if is_too_long(&error) && matches!(owner, Owner::User(_)) => error,
            listed => return listed,
        };
        let mut query = Query { limit: Some(1), count: true, ..all.clone() };
        query.narrow(Filter::status().eq(PENDING).or(Filter::kind().eq(FOLLOWED)));
        let Some(unasked @ 1..) = self.list(&listing, &query).await?.total else {
            return Err(too_long);
        };
        let mut entries = self
            .list_all(&listing, all, most.saturating_add(unasked))
            .await
            .map_err(|error| if is_too_long(&error) { too_long } else { error })?;
        entries.sort_by_key(|Entry { record, .. }| {
            (
                record.text(Field::Status) == Some(PENDING) || is_followed(record),
                Reverse(record.stamp()),
            )
        });
        entries.truncate(most);
        Ok(entries)
    }

    /// The page of memberships that changed last.
    pub(crate) async fn list_recent(&self, owner: &Owner) -> Result<Vec<Entry>> {
        let sort = vec![Sort { by: SortBy::Updated, descending: true }];
        let query = Query { sort, limit: Some(MAX_LIST_ITEMS), ..Query::default() };
        Ok(self.list(&Listing::Memberships(owner.clone()), &query).await?.items)
    }

    /// The rows with exactly these ids, in no particular order.
    pub(crate) async fn list_ids(&self, listing: &Listing, ids: &[SmolStr]) -> Result<Vec<Entry>> {
        let mut found = Vec::new();
        for ids in chunks(ids, SmolStr::as_str) {
            let entries = self.list_all(listing, Query::by_ids(listing, ids), usize::MAX).await?;
            // The service's `==` may ignore case.
            found.extend(entries.into_iter().filter(|entry| ids.contains(&entry.id)));
        }
        Ok(found)
    }

    pub(crate) async fn manage(
        &self,
        owner: &Owner,
        set: &[(SmolStr, Patch)],
        delete: &[SmolStr],
        query: &Query,
    ) -> Result<Page<Entry>> {
        owner.check_writable()?;
        let entry = |id, patch| manage_entry(owner, id, patch);
        let body = ManageBody {
            set: set.iter().map(|(id, patch)| entry(id, Some(patch))).collect::<Result<_>>()?,
            delete: delete.iter().map(|id| entry(id, None)).collect::<Result<_>>()?,
        };
        let listing = Listing::Memberships(owner.clone());
        let request = Request::patch("manage memberships", self.list_path(&listing)?, &body)?;
        let request = match owner {
            Owner::User(_) => request.needs("join", "the channel"),
            Owner::Channel(id) => request.needs("manage", id),
        };
        self.page(query.apply(&listing, request)?).await
    }

    async fn object(&self, owner: &Owner, request: Request, include: Include) -> Result<Entry> {
        let answer: ObjectAnswer =
            self.transport.call(request.query_if("include", include_list(include, None))).await?;
        if answer.data.id.is_none() {
            return Err(Error::new(
                ErrorKind::InvalidResponse,
                "the answer holds an object with no id",
            ));
        }
        Ok(Entry { id: owner.id().clone(), record: Arc::new(answer.data.patch.values), side: None })
    }

    async fn page(&self, request: Request) -> Result<Page<Entry>> {
        ListAnswer::decode(&self.transport.fetch(request).await?)
    }

    fn object_path(&self, owner: &Owner) -> Result<String> {
        owner.check()?;
        let collection = match owner {
            Owner::User(_) => Listing::Users,
            Owner::Channel(_) => Listing::Channels,
        };
        Ok(format!("{}/{}", self.list_path(&collection)?, encode(owner.id())))
    }

    fn list_path(&self, listing: &Listing) -> Result<String> {
        let key = self.transport.subscribe_key();
        Ok(match listing {
            Listing::Users => format!("/v2/objects/{key}/uuids"),
            Listing::Channels => format!("/v2/objects/{key}/channels"),
            Listing::Memberships(owner) => {
                format!("{}/{}s", self.object_path(owner)?, embedded_name(owner))
            }
        })
    }
}

fn manage_entry<'a>(
    owner: &Owner,
    id: &'a SmolStr,
    patch: Option<&'a Patch>,
) -> Result<ManageEntry<'a>> {
    owner.far_side(id).check_writable()?;
    patch.map_or(Ok(()), Patch::check)?;
    Ok(ManageEntry { side: [(embedded_name(owner), [("id", id.as_str())].into())].into(), patch })
}
