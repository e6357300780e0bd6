//! Counts the replies in the threads of a timeline's messages. All threads share each read.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use super::super::position::{Lookup, OwnPosition};
use crate::{
    conventions::references::{thread_id, thread_parent},
    live::{
        engine::{Context, Effect, Follower, Part},
        followers::{
            conversations::{
                preview::{Preview, ReadPosition},
                rules::Rules,
            },
            window::BEGINNING,
        },
    },
    model::{ChannelId, Timetoken},
    store::{Cache, CachedPreview},
};

/// Each is a channel to subscribe to, and anyone can mark every message as having a thread.
const MOST_FOLLOWED: usize = 100;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct ReplyCount {
    pub(crate) all: usize,
    pub(crate) unread: usize,
    pub(crate) is_inexact: bool,
}

enum Thread {
    Followed(Box<(Preview, OwnPosition)>),
    /// It has given way to threads that were listed later.
    SetAside(ReplyCount),
}

pub(super) struct Replies {
    channel: ChannelId,
    rules: Arc<dyn Rules>,
    bystander: Arc<dyn Rules>,
    cache: Option<Arc<dyn Cache>>,
    /// By the message that each hangs on.
    threads: BTreeMap<Timetoken, Thread>,
    /// In the order in which they were listed.
    followed: VecDeque<Timetoken>,
}

fn parts(thread: ChannelId) -> [Part; 2] {
    [Part::Messages(thread.clone()), Part::Position(thread)]
}

impl Replies {
    pub(super) fn new(
        channel: ChannelId,
        rules: Arc<dyn Rules>,
        bystander: Arc<dyn Rules>,
        cache: Option<Arc<dyn Cache>>,
    ) -> Self {
        let (threads, followed) = Default::default();
        Self { channel, rules, bystander, cache, threads, followed }
    }

    pub(super) fn count(&self, message: Timetoken) -> ReplyCount {
        let (preview, position) = match self.threads.get(&message) {
            None => return ReplyCount::default(),
            Some(Thread::SetAside(last)) => return ReplyCount { is_inexact: true, ..*last },
            Some(Thread::Followed(parts)) => &**parts,
        };
        let after = position.unread_after();
        let is_unread = |at| after.is_some_and(|after| at > after);
        let me = self.rules.me().as_str();
        let unread = preview.unread_sends().filter(|(at, by)| is_unread(*at) && *by != Some(me));
        ReplyCount {
            all: preview.unread_count(),
            unread: unread.count(),
            is_inexact: !preview.is_exact() || position.lookup != Lookup::Found,
        }
    }

    /// Gives the message whose thread has been set aside for this one, if any.
    pub(super) fn set(
        &mut self,
        message: Timetoken,
        has_thread: bool,
        context: &mut Context,
    ) -> Option<Timetoken> {
        if has_thread == self.threads.contains_key(&message) {
            return None;
        }
        if !has_thread {
            self.stop(message, context);
            self.threads.remove(&message);
            return None;
        }
        let thread = thread_id(&self.channel, message);
        if thread_parent(&self.channel).is_some() || thread.check_writable().is_err() {
            return None;
        }
        // To a bystander who has read nothing, every reply is unread.
        let nothing_read = ReadPosition { after: BEGINNING, stored_after: BEGINNING };
        let cached = CachedPreview::default();
        let preview = Preview::new(
            thread.clone(),
            self.bystander.clone(),
            nothing_read,
            &cached,
            self.cache.clone(),
        );
        let position = OwnPosition::new(thread.clone(), self.rules.clone());
        self.threads.insert(message, Thread::Followed((preview, position).into()));
        self.followed.push_back(message);
        context.effects.extend(parts(thread).map(Effect::AddPart));

        let oldest = *self.followed.front().filter(|_| self.followed.len() > MOST_FOLLOWED)?;
        self.stop(oldest, context);
        self.threads.insert(oldest, Thread::SetAside(self.count(oldest)));
        Some(oldest)
    }

    fn stop(&mut self, message: Timetoken, context: &mut Context) {
        self.followed.retain(|other| *other != message);
        context.effects.extend(parts(thread_id(&self.channel, message)).map(Effect::RemovePart));
    }

    pub(super) fn part(&mut self, part: &Part) -> Option<&mut dyn Follower> {
        let Thread::Followed(parts) = self.threads.get_mut(&parent_of(part)?)? else { return None };
        Some(if matches!(part, Part::Messages(_)) { &mut parts.0 } else { &mut parts.1 })
    }
}

/// The message whose thread this part follows.
pub(super) fn parent_of(part: &Part) -> Option<Timetoken> {
    let (Part::Messages(thread) | Part::Position(thread)) = part else { return None };
    Some(thread_parent(thread)?.1)
}
