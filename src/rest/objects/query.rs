//! The options of a list, and their query parameters.

use std::time::Duration;

use smol_str::SmolStr;

use crate::{
    model::{
        Cursor, Direction, Error, Filter, Include, Listing, Owner, Result, Sort, SortBy,
        check_page_size,
    },
    transport::Request,
};

#[derive(Debug, Clone)]
pub(crate) struct Query {
    pub(crate) include: Include,
    pub(crate) filter: Option<Filter>,
    pub(crate) sort: Vec<Sort>,
    pub(crate) limit: Option<usize>,
    pub(crate) cursor: Option<Cursor>,
    pub(crate) count: bool,
    pub(crate) timeout: Option<Duration>,
}

impl Default for Query {
    fn default() -> Self {
        Self {
            include: Include::ALL,
            filter: None,
            sort: Vec::new(),
            limit: None,
            cursor: None,
            count: false,
            timeout: None,
        }
    }
}

impl Query {
    /// The rows with these ids, of which there are at most 100.
    pub(crate) fn by_ids(listing: &Listing, ids: &[SmolStr]) -> Self {
        let field = match listing {
            Listing::Users | Listing::Channels => Filter::id(),
            Listing::Memberships(Owner::User(_)) => Filter::channel().id(),
            Listing::Memberships(Owner::Channel(_)) => Filter::user().id(),
        };
        Self { filter: Some(field.one_of(ids.iter().map(SmolStr::as_str))), ..Self::default() }
    }

    /// For a write whose answer nobody reads.
    pub(crate) fn least() -> Self {
        Self { include: Include::NONE, limit: Some(1), ..Self::default() }
    }

    pub(super) fn narrow(&mut self, filter: Filter) {
        if !filter.is_blank() {
            self.filter = Some(match self.filter.take() {
                Some(earlier) => earlier.and(filter),
                None => filter,
            });
        }
    }

    pub(super) fn check_limit(&self) -> Result<()> {
        self.limit.map_or(Ok(()), check_page_size)
    }

    pub(super) fn apply(&self, listing: &Listing, request: Request) -> Result<Request> {
        self.check_limit()?;
        let embedded = match listing {
            Listing::Memberships(owner) => Some(embedded_name(owner)),
            Listing::Users | Listing::Channels => None,
        };
        let sort =
            self.sort.iter().map(|sort| sort_key(*sort, embedded)).collect::<Result<Vec<_>>>()?;
        let request = request
            .query_if("include", include_list(self.include, embedded))
            .query_if("filter", self.filter.as_ref().map(Filter::checked_text).transpose()?)
            .query_if("sort", (!sort.is_empty()).then(|| sort.join(",")))
            .query_if("limit", self.limit)
            .query_if("count", self.count.then_some("true"))
            .timeout(self.timeout);
        Ok(match &self.cursor {
            Some(Cursor { direction: Direction::Next, token }) => request.query("start", token),
            Some(Cursor { direction: Direction::Prev, token }) => request.query("end", token),
            None => request,
        })
    }
}

/// What the wire calls the far side of `owner`'s memberships.
pub(super) fn embedded_name(owner: &Owner) -> &'static str {
    match owner {
        Owner::User(_) => "channel",
        Owner::Channel(_) => "uuid",
    }
}

pub(super) fn include_list(include: Include, embedded: Option<&str>) -> Option<String> {
    let own = [(Include::CUSTOM, "custom"), (Include::STATUS, "status"), (Include::KIND, "type")];
    let far = [
        (Include::EMBEDDED, ""),
        (Include::EMBEDDED_CUSTOM, ".custom"),
        (Include::EMBEDDED_STATUS, ".status"),
        (Include::EMBEDDED_KIND, ".type"),
    ];
    let own = own.into_iter().map(|(flag, name)| (flag, name.to_owned()));
    let far =
        far.into_iter().filter_map(|(flag, suffix)| Some((flag, format!("{}{suffix}", embedded?))));
    let names: Vec<_> =
        own.chain(far).filter(|(flag, _)| include.contains(*flag)).map(|(_, name)| name).collect();
    (!names.is_empty()).then(|| names.join(","))
}

fn sort_key(sort: Sort, embedded: Option<&str>) -> Result<String> {
    let (field, on_far_side) = match sort.by {
        SortBy::Id => ("id", embedded.is_some()),
        SortBy::Name => ("name", embedded.is_some()),
        SortBy::Updated => ("updated", false),
        SortBy::Status => ("status", false),
        SortBy::Kind => ("type", false),
        SortBy::EmbeddedUpdated => ("updated", true),
        SortBy::EmbeddedStatus => ("status", true),
        SortBy::EmbeddedKind => ("type", true),
    };
    let direction = if sort.descending { "desc" } else { "asc" };
    match (on_far_side, embedded) {
        (false, _) => Ok(format!("{field}:{direction}")),
        (true, Some(side)) => Ok(format!("{side}.{field}:{direction}")),
        (true, None) => {
            Err(Error::invalid("sort", format!("by {:?} needs a list of memberships", sort.by)))
        }
    }
}

/// The setters of everything that answers with a page. The builder has a field `query: Query`.
macro_rules! query_setters {
    () => {
        /// Keeps only the rows that pass a [`Filter`](crate::Filter) or raw filter text. Filters
        /// add up, and blank text is no filter.
        pub fn filter(mut self, filter: impl Into<$crate::model::Filter>) -> Self {
            self.query.narrow(filter.into());
            self
        }

        /// Adds a sort key, the main one first. With none, the service orders by id.
        pub fn sort(mut self, sort: impl Into<$crate::model::Sort>) -> Self {
            self.query.sort.push(sort.into());
            self
        }

        /// The number of rows to a page, from 1 to 100. Default: 100.
        pub fn limit(mut self, rows: usize) -> Self {
            self.query.limit = Some(rows);
            self
        }

        /// Asks for the page that another page's `next()` or `prev()` names.
        pub fn page(mut self, cursor: impl Into<$crate::model::Cursor>) -> Self {
            self.query.cursor = Some(cursor.into());
            self
        }

        /// Whether the page has a `total()`. Default: on for entities, off for the raw API.
        pub fn count(mut self, count: bool) -> Self {
            self.query.count = count;
            self
        }

        /// Which optional fields the rows carry. Those left out read as unset. Default: all.
        pub fn include(mut self, include: $crate::model::Include) -> Self {
            self.query.include = include;
            self
        }

        /// Replaces [`Config::timeout`](crate::Config::timeout) for this call.
        pub fn timeout(mut self, timeout: std::time::Duration) -> Self {
            self.query.timeout = Some(timeout);
            self
        }
    };
}

pub(super) use query_setters;
