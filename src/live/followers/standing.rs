//! How far the service has borne a list out.

/// A list only ever moves down these.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    Empty,
    /// From the cache, or from a read that began before its events were covered.
    Stale,
    Confirmed,
}
