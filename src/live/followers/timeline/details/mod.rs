//! What a screen shows around each message. Parts follow it, so that it never delays the text.

mod authors;
mod readers;
mod replies;

use std::{
    mem,
    sync::{Arc, atomic::AtomicBool},
};

pub(crate) use self::replies::ReplyCount;
use self::{authors::Authors, readers::Readers, replies::Replies};
use crate::{
    conventions::references::root_channel,
    live::{
        engine::{Context, Effect, Follower, Part},
        followers::{
            conversations::rules::Rules,
            window::{END, PostChange, Window},
        },
    },
    model::{ActionKind, ChannelId, Post, Timetoken, UserData, UserId},
    store::{Cache, CacheNote},
};

/// So many authors are remembered whose messages are no longer listed.
const SPARE_AUTHORS: usize = 500;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Details {
    pub(crate) author: Option<UserData>,
    pub(crate) is_first_unread: bool,
    pub(crate) seen_by: Vec<UserId>,
    pub(crate) is_seen_by_exact: bool,
    pub(crate) replies: ReplyCount,
}

#[derive(Clone)]
pub(crate) struct DetailSettings {
    /// The rules of a user who has written nothing.
    pub(crate) bystander: Arc<dyn Rules>,
    /// What the client has learnt of the keyset.
    pub(crate) lists_no_users: Arc<AtomicBool>,
    pub(crate) cached_authors: Vec<UserData>,
}

pub(super) struct Detailer {
    rules: Arc<dyn Rules>,
    cache: Option<Arc<dyn Cache>>,
    authors: Authors,
    readers: Readers,
    replies: Replies,
    /// Messages after this came while the user was looking.
    opened_at: Timetoken,
    first_unread: Option<Timetoken>,
    /// As the reader was last told: [`Readers::known_after`], and the window's end.
    told: (Timetoken, Timetoken),
}

impl Detailer {
    pub(super) fn new(
        channel: &ChannelId,
        rules: Arc<dyn Rules>,
        cache: Option<Arc<dyn Cache>>,
        settings: DetailSettings,
    ) -> Self {
        let DetailSettings { bystander, lists_no_users, cached_authors } = settings;
        Self {
            authors: Authors::new(root_channel(channel), lists_no_users, cached_authors),
            readers: Readers::new(channel.clone(), rules.clone()),
            replies: Replies::new(channel.clone(), rules.clone(), bystander, cache.clone()),
            rules,
            cache,
            opened_at: END,
            first_unread: None,
            told: (END, END),
        }
    }

    pub(super) const PARTS: [Part; 2] = [Part::Authors, Part::Readers];

    pub(super) fn part(&mut self, part: &Part) -> Option<&mut dyn Follower> {
        match part {
            Part::Authors => Some(&mut self.authors),
            Part::Readers => Some(&mut self.readers),
            _ => self.replies.part(part),
        }
    }

    pub(super) fn on_opened(&mut self, time: Timetoken) {
        self.opened_at = time;
    }

    pub(super) fn of(&self, post: &Post, window: &Window) -> Details {
        let at = post.timetoken;
        let is_shown = self.rules.is_shown(post);
        let seen_by = is_shown.then(|| {
            let next = window.posts(at.next()..).find(|next| self.rules.is_shown(next));
            self.readers.within(at..next.map_or(window.end(), |next| next.timetoken))
        });
        Details {
            author: post.publisher.as_ref().and_then(|user| self.authors.get(user)),
            is_first_unread: self.first_unread == Some(at),
            seen_by: seen_by.unwrap_or_default(),
            is_seen_by_exact: at > self.readers.known_after(),
            replies: self.replies.count(at),
        }
    }

    /// Follows what the change brings, and adds the other rows that it alters to `touched`.
    pub(super) fn on_change(
        &mut self,
        change: &PostChange,
        window: &Window,
        touched: &mut Vec<Timetoken>,
        context: &mut Context,
    ) {
        let Some(post) = change.post() else { return };
        let is_listed = change.after.is_some() && !self.rules.mutes().hides(post);
        if let Some(author) = post.publisher.as_ref().filter(|_| is_listed)
            && self.authors.follow(author, context)
        {
            context.effects.push(Effect::Revisit(Part::Authors));
        }
        let has_thread = is_listed
            && post.actions.iter().any(|action| action.kind == ActionKind::Thread)
            && !self.rules.is_deleted(post);
        touched.extend(self.replies.set(post.timetoken, has_thread, context));
        touched.extend(self.row_at(post.timetoken.previous(), window));
    }

    /// Adds the rows whose details have changed in any other way to `touched`.
    pub(super) fn settle(
        &mut self,
        stepped: Option<&Part>,
        bookmark: Option<Timetoken>,
        window: &Window,
        touched: &mut Vec<Timetoken>,
    ) {
        touched.extend(stepped.and_then(replies::parent_of));
        let first_unread = self.find_first_unread(bookmark, window);
        if first_unread != self.first_unread {
            touched.extend(mem::replace(&mut self.first_unread, first_unread));
            touched.extend(first_unread);
        }

        let mut moved = self.readers.take_moved();
        let (known_after, end) =
            mem::replace(&mut self.told, (self.readers.known_after(), window.end()));
        moved.extend((end != window.end()).then_some(END));
        touched.extend(moved.into_iter().filter_map(|position| self.row_at(position, window)));
        if known_after != self.readers.known_after() {
            touched.extend(window.posts(..).map(|post| post.timetoken));
        }

        let changed = self.authors.take_changed();
        if !changed.is_empty() {
            let is_theirs =
                |post: &&Arc<Post>| post.publisher.as_ref().is_some_and(|it| changed.contains(it));
            touched.extend(window.posts(..).filter(is_theirs).map(|post| post.timetoken));
            if let Some(cache) = &self.cache {
                let users = changed.iter().filter_map(|user| self.authors.get(user)).collect();
                cache.note(CacheNote::Authors(root_channel(&window.channel), users));
            }
        }
        if self.authors.len() > window.len() + SPARE_AUTHORS {
            self.authors
                .keep_only(&window.posts(..).filter_map(|it| it.publisher.as_ref()).collect());
        }
    }

    /// If the window begins after the bookmark, the first unread message may lie before it.
    fn find_first_unread(&self, bookmark: Option<Timetoken>, window: &Window) -> Option<Timetoken> {
        let since = Some(bookmark?.next()).filter(|since| window.start() <= *since)?;
        let mut earlier = window.posts(since..).take_while(|post| post.timetoken <= self.opened_at);
        earlier.find(|post| self.rules.is_news(post)).map(|post| post.timetoken)
    }

    /// The row that shows the readers who are at `position`.
    fn row_at(&self, position: Timetoken, window: &Window) -> Option<Timetoken> {
        window.posts(..=position).rfind(|post| self.rules.is_shown(post)).map(|post| post.timetoken)
    }
}
