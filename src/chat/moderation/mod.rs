//! Restrictions, reports and mutes.

pub(crate) mod mutes;
pub(crate) mod reports;
pub(crate) mod restrictions;
