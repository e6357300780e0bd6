//! Which rows come first, and which of them wait for what.

use std::{cmp::Reverse, collections::BTreeSet};

use super::{peer::Peer, row::ConversationRow};
use crate::model::{ChannelId, Timetoken};

/// The greater comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    pub(crate) is_shown: bool,
    pub(crate) is_starred: bool,
    pub(crate) activity: Timetoken,
}

#[derive(Default)]
pub(crate) struct Attention {
    pub(crate) ranking: BTreeSet<(Reverse<Rank>, ChannelId)>,
    /// So many of the first are checked.
    pub(crate) top: usize,
    pub(crate) visible: Vec<ChannelId>,
    /// Those whose place in the ranking is still to be learnt.
    pub(crate) unplaced: BTreeSet<ChannelId>,
    /// Those that would make a request if they were looked at.
    pub(crate) needy: BTreeSet<ChannelId>,
    pub(crate) awaiting_lookup: BTreeSet<ChannelId>,
    pub(crate) looking_up: BTreeSet<ChannelId>,
    pub(crate) busy: BTreeSet<ChannelId>,
}

impl Attention {
    pub(crate) fn file(&mut self, channel: &ChannelId, row: Option<&ConversationRow>) {
        let peer = row.and_then(|row| row.peer.as_deref());
        let awaits_lookup = peer.is_some_and(Peer::awaits_lookup);
        for (set, is_member) in [
            (&mut self.unplaced, row.is_some_and(|row| row.preview.is_unplaced())),
            (
                &mut self.needy,
                awaits_lookup || row.is_some_and(|row| row.preview.could_use_check()),
            ),
            (&mut self.awaiting_lookup, awaits_lookup),
            (&mut self.looking_up, peer.is_some_and(Peer::is_looking_up)),
            (&mut self.busy, row.is_some_and(|row| row.preview.is_busy())),
        ] {
            if is_member {
                set.insert(channel.clone())
            } else {
                set.remove(channel)
            };
        }
    }

    pub(crate) fn top(&self) -> impl Iterator<Item = &ChannelId> {
        self.ranking.iter().take(self.top).map(|(_, channel)| channel)
    }
}
