//! How this client reads messages and the actions on them.

use std::sync::Arc;

use foldhash::HashSet;
use tokio::sync::watch;

use crate::{
    backend_format::Terms,
    config::Config,
    conventions::{markup, moderation::MODERATOR},
    model::{Action, ActionKind, Post, RichText, Text, UserId},
    store::Mutes,
};

pub(crate) struct Dialect {
    pub(crate) mutes: Arc<Mutes>,
    trusted_editors: Option<Vec<UserId>>,
    /// With a back end, its moderators are trusted too, and nobody else.
    terms: Option<watch::Receiver<Terms>>,
}

impl Dialect {
    pub(crate) fn new(
        config: &Config,
        mutes: Mutes,
        terms: Option<watch::Receiver<Terms>>,
    ) -> Self {
        Self { mutes: Arc::new(mutes), trusted_editors: config.chat.trusted_editors.clone(), terms }
    }

    /// The edit whose text stands.
    pub(crate) fn edit<'a>(&self, post: &'a Post) -> Option<&'a Action> {
        post.actions.iter().filter(|action| action.kind == ActionKind::Edit).rfind(|edit| {
            if post.text().is_some_and(|text| text.trimmings().is_auto_moderated) {
                edit.user.as_ref().is_some_and(|user| user == MODERATOR)
            } else {
                self.heeds(post, edit)
            }
        })
    }

    /// The text that stands, with its links.
    ///
    /// An edit has no payload to list its links in. So one of this crate's messages cannot gain any.
    pub(crate) fn rich_text(&self, post: &Post) -> RichText {
        let sent = post.text().map(Text::rich).unwrap_or_default();
        let Some(edit) = self.edit(post) else { return sent };
        let had: HashSet<_> = sent.links.iter().map(|(_, link)| link).collect();
        markup::read_keeping(&edit.value, |link| post.send_key.is_none() || had.contains(link))
    }

    /// Whether that text has a link to this client's user.
    pub(crate) fn mentions_me(&self, post: &Post) -> bool {
        let did = post.text().is_some_and(|text| text.trimmings().mentions_me);
        self.edit(post).map_or(did, |edit| edit.mentions_me && (did || post.send_key.is_none()))
    }

    /// The deletions that count, earliest first.
    pub(crate) fn deletions<'a>(&self, post: &'a Post) -> impl Iterator<Item = &'a Action> {
        post.actions
            .iter()
            .filter(|action| action.kind == ActionKind::Delete && self.heeds(post, action))
    }

    pub(crate) fn is_deleted(&self, post: &Post) -> bool {
        self.deletions(post).next().is_some()
    }

    /// Whether it counts as unread for `reader`, if it lies after their position.
    pub(crate) fn is_news_to(&self, reader: &UserId, post: &Post) -> bool {
        post.is_message()
            && post.publisher.as_ref() != Some(reader)
            && !self.is_deleted(post)
            && !self.mutes.hides(post)
    }

    fn heeds(&self, post: &Post, action: &Action) -> bool {
        let is_trusted = |user: &UserId| {
            post.publisher.as_ref() == Some(user)
                || self.trusted_editors.iter().any(|trusted| trusted.contains(user))
                || self.terms.iter().any(|terms| terms.borrow().moderators.contains(user))
        };
        self.trusted_editors.is_none() && self.terms.is_none()
            || action.user.as_ref().is_some_and(is_trusted)
    }
}

/// Keyboards differ in whether they add a variation selector to an emoji.
pub(crate) fn plain_reaction(reaction: &str) -> impl Iterator<Item = char> {
    reaction.chars().filter(|c| !matches!(c, '\u{fe0e}' | '\u{fe0f}'))
}

pub(crate) fn is_same_reaction(one: &str, other: &str) -> bool {
    plain_reaction(one).eq(plain_reaction(other))
}
