//! Follows the notices on the user's inbox that call them into a thread.
//!
//! Anyone can send one. It only says where to look, and the message that it names is the proof.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::Arc,
};

use crate::{
    conventions::references::thread_parent,
    host::Instant,
    live::{
        engine::{
            Context, Depth, Effect, Follower, Found, Input, Interest, Needs, Notice, Read, Want,
        },
        followers::{
            rereads::{ALL, Rereads},
            window::BEGINNING,
        },
    },
    model::{Body, ChannelId, Event, Payload, Post, Timetoken, UserId},
    rest::messaging::{HISTORY_LAG, SHORT_PAGE, Span, Stretch},
    store::Mutes,
};

/// How many are read, and how many of each sender's are kept.
const MOST_READ: usize = 100;
/// Of all senders together.
const MOST_KEPT: usize = 1000;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Summons {
    pub(crate) thread: ChannelId,
    /// The reply that mentions the user. Without one, the thread hangs on a message of theirs.
    pub(crate) mention: Option<Timetoken>,
    pub(crate) sender: Option<UserId>,
    pub(crate) sent_at: Timetoken,
}

impl Summons {
    /// Leaving the thread after this answers it. Any reply can announce a thread once more, so that
    /// dates from the message that it hangs on.
    pub(crate) fn called_at(&self) -> Timetoken {
        let parent = thread_parent(&self.thread).filter(|_| self.mention.is_none());
        parent.map_or(self.sent_at, |(_, message)| message)
    }

    fn read(notice: &Post) -> Option<Self> {
        let (thread, mention) = match &notice.payload {
            Payload::Mention { channel, message } => (channel, Some(*message)),
            Payload::ThreadBegun(thread) => (thread, None),
            _ => return None,
        };
        let (_, parent) = thread_parent(thread)?;
        // No reading would ever get past a message that lies in the future.
        let is_past = mention.unwrap_or(parent) <= notice.timetoken.plus(HISTORY_LAG);
        (is_past && thread.check_writable().is_ok()).then(|| Self {
            thread: thread.clone(),
            mention,
            sender: notice.publisher.clone(),
            sent_at: notice.timetoken,
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    Unread,
    /// The page that the inbox shares with the conversations has been read.
    Read,
    /// That page was full, so what lies between these times is still to be read.
    Cut {
        since: Timetoken,
        before: Timetoken,
    },
    /// The inbox's history is refused. What is heard still counts.
    OutOfReach,
}

pub(super) struct Summonses {
    inbox: ChannelId,
    mutes: Arc<Mutes>,
    by_time: BTreeMap<Timetoken, Summons>,
    phase: Phase,
    pages: Rereads,
    /// Pages have shown everything up to here.
    read_to: Timetoken,
    changed: BTreeSet<ChannelId>,
}

impl Summonses {
    pub(super) fn new(me: &UserId, mutes: Arc<Mutes>) -> Self {
        Self {
            inbox: me.inbox(),
            mutes,
            by_time: BTreeMap::new(),
            phase: Phase::Unread,
            pages: Rereads::of_history(),
            read_to: BEGINNING,
            changed: BTreeSet::new(),
        }
    }

    /// Oldest first, without those of muted users.
    pub(super) fn to<'a>(&'a self, thread: &'a ChannelId) -> impl Iterator<Item = &'a Summons> {
        self.by_time.values().filter(move |summons| {
            summons.thread == *thread && !self.mutes.contains(summons.sender.as_ref())
        })
    }

    pub(super) fn threads(&self) -> impl Iterator<Item = &ChannelId> {
        self.by_time.values().map(|summons| &summons.thread)
    }

    pub(super) fn take_changed(&mut self) -> BTreeSet<ChannelId> {
        mem::take(&mut self.changed)
    }

    pub(super) fn is_busy(&self) -> bool {
        matches!(self.phase, Phase::Unread | Phase::Cut { .. })
    }

    fn note(&mut self, notice: &Post) {
        let Some(summons) = Summons::read(notice) else { return };
        if self.by_time.contains_key(&summons.sent_at) {
            return;
        }
        self.changed.insert(summons.thread.clone());
        let sender = summons.sender.clone();
        self.by_time.insert(summons.sent_at, summons);
        // A flood costs its sender's own notices first.
        let theirs = || self.by_time.values().filter(|other| other.sender == sender);
        let excess = match theirs().nth(MOST_READ) {
            Some(_) => theirs().next(),
            None => self.by_time.values().next().filter(|_| self.by_time.len() > MOST_KEPT),
        };
        let dropped = excess.map(|oldest| oldest.sent_at).and_then(|at| self.by_time.remove(&at));
        self.changed.extend(dropped.map(|summons| summons.thread));
    }

    fn on_page(&mut self, settled: Timetoken, page: &Stretch) {
        page.posts.iter().for_each(|notice| self.note(notice));
        let since = mem::replace(&mut self.read_to, settled).next();
        self.phase = match (self.phase, page.cut_at.filter(|cut_at| *cut_at > since)) {
            (Phase::Cut { since, before }, cut_at) => {
                Phase::Cut { since, before: cut_at.unwrap_or(before) }
            }
            (_, Some(before)) => Phase::Cut { since, before },
            (_, None) => Phase::Read,
        };
    }
}

impl Follower for Summonses {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.inbox.clone()])
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        self.pages.step(input, context.now);
        match input {
            Input::Covered { .. } => self.pages.twice(ALL, context.now),
            Input::Reread if self.phase != Phase::Unread => self.pages.now(ALL),
            Input::Event(Event { body: Body::Message(notice), .. }) => self.note(notice),
            Input::Notice(Notice::Mutes) => {
                self.changed.extend(self.by_time.values().map(|summons| summons.thread.clone()));
            }
            Input::Found(_, Found::Latest { began, pages }) => {
                let nothing = Stretch::default();
                self.on_page(began.settled(), pages.get(&self.inbox).unwrap_or(&nothing));
            }
            Input::Found(_, Found::History { stretch, .. }) => {
                stretch.posts.iter().for_each(|notice| self.note(notice));
                self.phase = Phase::Read;
            }
            Input::ReadFailed(error) if error.is_transient() => {
                context.effects.push(Effect::FailOpening(error.clone()));
            }
            Input::ReadFailed(error) if error.awaits_token() => self.phase = Phase::OutOfReach,
            Input::ReadFailed(_) => {
                (self.pages, self.phase) = (Rereads::of_history(), Phase::OutOfReach);
            }
            _ => {}
        }
    }

    fn needs(&self) -> Needs {
        let depth = if self.read_to == BEGINNING { Depth::Page } else { Depth::News };
        let read = match self.phase {
            _ if self.pages.is_due() => Some(Want::Latest(self.inbox.clone(), depth)),
            Phase::Cut { .. } => Some(Want::Own),
            _ => None,
        };
        Needs { read, timer: self.pages.timer(), is_loading: false }
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        if self.pages.is_due() {
            self.pages.begin_shared(now);
            let since = if self.read_to == BEGINNING { BEGINNING } else { self.read_to.next() };
            return Some(Read::Latest([self.inbox.clone()].into(), since, SHORT_PAGE));
        }
        let Phase::Cut { since, before } = self.phase else { return None };
        Some(Read::History(Span {
            since: Some(since),
            before: Some(before),
            wanted: |notice| Summons::read(notice).is_some(),
            muted: self.mutes.all(),
            ..Span::plain(self.inbox.clone(), MOST_READ)
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::conventions::references::thread_id;

    fn thread(parent: u64) -> ChannelId {
        thread_id(&"room".into(), Timetoken(parent))
    }

    fn notice(at: u64, sender: &str, parent: u64) -> Post {
        Post::new(Timetoken(at), Some(sender.into()), Payload::ThreadBegun(thread(parent)))
    }

    #[test]
    fn a_flood_crowds_out_only_its_senders_notices() {
        let mut summonses = Summonses::new(&"me".into(), Arc::default());
        summonses.note(&notice(5, "friend", 1));
        (10..2000).for_each(|at| summonses.note(&notice(at, "eve", 2)));
        assert_eq!(summonses.to(&thread(1)).count(), 1);
        assert_eq!(summonses.to(&thread(2)).count(), MOST_READ);
    }

    #[test]
    fn a_full_page_leaves_the_rest_to_be_read_until_it_is() {
        let mut summonses = Summonses::new(&"me".into(), Arc::default());
        let cut_at = |at| Stretch { posts: Vec::new(), cut_at: Some(Timetoken(at)) };
        summonses.on_page(Timetoken(90), &cut_at(50));
        summonses.on_page(Timetoken(95), &cut_at(60));
        assert_eq!(summonses.phase, Phase::Cut { since: Timetoken(1), before: Timetoken(50) });
        summonses.phase = Phase::Read;
        summonses.on_page(Timetoken(99), &cut_at(70));
        assert!(!summonses.is_busy());
    }
}
