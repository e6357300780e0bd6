//! What the service offers besides conversations: tokens, push and channel groups.

pub(crate) mod groups;
pub(crate) mod muted_pushes;
pub(crate) mod patterns;
pub(crate) mod push;
pub(crate) mod sign_out;
pub(crate) mod tokens;
