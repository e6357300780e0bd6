//! One typed call for each REST route.

pub(crate) mod access;
pub(crate) mod files;
pub(crate) mod messaging;
pub(crate) mod objects;
pub(crate) mod push;
