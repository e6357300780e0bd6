//! Text with links, as it is being written.

pub(crate) mod draft;
mod editing;
mod names;
pub(crate) mod saving;
pub(crate) mod suggestions;
