//! Merges what is heard and read about a run of messages, and the actions on them.

use std::{
    ops::{Range, RangeBounds},
    sync::Arc,
    time::Duration,
};

use smol_str::SmolStr;

use super::{overlay::Overlay, posts::Posts, rereads::Rereads};
use crate::{
    host::Instant,
    live::engine::{Input, Notice, OwnWrite},
    model::{
        Action, Body, ChannelId, Event, Intent, Map, Post, Recent, RecentActions, Repeats,
        SendState, Timetoken, UserId,
    },
    rest::messaging::{HISTORY_LAG, Moment, Span, Stretch},
    store::Mutes,
    unsent::Unsent,
};

pub(crate) const BEGINNING: Timetoken = Timetoken(0);
pub(crate) const END: Timetoken = Timetoken(u64::MAX);
/// Anyone can add actions to messages that do not exist, and each would otherwise cost a read.
const STRAY_PAUSE: Duration = Duration::from_secs(1);

/// A message as its reader last saw it, and as it is now.
pub(crate) struct PostChange {
    pub(crate) before: Option<Arc<Post>>,
    pub(crate) after: Option<Arc<Post>>,
}

impl PostChange {
    pub(crate) fn post(&self) -> Option<&Post> {
        self.after.as_deref().or(self.before.as_deref())
    }
}

pub(crate) struct Window {
    pub(crate) channel: ChannelId,
    /// As they are shown, with the queued changes.
    posts: Posts,
    overlay: Overlay,
    /// The lower bound. Every message from here on is held, or will be.
    start: Timetoken,
    /// The upper bound, exclusive. It is [`END`] while the window takes new messages.
    end: Timetoken,
    /// What muted users sent is held too, so that unmuting them takes no read.
    pub(crate) mutes: Arc<Mutes>,
    /// The oldest and newest message of each muted user that has been dropped for want of room.
    crowded_out: Map<UserId, (Timetoken, Timetoken)>,
    /// Until then, an action on a message that is not held causes no read at once.
    strays_wait_until: Option<Instant>,
    /// Of each send, the earliest copy is held.
    repeats: Repeats,
    /// When the latest read with actions began.
    last_read: Option<Moment>,
    actions: RecentActions<Timetoken>,
    /// The messages that this client has erased. History may show them a little longer.
    erased: Recent<Timetoken>,
    pub(crate) rereads: Rereads,
    /// What each change since the reader was last told has replaced.
    untold: Vec<(Timetoken, Option<Arc<Post>>)>,
}

impl Window {
    pub(crate) fn new(channel: ChannelId, mutes: Arc<Mutes>) -> Self {
        Self {
            channel,
            mutes,
            crowded_out: Map::default(),
            strays_wait_until: None,
            repeats: Repeats::unbounded(),
            posts: Posts::default(),
            overlay: Overlay::default(),
            start: BEGINNING,
            end: END,
            last_read: None,
            actions: RecentActions::new(),
            erased: Recent::default(),
            rereads: Rereads::of_history(),
            untold: Vec::new(),
        }
    }

    /// Begins at a message that the reader holds already.
    pub(crate) fn starting_with(
        channel: ChannelId,
        mutes: Arc<Mutes>,
        mut post: Arc<Post>,
    ) -> Self {
        if post.actions.last().is_some_and(Action::is_pending) {
            Arc::make_mut(&mut post).actions.retain(|action| !action.is_pending());
        }
        let mut window = Self { start: post.timetoken, ..Self::new(channel, mutes) };
        for action in &post.actions {
            window.actions.note(true, action, action.timetoken);
        }
        window.posts.insert(post);
        window
    }

    pub(crate) fn start(&self) -> Timetoken {
        self.start
    }

    /// Drops the messages before `start`.
    pub(crate) fn set_start(&mut self, start: Timetoken) {
        (self.start, self.end) = (start, self.end.max(start));
        while let Some(dropped) = self.posts.oldest().filter(|oldest| *oldest < start) {
            self.put(dropped, None);
        }
    }

    pub(crate) fn end(&self) -> Timetoken {
        self.end
    }

    pub(crate) fn is_live(&self) -> bool {
        self.end == END
    }

    /// Drops the messages from `end` on.
    pub(crate) fn set_end(&mut self, end: Timetoken) {
        (self.start, self.end) = (self.start.min(end), end);
        self.crowded_out.retain(|_, (oldest, newest)| {
            *newest = end.previous().min(*newest);
            *oldest < end
        });
        while let Some(dropped) = self.posts.newest().filter(|newest| *newest >= end) {
            self.put(dropped, None);
        }
    }

    pub(crate) fn spans(&self, message: Timetoken) -> bool {
        (self.start..self.end).contains(&message)
    }

    pub(crate) fn get(&self, message: Timetoken) -> Option<&Arc<Post>> {
        self.posts.get(message)
    }

    /// Whether a message within its bounds may have been dropped for want of room.
    pub(crate) fn has_crowded_out(&self, message: Timetoken) -> bool {
        self.crowded_out.values().any(|(oldest, newest)| (*oldest..=*newest).contains(&message))
    }

    /// Whether it holds a copy of this send.
    pub(crate) fn has_send(&self, key: &SmolStr) -> bool {
        self.repeats.kept(key).is_some()
    }

    /// The newest `count` messages, with their actions.
    pub(crate) fn span(&self, count: usize) -> Span {
        let span = Span::full(self.channel.clone(), count);
        Span { wanted: Post::is_message, muted: self.mutes.all(), ..span }
    }

    /// Oldest first.
    pub(crate) fn posts(
        &self,
        within: impl RangeBounds<Timetoken>,
    ) -> impl DoubleEndedIterator<Item = &Arc<Post>> {
        self.posts.range(within)
    }

    /// As the service has them, without the queued changes.
    pub(crate) fn stored(&self, within: impl RangeBounds<Timetoken>) -> Vec<Arc<Post>> {
        self.posts(within).map(|post| self.overlay.uncover(post).clone()).collect()
    }

    fn get_stored(&self, message: Timetoken) -> Option<&Arc<Post>> {
        Some(self.overlay.uncover(self.posts.get(message)?))
    }

    pub(crate) fn len(&self) -> usize {
        self.posts.len()
    }

    /// Those that are not by muted users, oldest first.
    pub(crate) fn shown(&self) -> impl Iterator<Item = &Arc<Post>> {
        self.posts(..).filter(|post| !self.mutes.hides(post))
    }

    /// Muted users share an allowance of their own, so that they crowd out nobody else.
    pub(crate) fn keep_newest(&mut self, count: usize) {
        let mut excess = self.posts.len().saturating_sub(count);
        let has_mutes = excess > 0 && !self.mutes.is_empty();
        if has_mutes {
            let muted = self.posts(..).filter(|post| self.mutes.hides(post));
            let muted: Vec<_> = muted.cloned().collect();
            excess = excess.saturating_sub(muted.len());
            for post in &muted[..muted.len().saturating_sub(count)] {
                let Some(author) = post.publisher.clone() else { continue };
                let (oldest, newest) = self.crowded_out.entry(author).or_insert((END, BEGINNING));
                (*oldest, *newest) = (post.timetoken.min(*oldest), post.timetoken.max(*newest));
                self.put(post.timetoken, None);
            }
        }
        if excess > 0 {
            let first =
                if has_mutes { self.shown().nth(excess) } else { self.posts(..).nth(excess) };
            self.set_start(first.map_or(self.start, |first| first.timetoken));
        }
    }

    pub(crate) fn keep_oldest(&mut self, count: usize) {
        let first_dropped = self.shown().nth(count).map(|post| post.timetoken);
        self.set_end(first_dropped.unwrap_or(self.end));
    }

    /// A message that was crowded out is a hole once its author is unmuted, so the window ends there.
    fn on_mutes(&mut self) {
        let unmuted = self.crowded_out.extract_if(|user, _| !self.mutes.contains(Some(user)));
        let start = unmuted.map(|(_, (_, newest))| newest.next()).fold(self.start, Ord::max);
        self.set_start(start);
    }

    /// Takes every input of a follower of its channel alone. Returns whether that was news of its messages.
    pub(crate) fn step(&mut self, input: Input, now: Instant) -> bool {
        self.rereads.step(input, now);
        match input {
            Input::Event(Event { body: Body::Message(post), .. }) => self.on_post(post.clone()),
            Input::Event(Event { body: Body::Action { added, action }, .. })
            | Input::Write(_, OwnWrite::Action { added, action, .. }) => {
                self.on_action(*added, action, now);
            }
            Input::Write(_, OwnWrite::Post(_, post)) => self.on_post(post.clone()),
            Input::Write(_, OwnWrite::Erased(_, message)) => {
                self.erased.insert(*message, ());
                self.put(*message, None);
            }
            Input::Notice(Notice::Unsent(unsent, state)) => {
                return self.on_unsent(unsent, *state, now);
            }
            Input::Notice(Notice::Mutes) => {
                self.on_mutes();
                return false;
            }
            _ => return false,
        }
        true
    }

    fn on_unsent(&mut self, unsent: &Arc<Unsent>, state: Option<SendState>, now: Instant) -> bool {
        if !self.overlay.set(unsent, state.is_some_and(|state| state != SendState::Failed)) {
            return false;
        }
        let message =
            unsent.intent().and_then(Intent::message).or_else(|| self.repeats.kept(&unsent.key));
        if let Some(mut post) = message.and_then(|message| self.get_stored(message)).cloned() {
            // If the answer and the event were both lost, nothing else says yet that it is gone.
            if matches!(unsent.intent(), Some(Intent::React { is_on: false, .. }))
                && unsent.was_carried_out()
            {
                let stored = post.clone();
                unsent.lay_over(&mut post);
                if post != stored {
                    self.rereads.later(post.timetoken, now);
                }
            }
            self.put(post.timetoken, Some(post));
        }
        true
    }

    /// Keeps what it holds of a message already.
    pub(crate) fn on_post(&mut self, post: impl Into<Arc<Post>>) {
        let post = post.into();
        let message = post.timetoken;
        if self.posts.get(message).is_some() {
            return;
        }
        self.admit(post);
        // Actions that came before their message wait for a read, which this spares the reader.
        if self.strays_wait_until.is_some() && self.rereads.timer().is_some() {
            let early = self.actions.added_after(BEGINNING).filter(|it| it.message == message);
            early.cloned().collect::<Vec<_>>().iter().for_each(|action| self.apply(true, action));
        }
    }

    /// For an owner that keeps the message elsewhere, and gives it back before the window needs it.
    pub(crate) fn take_out(&mut self, message: Timetoken) {
        self.put(message, None);
    }

    /// Frees the room that messages had before they were taken out.
    pub(crate) fn shrink(&mut self) {
        let room = self.len() * 2;
        self.posts.shrink_to(room);
        self.repeats.shrink_to(room);
        self.untold.shrink_to(2);
    }

    /// Replaces what it holds of the message.
    fn admit(&mut self, post: Arc<Post>) {
        if !self.spans(post.timetoken)
            || self.erased.get(&post.timetoken).is_some()
            || !post.is_message()
        {
            return;
        }
        match self.repeats.offer(&post) {
            kept if kept < post.timetoken => return,
            later if later > post.timetoken => {
                self.put(later, None);
                if !self.repeats.admits(&post) {
                    return;
                }
            }
            _ => {}
        }
        self.put(post.timetoken, Some(post));
    }

    /// What has changed since the last call.
    pub(crate) fn take_changes(&mut self) -> impl Iterator<Item = PostChange> {
        self.untold.sort_by_key(|(timetoken, _)| *timetoken);
        self.untold.dedup_by_key(|(timetoken, _)| *timetoken);
        self.untold.drain(..).filter_map(|(timetoken, before)| {
            let after = self.posts.get(timetoken).cloned();
            (before != after).then_some(PostChange { before, after })
        })
    }

    fn put(&mut self, timetoken: Timetoken, post: Option<Arc<Post>>) {
        let before = if let Some(post) = post {
            self.posts.insert(self.overlay.cover(post))
        } else {
            self.overlay.forget(timetoken);
            self.posts.remove(timetoken).inspect(|removed| self.repeats.forget(removed))
        };
        self.untold.push((timetoken, before));
    }

    fn on_action(&mut self, added: bool, action: &Action, now: Instant) {
        if added && !self.rereads.is_in_flight() {
            self.actions.forget_added_before(action.timetoken.minus(HISTORY_LAG));
        }
        if !self.actions.note(added, action, action.timetoken) || !self.spans(action.message) {
            return;
        }
        let Some(held) = self.get_stored(action.message) else {
            if self.strays_wait_until.is_none_or(|until| until <= now) {
                self.strays_wait_until = Some(now + STRAY_PAUSE);
                self.rereads.now(action.message);
            }
            return self.rereads.later(action.message, now);
        };
        if added
            && !held.actions.contains(action)
            && let Some(read) = self.last_read.filter(|read| action.timetoken <= read.latest)
        {
            // The last read did not show it, so it may be a late copy of one that has been removed.
            if action.timetoken <= read.settled() {
                return self.rereads.now(action.message);
            }
            self.rereads.later(action.message, now);
        }
        self.apply(added, action);
    }

    fn apply(&mut self, added: bool, action: &Action) {
        if let Some(mut post) = self.get_stored(action.message).map(|held| Post::clone(held))
            && post.apply(added, action)
        {
            self.put(action.message, Some(post.into()));
        }
    }

    /// Takes a read with actions. A message within `whole` that it lacks has been erased.
    pub(crate) fn take_in(
        &mut self,
        began: Moment,
        stretch: &Stretch,
        whole: Range<Timetoken>,
        now: Instant,
    ) {
        self.drop_erased(stretch, whole.start..whole.end.min(began.settled()));
        for mut post in stretch.posts.iter().cloned() {
            self.actions.drop_removed(&mut post);
            if let Some(held) = self.posts.get(post.timetoken) {
                // A row keeps its key, whatever a later answer says.
                post.send_key.clone_from(&held.send_key);
            }
            self.admit(post.into());
        }
        self.actions.forget_added_before(began.settled().next());
        for action in self.actions.added_after(began.settled()).cloned().collect::<Vec<_>>() {
            // The read may be too early for it, or its removal was lost. Only a later read can tell.
            let lacks_it = |held: &Arc<Post>| !held.actions.contains(&action);
            if action.timetoken <= began.latest
                && self.get_stored(action.message).is_some_and(lacks_it)
            {
                self.rereads.later(action.message, now);
            }
            self.apply(true, &action);
        }
        self.last_read = Some(began);
    }

    pub(crate) fn drop_erased(&mut self, stretch: &Stretch, within: Range<Timetoken>) {
        let is_stored = |message: &Timetoken| {
            stretch.posts.binary_search_by_key(message, |post| post.timetoken).is_ok()
        };
        let held = self.posts(within).map(|post| post.timetoken);
        for erased in held.filter(|message| !is_stored(message)).collect::<Vec<_>>() {
            self.put(erased, None);
        }
    }
}
