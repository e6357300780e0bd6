//! The chat's conventions, as the lists of conversations and of messages ask for them.

use std::sync::Arc;

use crate::{
    chat::{client::dialect::Dialect, members::joining::is_pending},
    conventions::{
        DIRECT, INTERNAL, is_internal_channel,
        read_position::{read_position, unread_after},
    },
    live::followers::conversations::rules::Rules,
    model::{ChannelId, Entry, Field, Post, Timetoken, UserId},
    store::Mutes,
};

pub(crate) struct ListRules {
    pub(crate) me: UserId,
    pub(crate) dialect: Arc<Dialect>,
}

/// Whether a channel with this id can be a conversation, once it has a record.
pub(crate) fn may_be_conversation(id: &str) -> bool {
    !is_internal_channel(id) && ChannelId::from(id).check_not_presence().is_ok()
}

impl Rules for ListRules {
    fn me(&self) -> &UserId {
        &self.me
    }

    fn mutes(&self) -> &Arc<Mutes> {
        &self.dialect.mutes
    }

    fn is_deleted(&self, message: &Post) -> bool {
        self.dialect.is_deleted(message)
    }

    fn is_shown(&self, message: &Post) -> bool {
        !self.dialect.is_deleted(message) && !self.dialect.mutes.hides(message)
    }

    fn is_news(&self, message: &Post) -> bool {
        self.dialect.is_news_to(&self.me, message)
    }

    fn mentions_me(&self, message: &Arc<Post>) -> bool {
        self.dialect.mentions_me(&self.dialect.mutes.without_their_edits(message.clone()))
    }

    fn is_conversation(&self, membership: &Entry) -> bool {
        may_be_conversation(&membership.id)
            && membership
                .side
                .as_ref()
                .is_some_and(|channel| channel.text(Field::Kind) != Some(INTERNAL))
    }

    fn is_invitation(&self, membership: &Entry) -> bool {
        is_pending(membership)
    }

    fn read_position(&self, membership: &Entry) -> Option<Timetoken> {
        read_position(&membership.record)
    }

    fn unread_after(&self, membership: &Entry) -> Timetoken {
        unread_after(&membership.record)
    }

    fn is_direct(&self, membership: &Entry) -> bool {
        membership.side.as_ref().is_some_and(|channel| channel.text(Field::Kind) == Some(DIRECT))
    }
}
