//! How this client reads messages and the actions on them.

use std::sync::Arc;

use tokio::sync::watch;

use crate::{
    backend_format::Terms,
    config::Config,
    conventions::{
        moderation::MODERATOR,
        wording::{edited_text, own_links, sent_text},
    },
    model::{Action, ActionKind, Error, ErrorKind, Post, Result, RichText, UserId},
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
        self.edits(post).next_back()
    }

    fn edits<'a>(&self, post: &'a Post) -> impl DoubleEndedIterator<Item = &'a Action> {
        post.actions.iter().filter(|action| action.kind == ActionKind::Edit).filter(|edit| {
            if post.text().is_some_and(|text| text.trimmings().is_auto_moderated) {
                edit.user.as_ref().is_some_and(|user| user == MODERATOR)
            } else {
                self.heeds(post, edit)
            }
        })
    }

    /// The text that stands, with its links.
    pub(crate) fn rich_text(&self, post: &Post) -> RichText {
        self.edit(post).map_or_else(|| sent_text(post), |edit| edited_text(post, edit))
    }

    /// The text as it was sent, and after each edit that counts.
    pub(crate) fn wordings<'a>(&'a self, post: &'a Post) -> impl Iterator<Item = RichText> {
        let edits = self.edits(post).map(|edit| edited_text(post, edit));
        std::iter::once(sent_text(post)).chain(edits)
    }

    /// Whether the text that stands has a link to this client's user.
    pub(crate) fn mentions_me(&self, post: &Post) -> bool {
        let did = post.text().is_some_and(|text| text.trimmings().mentions_me);
        self.edit(post).map_or(did, |edit| {
            edit.mentions_me && (did || post.send_key.is_none() || own_links(post, edit).is_some())
        })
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

    /// Under a back end every client has the same rule, so such a change would count nowhere.
    pub(crate) fn check_may_change(&self, post: &Post, user: &UserId) -> Result<()> {
        if self.terms.is_none() || self.trusts(post, user) {
            return Ok(());
        }
        let rule = "only its author and the moderators may edit or delete a message";
        Err(Error::new(ErrorKind::AccessDenied, rule))
    }

    fn heeds(&self, post: &Post, action: &Action) -> bool {
        self.trusted_editors.is_none() && self.terms.is_none()
            || action.user.as_ref().is_some_and(|user| self.trusts(post, user))
    }

    fn trusts(&self, post: &Post, user: &UserId) -> bool {
        post.publisher.as_ref() == Some(user)
            || self.trusted_editors.iter().any(|trusted| trusted.contains(user))
            || self.terms.iter().any(|terms| terms.borrow().moderators.contains(user))
    }
}
