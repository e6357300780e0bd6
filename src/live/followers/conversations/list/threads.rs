//! Decides which threads have a row.
//!
//! A list of threads has one for each that the user follows. A list of conversations has a *hidden*
//! one for each that may hold an unread mention, and shows only the flag, on the parent's row.

use std::collections::{BTreeMap, BTreeSet};

use super::ConversationList;
use crate::{
    conventions::references::{THREAD_DELETED, root_channel, thread_parent},
    live::{
        engine::{Context, Effect, Part},
        followers::conversations::options::Scope,
    },
    model::{ChannelId, Entry, Field, Map, Recent, Switch, Timetoken},
};

#[derive(Default)]
pub(super) struct Threads {
    /// The user's memberships of threads, by the channel that each hangs on.
    memberships: Map<ChannelId, BTreeMap<ChannelId, Entry>>,
    /// A thread counts only while the user is in its conversation.
    conversations: BTreeSet<ChannelId>,
    /// Those whose place is to be decided again.
    pub(super) touched: BTreeSet<ChannelId>,
    /// The summonses that have been passed on or needed no answer, by their time.
    answered: Recent<Timetoken>,
}

impl Threads {
    pub(super) fn set_membership(&mut self, thread: ChannelId, membership: Option<Entry>) {
        let parent = root_channel(&thread);
        let siblings = self.memberships.entry(parent.clone()).or_default();
        match membership {
            Some(membership) => siblings.insert(thread.clone(), membership),
            None => siblings.remove(&thread),
        };
        if siblings.is_empty() {
            self.memberships.remove(&parent);
        }
        self.touched.insert(thread);
    }

    pub(super) fn of(&self, channel: &ChannelId) -> impl Iterator<Item = &ChannelId> {
        self.memberships.get(channel).into_iter().flat_map(BTreeMap::keys)
    }
}

impl ConversationList {
    pub(super) fn is_hidden(&self, channel: &ChannelId) -> bool {
        self.options.scope == Scope::Conversations && thread_parent(channel).is_some()
    }

    pub(super) fn set_in_conversation(&mut self, channel: &ChannelId, is_in: bool) {
        let conversations = &mut self.threads.conversations;
        if if is_in { conversations.insert(channel.clone()) } else { conversations.remove(channel) }
        {
            let summoned = self.summonses.threads().filter(|id| root_channel(id) == *channel);
            let threads: Vec<_> = self.threads.of(channel).chain(summoned).cloned().collect();
            self.threads.touched.extend(threads);
        }
    }

    pub(super) fn place_threads(&mut self, context: &mut Context) {
        while let Some(thread) = self.threads.touched.pop_first() {
            self.place_thread(&thread, context);
        }
    }

    fn place_thread(&mut self, thread: &ChannelId, context: &mut Context) {
        let parent = root_channel(thread);
        let is_in = self.threads.conversations.contains(&parent);
        let membership = self.threads.memberships.get(&parent).and_then(|all| all.get(thread));
        let membership = membership.filter(|_| is_in).cloned();
        if is_in {
            self.answer_summonses(thread, membership.is_some());
        }
        let mention = self.summonses.to(thread).filter_map(|summons| summons.mention).max();
        let had_mention = match self.rows.get(thread) {
            Some(row) => row.has_shown_mention(),
            None => self.cached.iter().filter_map(|all| all.get(thread)).any(|it| it.has_mention),
        };
        let membership = membership.filter(|membership| {
            !self.is_hidden(thread)
                || had_mention
                || mention > Some(self.rules.unread_after(membership))
        });
        // One that is deleted is listened to as well, since it can come back.
        context.effects.push(Effect::Listen(thread.clone(), membership.is_some()));
        let exists = |membership: &Entry| {
            let side = membership.side.as_ref();
            side.is_some_and(|thread| thread.text(Field::Status) != Some(THREAD_DELETED))
        };
        match membership.filter(exists) {
            Some(membership) => self.put(membership, mention, context),
            None => self.remove(thread, context),
        }
        if self.is_hidden(thread) {
            self.refresh(&parent, true, context);
        }
    }

    /// Asks for a membership, once for each summons.
    fn answer_summonses(&mut self, thread: &ChannelId, is_following: bool) {
        if !self.is_confirmed() {
            return;
        }
        let left_at = self.settings.since(thread, Switch::Unfollowed);
        for summons in self.summonses.to(thread) {
            if self.threads.answered.insert(summons.sent_at, ())
                && !is_following
                && left_at < Some(summons.called_at())
            {
                // One that a flood leaves no room for stays on the inbox, for the next list to open.
                let _ = self.options.summoner.try_send(summons.clone());
            }
        }
    }

    pub(super) fn has_thread_mention(&self, channel: &ChannelId) -> bool {
        self.threads
            .of(channel)
            .any(|id| self.rows.get(id).is_some_and(|row| row.has_shown_mention()))
    }

    /// The list never waits for a hidden row, which is checked only if it would raise the flag.
    pub(super) fn refresh_hidden(&mut self, thread: &ChannelId, context: &mut Context) {
        let Some(row) = self.rows.get_mut(thread) else { return };
        let (summary, had_mention) = (row.summary(&*self.rules), row.has_shown_mention());
        if summary.has_mention && row.preview.could_use_check() {
            row.preview.check();
            context.effects.push(Effect::Revisit(Part::Messages(thread.clone())));
        }
        if summary.has_mention && !had_mention && row.preview.is_busy() {
            return;
        }
        self.threads.touched.extend((summary.has_mention != had_mention).then(|| thread.clone()));
        row.show(summary, self.cache.as_deref().filter(|_| self.cached.is_none()));
    }
}
