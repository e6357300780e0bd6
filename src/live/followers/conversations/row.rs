//! One conversation: its membership, its preview and its peer.

use std::sync::Arc;

use super::{
    attention::Rank,
    hindrance::Hindrance,
    peer::Peer,
    preview::{Preview, ReadPosition},
    queued::QueuedMessage,
    rules::Rules,
    settings::Settings,
};
use crate::{
    live::{engine::Follower, followers::window::BEGINNING},
    model::{ChannelId, Entry, Post, Switch, Switches, Timetoken, UserData},
    store::{Cache, CacheNote, CachedPreview},
};

/// What the reader is shown.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Summary {
    pub(crate) membership: Entry,
    pub(crate) draft: Option<Arc<str>>,
    pub(crate) peer: Option<UserData>,
    pub(crate) last_message: Option<Arc<Post>>,
    pub(crate) outgoing: Option<QueuedMessage>,
    pub(crate) unread: usize,
    pub(crate) has_mention: bool,
    pub(crate) is_exact: bool,
    pub(crate) is_refused: bool,
    pub(crate) switches: Switches,
    pub(crate) activity: Timetoken,
}

pub(crate) struct ConversationRow {
    membership: Entry,
    pub(crate) preview: Preview,
    pub(crate) peer: Option<Box<Peer>>,
    /// The latest read position seen. A device that was behind can write an earlier one.
    furthest_position: Option<Timetoken>,
    unsent_position: Option<Timetoken>,
    /// Those that do not depend on the read position.
    switches: Switches,
    marked_unread_at: Option<Timetoken>,
    /// In a thread, the newest reply that a notice says mentions the user.
    pub(crate) noticed_mention: Option<Timetoken>,
    pub(crate) has_thread_mention: bool,
    pub(crate) draft: Option<Arc<str>>,
    /// Its key in the list's ranking.
    pub(crate) rank: Option<Rank>,
    pub(crate) shown: Option<Summary>,
}

impl ConversationRow {
    pub(crate) fn new(
        membership: Entry,
        rules: &Arc<dyn Rules>,
        cached: &CachedPreview,
        cache: Option<Arc<dyn Cache>>,
    ) -> Self {
        let after = rules.unread_after(&membership);
        let position = ReadPosition { after, stored_after: after };
        let channel = ChannelId(membership.id.clone());
        Self {
            preview: Preview::new(channel, rules.clone(), position, cached, cache),
            peer: None,
            furthest_position: rules.read_position(&membership),
            unsent_position: None,
            switches: Switches::default(),
            marked_unread_at: None,
            noticed_mention: None,
            has_thread_mention: false,
            draft: None,
            rank: None,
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

    pub(super) fn take_settings(&mut self, settings: &Settings) {
        let channel = ChannelId(self.membership.id.clone());
        self.switches = settings.switches(&channel);
        self.marked_unread_at = settings.since(&channel, Switch::MarkedUnread);
    }

    /// A device that knows nothing of the mark ends it too, by reading a later message.
    fn is_marked_unread(&self) -> bool {
        self.unsent_position.is_none() && self.marked_unread_at > self.furthest_position
    }

    /// Apart from those in its threads.
    fn has_own_mention(&self) -> bool {
        self.preview.has_unread_mention()
            || self.noticed_mention.is_some_and(|reply| self.preview.is_unread_out_of_sight(reply))
    }

    pub(crate) fn has_shown_mention(&self) -> bool {
        self.shown.as_ref().is_some_and(|shown| shown.has_mention)
    }

    pub(crate) fn summary(&self, rules: &dyn Rules) -> Summary {
        let since = || rules.unread_after(&self.membership);
        let activity = match self.preview.activity() {
            Some(message) if rules.is_invitation(&self.membership) => message.max(since()),
            message => message.unwrap_or_else(since),
        };
        let outgoing = self.preview.queued_message().cloned();
        let activity = outgoing.as_ref().map_or(activity, |it| activity.max(it.0.queued_at.into()));
        let switches = self.switches.with(Switch::MarkedUnread, self.is_marked_unread());
        let is_refused = self.preview.hindrance().is_refusal();
        let last = self.preview.last_message().filter(|_| !is_refused);
        Summary {
            membership: self.membership.clone(),
            draft: self.draft.clone(),
            peer: self.peer.as_deref().and_then(Peer::user),
            last_message: last.map(|last| rules.mutes().without_their_edits(last.clone())),
            unread: if is_refused { 0 } else { self.preview.unread_count() },
            has_mention: !is_refused && (self.has_thread_mention || self.has_own_mention()),
            is_exact: self.preview.is_exact(),
            is_refused,
            switches: self.preview.queued.lay_over(switches),
            outgoing,
            activity,
        }
    }

    /// Notes what the reader is shown. Returns whether that has changed.
    pub(crate) fn show(&mut self, summary: Summary, cache: Option<&dyn Cache>) -> bool {
        if self.shown.as_ref() == Some(&summary) {
            return false;
        }
        if let Some(cache) = cache.filter(|_| self.shown.is_some())
            && let Some(preview) = self.to_cached(&summary)
        {
            cache.note(CacheNote::Preview(ChannelId(self.membership.id.clone()), Some(preview)));
        }
        self.shown = Some(summary);
        true
    }

    /// What to keep of it. A refusal that a new token may yet cure leaves the cache as it is.
    fn to_cached(&self, summary: &Summary) -> Option<CachedPreview> {
        match self.preview.hindrance() {
            Hindrance::Refused => None,
            Hindrance::ShutOut => Some(CachedPreview { is_refused: true, ..Default::default() }),
            Hindrance::None | Hindrance::Failing => Some(CachedPreview {
                posts: self.preview.tail(),
                unread: summary.unread,
                has_mention: self.has_own_mention(),
                peer: summary.peer.clone(),
                is_refused: false,
                is_page_cached: self.preview.is_page_cached(),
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
