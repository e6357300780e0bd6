//! How this client reads the actions on a message.

use super::{DELETED, EDITED, is_message};
use crate::{
    config::Config,
    model::{Action, Post, UserId},
};

#[derive(Debug)]
pub(crate) struct Dialect {
    trusted_editors: Option<Vec<UserId>>,
}

impl Dialect {
    pub(crate) fn new(config: &Config) -> Self {
        Self { trusted_editors: config.trusted_editors.clone() }
    }

    /// The edit whose text stands.
    pub(crate) fn edit<'a>(&self, post: &'a Post) -> Option<&'a Action> {
        post.actions.iter().rfind(|action| action.kind == EDITED && self.heeds(post, action))
    }

    /// The deletions that count, earliest first.
    pub(crate) fn deletions<'a>(&self, post: &'a Post) -> impl Iterator<Item = &'a Action> {
        post.actions.iter().filter(|action| action.kind == DELETED && self.heeds(post, action))
    }

    pub(crate) fn is_deleted(&self, post: &Post) -> bool {
        self.deletions(post).next().is_some()
    }

    /// Whether it counts as unread for `reader`, if it lies after their position.
    pub(crate) fn is_news_to(&self, reader: &UserId, post: &Post) -> bool {
        is_message(post) && post.publisher.as_ref() != Some(reader) && !self.is_deleted(post)
    }

    fn heeds(&self, post: &Post, action: &Action) -> bool {
        self.trusted_editors.as_ref().is_none_or(|trusted| {
            action
                .user
                .as_ref()
                .is_some_and(|user| post.publisher.as_ref() == Some(user) || trusted.contains(user))
        })
    }
}

/// Keyboards differ in whether they add a variation selector to an emoji.
pub(crate) fn is_same_reaction(one: &str, other: &str) -> bool {
    let is_plain = |c: &char| !matches!(c, '\u{fe0e}' | '\u{fe0f}');
    one.chars().filter(is_plain).eq(other.chars().filter(is_plain))
}
