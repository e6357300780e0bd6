//! One conversation: its membership, its preview and its peer.

use std::sync::Arc;

use super::{
    hindrance::Hindrance,
    peer::Peer,
    preview::{Preview, ReadPosition},
    rules::Rules,
};
use crate::{
    live::{engine::Follower, followers::window::BEGINNING},
    model::{ChannelId, Entry, Post, Timetoken, UserData},
    store::CachedPreview,
};

/// What the reader is shown.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Summary {
    pub(crate) membership: Entry,
    pub(crate) peer: Option<UserData>,
    pub(crate) last_message: Option<Arc<Post>>,
    pub(crate) unread: usize,
    pub(crate) has_mention: bool,
    pub(crate) is_exact: bool,
    pub(crate) is_refused: bool,
    pub(crate) activity: Timetoken,
}

pub(crate) struct ConversationRow {
    membership: Entry,
    pub(crate) preview: Preview,
    pub(crate) peer: Option<Peer>,
    /// The latest read position seen. A device that was behind can write an earlier one.
    furthest_position: Option<Timetoken>,
    unsent_position: Option<Timetoken>,
    /// Its key in the list's ranking.
    pub(crate) activity: Timetoken,
    pub(crate) shown: Option<Summary>,
}

impl ConversationRow {
    pub(crate) fn new(membership: Entry, rules: &Arc<dyn Rules>, cached: &CachedPreview) -> Self {
        let after = rules.unread_after(&membership);
        let position = ReadPosition { after, stored_after: after };
        let channel = ChannelId(membership.id.clone());
        Self {
            preview: Preview::new(channel, rules.clone(), position, cached),
            peer: None,
            furthest_position: rules.read_position(&membership),
            unsent_position: None,
            activity: BEGINNING,
            shown: None,
            membership,
        }
    }

    pub(crate) fn set_membership(&mut self, membership: Entry, rules: &dyn Rules) {
        self.furthest_position = self.furthest_position.max(rules.read_position(&membership));
        self.membership = membership;
        self.set_unsent_position(self.unsent_position, rules);
    }

    pub(crate) fn set_unsent_position(&mut self, position: Option<Timetoken>, rules: &dyn Rules) {
        self.unsent_position = position;
        let stored_after =
            rules.unread_after(&self.membership).max(self.furthest_position.unwrap_or(BEGINNING));
        let after = stored_after.max(position.unwrap_or(BEGINNING));
        self.preview.set_position(ReadPosition { after, stored_after });
    }

    pub(crate) fn summary(&self, rules: &dyn Rules) -> Summary {
        let since = || rules.unread_after(&self.membership);
        let activity = match self.preview.activity() {
            Some(message) if rules.is_invitation(&self.membership) => message.max(since()),
            message => message.unwrap_or_else(since),
        };
        let is_refused = self.preview.hindrance().is_refusal();
        let last = self.preview.last_message().filter(|_| !is_refused);
        Summary {
            membership: self.membership.clone(),
            peer: self.peer.as_ref().and_then(Peer::user),
            last_message: last.map(|last| rules.mutes().without_their_edits(last.clone())),
            unread: if is_refused { 0 } else { self.preview.unread_count() },
            has_mention: !is_refused && self.preview.has_unread_mention(),
            is_exact: self.preview.is_exact(),
            is_refused,
            activity,
        }
    }

    /// What to keep of it. A refusal that a new token may yet cure leaves the cache as it is.
    pub(crate) fn to_cached(&self, summary: &Summary) -> Option<CachedPreview> {
        match self.preview.hindrance() {
            Hindrance::Refused => None,
            Hindrance::ShutOut => Some(CachedPreview { is_refused: true, ..Default::default() }),
            Hindrance::None | Hindrance::Failing => Some(CachedPreview {
                posts: self.preview.tail(),
                unread: summary.unread,
                has_mention: summary.has_mention,
                peer: summary.peer.clone(),
                is_refused: false,
            }),
        }
    }

    /// Whether `summary` would bring up a message that may have been deleted.
    pub(crate) fn is_risky(&self, summary: &Summary) -> bool {
        let last = |summary: &Summary| summary.last_message.as_ref().map(|last| last.timetoken);
        self.preview.is_last_unchecked()
            && self.shown.as_ref().is_some_and(|shown| last(shown) != last(summary))
    }

    pub(crate) fn is_reading_peer(&self) -> bool {
        self.peer.as_ref().is_some_and(|peer| peer.needs().read.is_some())
    }
}
