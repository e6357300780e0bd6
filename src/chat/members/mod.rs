//! Member lists, joining, leaving and invitations.

pub(crate) mod bulk;
pub(crate) mod invitations;
pub(crate) mod joining;
pub(crate) mod lists;
pub(crate) mod live;
