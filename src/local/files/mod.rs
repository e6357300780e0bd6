//! Files: the service's routes, and the storage host that they point to.

pub(super) mod routes;
pub(super) mod storage;
