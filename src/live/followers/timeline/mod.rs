//! Follows a run of a channel's messages, as a list that can grow either way.

mod bookmark;
pub(crate) mod details;
mod heard;
mod notes;
mod opening;
mod position;
mod quotes;
mod reading;
mod rows;

use std::{
    collections::VecDeque,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use tokio::sync::oneshot;

pub(crate) use self::opening::Opening;
use self::{
    bookmark::Bookmark,
    details::{DetailSettings, Detailer, Details},
    heard::Heard,
    notes::TimelineNotes,
    reading::InFlight,
    rows::{PostChanges, Rows, Scene},
};
use super::{
    access_notes,
    conversations::rules::Rules,
    rereads::ALL,
    standing::Standing,
    window::{BEGINNING, END, PostChange, Window},
};
use crate::{
    host::Instant,
    live::engine::{Context, Effect, Follower, Input, Interest, Needs, Notice, Part, Read, Want},
    model::{Body, ChannelId, Event, Post, Result, SendState, Timetoken},
    store::{Cache, CachedRun, CachedSequel},
    stream::{Changes, Sender},
    unsent::Unsent,
};

/// One row of a timeline. Its key is the same before and after it is sent.
#[derive(Debug, Clone)]
pub(crate) enum Line {
    Sent(Arc<Post>, Extras),
    Unsent(Arc<Unsent>, SendState),
}

/// What a row shows that its message does not hold.
#[derive(Debug, Clone)]
pub(crate) struct Extras {
    pub(crate) quotes_deleted: bool,
    pub(crate) failed_change: Option<Arc<Unsent>>,
    pub(crate) details: Option<Box<Details>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Way {
    Older,
    Newer,
}

/// Whether there may be messages beyond either end, for the reader to look at under no lock.
#[derive(Default)]
pub(crate) struct Reach([AtomicBool; 2]);

impl Reach {
    pub(crate) fn has(&self, way: Way) -> bool {
        self.0[way as usize].load(Ordering::Relaxed)
    }

    fn follow(&self, window: &Window) {
        self.0[Way::Older as usize].store(window.start() > BEGINNING, Ordering::Relaxed);
        self.0[Way::Newer as usize].store(!window.is_live(), Ordering::Relaxed);
    }
}

#[derive(Clone)]
pub(crate) struct TimelineSettings {
    pub(crate) channel: ChannelId,
    pub(crate) rules: Arc<dyn Rules>,
    pub(crate) opening: Opening,
    pub(crate) first_load: usize,
    /// How many messages it holds before some are dropped.
    pub(crate) capacity: usize,
    pub(crate) shows_unsent: bool,
    pub(crate) cache: Option<Arc<dyn Cache>>,
    /// The read position as far as this device knows it.
    pub(crate) known_position: Option<Timetoken>,
    pub(crate) details: Option<DetailSettings>,
}

impl TimelineSettings {
    pub(crate) fn new(
        channel: ChannelId,
        rules: Arc<dyn Rules>,
        first_load: usize,
        capacity: usize,
    ) -> Self {
        Self {
            channel,
            rules,
            opening: Opening::Newest,
            first_load,
            capacity,
            shows_unsent: false,
            cache: None,
            known_position: None,
            details: None,
        }
    }

    /// How many of the first load follow the place where it opens. The message that it opens at is
    /// always among them, and lies ahead of that place if it is the first unread.
    pub(crate) fn messages_ahead(&self, opens_at_unread: bool) -> usize {
        (self.first_load / 2).max(opens_at_unread.into())
    }
}

pub(crate) struct Timeline {
    settings: TimelineSettings,
    opening: Opening,
    window: Window,
    rows: Rows,
    bookmark: Bookmark,
    /// Set if the window can leave the present.
    heard: Option<Heard>,
    pages: VecDeque<(Way, usize, oneshot::Sender<Result<bool>>)>,
    reach: Arc<Reach>,
    reading: Option<InFlight>,
    notes: Option<TimelineNotes>,
    /// Messages that have yet to be read: from the cache, or behind a flood of other payloads.
    unverified: Vec<Range<Timetoken>>,
    standing: Standing,
}

impl Timeline {
    pub(crate) fn new(mut settings: TimelineSettings, reader: Sender<Changes<Line>>) -> Self {
        settings.capacity = settings.capacity.max(settings.first_load);
        let details = settings.details.take();
        let TimelineSettings { channel, rules, cache, opening, .. } = &settings;
        let bookmark = if details.is_some() || *opening == Opening::Unread {
            Bookmark::seek(
                channel.clone(),
                rules.clone(),
                settings.known_position,
                *opening == Opening::Unread,
            )
        } else {
            Bookmark::Placed(None)
        };
        let detailer =
            details.map(|details| Detailer::new(channel, rules.clone(), cache.clone(), details));
        Self {
            opening: *opening,
            window: Window::new(channel.clone(), rules.mutes().clone()),
            rows: Rows::new(rules.clone(), reader, detailer),
            bookmark,
            heard: (*opening != Opening::Newest).then(Heard::default),
            pages: VecDeque::new(),
            reach: Arc::default(),
            reading: None,
            notes: cache.clone().map(TimelineNotes::new),
            unverified: Vec::new(),
            standing: Standing::Empty,
            settings,
        }
    }

    /// Shows these messages as stale until the first read.
    pub(crate) fn starting_from(mut self, cached: CachedRun, sequel: Option<CachedSequel>) -> Self {
        self.standing = Standing::Stale;
        self.put_older(cached);
        if let Some(sequel) = sequel {
            self.put_newer(sequel);
        }
        self
    }

    /// Where a page would join the window.
    pub(crate) fn edge(&self, way: Way) -> Timetoken {
        match way {
            Way::Older => self.window.start(),
            Way::Newer => self.window.end(),
        }
    }

    /// The most messages that a page may have, given that it must not push out all the others.
    pub(crate) fn largest_page(&self) -> usize {
        if self.heard.is_some() {
            self.settings.capacity.saturating_sub(1).max(1)
        } else {
            usize::MAX
        }
    }

    /// Grows the list backwards with no read. Does nothing unless it still begins at `before`.
    pub(crate) fn extend_older(
        &mut self,
        before: Timetoken,
        cached: CachedRun,
        context: &mut Context,
    ) -> bool {
        if self.window.start() != before {
            return false;
        }
        self.reopen(Opening::Scrolled);
        self.unverified.push(cached.start..before);
        let added = cached.posts.len();
        self.put_older(cached);
        self.make_room_for_older(added);
        self.tell(false, None, context);
        true
    }

    /// Grows the list forwards with no read. Does nothing unless it still ends at `since`.
    pub(crate) fn extend_newer(
        &mut self,
        since: Timetoken,
        cached: CachedSequel,
        context: &mut Context,
    ) -> bool {
        if self.window.end() != since {
            return false;
        }
        self.reopen(Opening::Scrolled);
        self.unverified.push(since..cached.end);
        self.put_newer(cached);
        self.tell(false, None, context);
        true
    }

    fn put_older(&mut self, cached: CachedRun) {
        self.window.set_start(cached.start);
        cached.posts.into_iter().for_each(|post| self.window.on_post(post));
    }

    /// Until the service says more, the newest that the cache has is the present.
    fn put_newer(&mut self, cached: CachedSequel) {
        let is_present = cached.is_newest && self.standing == Standing::Stale;
        self.window.set_end(if is_present { END } else { cached.end });
        cached.posts.into_iter().for_each(|post| self.window.on_post(post));
    }

    pub(crate) fn reach(&self) -> Arc<Reach> {
        self.reach.clone()
    }

    /// Grows the list, and replies whether there may be more messages that way still.
    pub(crate) fn load(&mut self, way: Way, count: usize, reply: oneshot::Sender<Result<bool>>) {
        if self.reach.has(way) {
            self.reopen(Opening::Scrolled);
            self.pages.push_back((way, count.min(self.largest_page()), reply));
        } else {
            let _ = reply.send(Ok(false));
        }
    }

    /// `is_news` says that the cache has yet to hear of the changes.
    fn tell(&mut self, is_news: bool, stepped: Option<&Part>, context: &mut Context) {
        if self.pages.iter().all(|(way, ..)| *way == Way::Newer) {
            self.window.keep_newest(self.settings.capacity);
        } else if self.heard.is_some() {
            self.window.keep_oldest(self.settings.capacity);
        }
        self.unverified.retain_mut(|range| {
            *range = range.start.max(self.window.start())..range.end.min(self.window.end());
            range.start < range.end
        });
        let changed: PostChanges = self.window.take_changes().collect();
        if let Some(notes) = self.notes.as_ref().filter(|_| is_news) {
            for post in changed.iter().filter_map(PostChange::post) {
                notes.on_changed(&self.window, post.timetoken);
            }
        }
        self.tell_of(changed, stepped, context);
    }

    fn tell_of(&mut self, changed: PostChanges, stepped: Option<&Part>, context: &mut Context) {
        self.reach.follow(&self.window);
        let scene = Scene {
            window: &self.window,
            is_stale: self.standing == Standing::Stale,
            is_whole: self.standing == Standing::Confirmed && self.unverified.is_empty(),
            bookmark: self.bookmark.position(),
            stepped,
        };
        self.rows.tell(changed, &scene, context);
    }

    fn on_start(&mut self, context: &mut Context) {
        let channel = &self.settings.channel;
        context.effects.push(Effect::Notify(Notice::Opened(channel.clone())));
        let position = self.bookmark.is_sought().then(|| Part::Position(channel.clone()));
        let details = self.rows.detailer.iter().flat_map(|_| Detailer::PARTS);
        context.effects.extend(position.into_iter().chain(details).map(Effect::AddPart));
        self.tell(false, None, context);
    }

    /// The reader leaves out the muted, so it must see every message again.
    fn on_mutes(&mut self, context: &mut Context) {
        self.tell(false, None, context);
        self.rows.quotes.doubt_all();
        let again =
            |post: &Arc<Post>| PostChange { before: Some(post.clone()), after: Some(post.clone()) };
        self.tell_of(self.window.posts(..).map(again).collect(), None, context);
    }
}

impl Follower for Timeline {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.settings.channel.clone()])
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        if let Some(cache) = &self.settings.cache {
            access_notes::on_input(&**cache, input);
            if let Input::Event(event) = input {
                access_notes::on_event(&**cache, event);
            }
        }
        self.heard.iter_mut().for_each(|heard| heard.step(input));
        self.rows.quotes.step(input);
        let has_touched = matches!(input, Input::Notice(Notice::Unsent(change, state)) if self.rows.on_change(change, *state));
        if self.window.step(input, context.now) || has_touched {
            self.tell(true, None, context);
        }
        match input {
            Input::Start => self.on_start(context),
            Input::Covered { .. } => {
                self.window.rereads.twice(ALL, context.now);
                self.notes.iter_mut().for_each(TimelineNotes::on_loss);
            }
            Input::Reread => self.window.rereads.now(ALL),
            Input::Event(Event { body: Body::Message(_), timetoken, .. }) => {
                self.notes.iter_mut().for_each(|notes| notes.on_heard(&self.window, *timetoken));
            }
            Input::Notice(Notice::Mutes) => self.on_mutes(context),
            Input::Notice(Notice::Unsent(unsent, state)) if unsent.intent().is_none() => {
                // Someone who has just typed is at the present, however much they have missed.
                if self.window.is_live() && !unsent.progress().is_recorded {
                    self.reopen(Opening::Newest);
                }
                let is_sent = state.is_some() && self.window.has_send(&unsent.key);
                if self.settings.shows_unsent && !is_sent {
                    self.rows.on_unsent(unsent, *state, context);
                }
            }
            Input::PartStepped(part) => self.tell(false, Some(part), context),
            Input::Found(_, found) => self.on_read(found, context),
            Input::ReadFailed(error) => {
                for (.., reply) in self.pages.drain(..) {
                    let _ = reply.send(Err(error.clone()));
                }
            }
            _ => {}
        }
    }

    fn needs(&self) -> Needs {
        let is_loading = self.standing != Standing::Confirmed;
        let verifies = !is_loading && !self.unverified.is_empty();
        let reads = self.window.rereads.is_due() || !self.pages.is_empty() || verifies;
        let awaits_bookmark = self.opening == Opening::Unread && self.bookmark.is_sought();
        let read = (reads && !awaits_bookmark).then_some(Want::Own);
        Needs { read, timer: self.window.rereads.timer(), is_loading }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        self.next_read()
    }

    fn part(&mut self, part: &Part) -> Option<&mut dyn Follower> {
        match part {
            Part::Position(channel) if *channel == self.settings.channel => {
                Some(&mut self.bookmark)
            }
            _ => self.rows.detailer.as_mut()?.part(part),
        }
    }
}
