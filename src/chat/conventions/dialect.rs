//! How this client reads messages and the actions on them.

use std::sync::Arc;

use super::{
    is_message, markup,
    moderation::{MODERATOR, REPORT_EVENT, RESTRICTION_EVENT, is_auto_moderated},
};
use crate::{
    config::{Config, chat::ActionNames},
    model::{Action, Post, RichText, UserId},
    store::Mutes,
};

pub(crate) struct Dialect {
    pub(crate) actions: ActionNames,
    pub(crate) mutes: Arc<Mutes>,
    trusted_editors: Option<Vec<UserId>>,
}

impl Dialect {
    pub(crate) fn new(config: &Config, mutes: Mutes) -> Self {
        Self {
            actions: config.chat.actions.clone(),
            mutes: Arc::new(mutes),
            trusted_editors: config.chat.trusted_editors.clone(),
        }
    }

    /// The edit whose text stands.
    pub(crate) fn edit<'a>(&self, post: &'a Post) -> Option<&'a Action> {
        post.actions.iter().filter(|action| action.kind == self.actions.edited).rfind(|edit| {
            if is_auto_moderated(post) {
                edit.user.as_ref().is_some_and(|user| user == MODERATOR)
            } else {
                self.heeds(post, edit)
            }
        })
    }

    /// The text that stands, with its links.
    pub(crate) fn rich_text(&self, post: &Post) -> RichText {
        markup::read_message(post, self.edit(post).map(|edit| edit.value.as_str()))
    }

    /// The deletions that count, earliest first.
    pub(crate) fn deletions<'a>(&self, post: &'a Post) -> impl Iterator<Item = &'a Action> {
        post.actions
            .iter()
            .filter(|action| action.kind == self.actions.deleted && self.heeds(post, action))
    }

    pub(crate) fn is_deleted(&self, post: &Post) -> bool {
        self.deletions(post).next().is_some()
    }

    /// Muting a user hides neither their bans nor their reports.
    pub(crate) fn is_muted(&self, post: &Post) -> bool {
        self.mutes.contains(post.publisher.as_ref())
            && ![RESTRICTION_EVENT, REPORT_EVENT].iter().any(|kind| post.payload["type"] == *kind)
    }

    /// Whether it counts as unread for `reader`, if it lies after their position.
    pub(crate) fn is_news_to(&self, reader: &UserId, post: &Post) -> bool {
        is_message(post)
            && post.publisher.as_ref() != Some(reader)
            && !self.is_deleted(post)
            && !self.is_muted(post)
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
