//! Text with links, as it is being written.

pub(crate) mod draft;
mod editing;
pub(crate) mod suggestions;
