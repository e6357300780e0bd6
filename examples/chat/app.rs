//! The app's state, and the `select!` that keeps it current.

use std::{collections::BTreeMap, time::Duration};

use futures::{
    FutureExt, StreamExt,
    stream::{self, BoxStream},
};
use pubnub_chat::{
    ChannelId, Chat, ConnectionState, Faults, LiveList, Membership, Status, Updates,
};
use tokio::time::sleep;

use crate::{
    RETRY_DELAY, Result,
    commands::{self, Context, Outcome},
    composer::Composer,
    queue::Queue,
    room::{PAGE, Room, Scroll},
    unread::{Counter, Counts},
};

const CANNOT_OPEN: &str = "Cannot open the channel";

pub(crate) enum Notice {
    Info(String),
    Error(String),
}

pub(crate) struct App {
    pub(crate) chat: Chat,
    /// My memberships, with invitations last.
    pub(crate) channels: LiveList<Membership>,
    pub(crate) unread: Counts,
    /// `None` while the selected channel loads.
    pub(crate) room: Option<Room>,
    pub(crate) composer: Composer,
    pub(crate) status: Status,
    /// The answer to something that the user did. The next key clears it.
    pub(crate) notice: Option<Notice>,
    /// The failures of background work, each until its retry succeeds.
    pub(crate) troubles: BTreeMap<&'static str, pubnub_chat::Error>,
    pub(crate) show_help: bool,
    /// The embedded server's fault controls.
    pub(crate) link: Option<Faults>,
    pub(crate) link_is_cut: bool,
    pub(crate) quit: bool,
    selected: Option<ChannelId>,
    statuses: Updates<Status>,
    counts: BoxStream<'static, pubnub_chat::Result<Counts>>,
    opening: Queue<pubnub_chat::Result<Room>>,
    older: Queue<pubnub_chat::Result<bool>>,
    submitted: Queue<(String, Result<Outcome>)>,
    /// Typing signals and read positions, kept apart so that they delay no message.
    chores: Queue<pubnub_chat::Result<()>>,
}

impl App {
    pub(crate) async fn new(chat: &Chat, link: Option<Faults>) -> Result<Self> {
        let memberships = chat.current_user().live_memberships();
        // As a stream, a count that is under way survives the other branches of `select!`.
        let counts = stream::unfold(Counter::new(chat).await?, |mut counter| async {
            Some((counter.next().await, counter))
        });
        let mut app = Self {
            chat: chat.clone(),
            channels: memberships.sort_by(|a, b| a.is_pending().cmp(&b.is_pending())).await?,
            unread: Counts::new(),
            room: None,
            composer: Composer::default(),
            status: chat.status(),
            notice: None,
            troubles: BTreeMap::new(),
            show_help: false,
            link_is_cut: false,
            quit: false,
            selected: None,
            link,
            statuses: chat.on_status(),
            counts: counts.boxed(),
            opening: Queue::new(),
            older: Queue::new(),
            submitted: Queue::new(),
            chores: Queue::new(),
        };
        app.follow_selection();
        Ok(app)
    }

    /// Waits for the next thing that may change the screen. Safe to cancel.
    pub(crate) async fn changed(&mut self) {
        self.mark_read();
        tokio::select! {
            Some(_) = self.channels.next() => self.follow_selection(),
            Some(()) = async { self.room.as_mut()?.changed().await; Some(()) } => {}
            Some(status) = self.statuses.next() => self.status = status,
            Some(counts) = self.counts.next() => {
                if let Some(counts) = self.track("Cannot count unread messages", counts) {
                    self.unread = counts;
                }
            }
            room = self.opening.next() => match self.track(CANNOT_OPEN, room) {
                Some(room) => self.room = Some(room),
                None => self.open(RETRY_DELAY),
            },
            more = self.older.next() => match (more, &mut self.room) {
                (Ok(more), Some(room)) => room.may_have_older = more,
                (Ok(_), None) => {}
                (Err(error), _) => self.fail(format!("Cannot load older messages: {error}")),
            },
            (line, outcome) = self.submitted.next() => self.finish(line, outcome),
            outcome = self.chores.next() => {
                if self.track("Cannot send typing or read state", outcome).is_none() {
                    self.room.iter_mut().for_each(|room| room.marked_read = None);
                    self.chores.clear();
                    self.chores.push(sleep(RETRY_DELAY).map(Ok));
                }
            }
        }
    }

    pub(crate) fn selected_index(&self) -> Option<usize> {
        self.channels.items().iter().position(|m| Some(m.channel().id()) == self.selected.as_ref())
    }

    pub(crate) fn membership(&self) -> Option<&Membership> {
        self.channels.items().get(self.selected_index()?)
    }

    pub(crate) fn is_sending(&self) -> bool {
        !self.submitted.is_empty()
    }

    /// Moves `step` channels down the list, wrapping round.
    pub(crate) fn switch_channel(&mut self, step: isize) {
        let channels = self.channels.items();
        let next = self.selected_index().and_then(|index| {
            channels.get((index + channels.len()).checked_add_signed(step)? % channels.len())
        });
        self.select(next.map(|membership| membership.channel().id().clone()));
    }

    pub(crate) fn scroll_by(&mut self, rows: isize) {
        let Some(room) = &mut self.room else { return };
        if rows > 0 && room.scroll.at_top && room.may_have_older && self.older.is_empty() {
            self.older.push(room.messages.load_older(PAGE));
        }
        room.scroll_by(rows);
    }

    pub(crate) fn submit(&mut self) {
        let line = self.composer.take();
        if line.trim().is_empty() {
            return;
        }
        let me = self.chat.current_user();
        let messages = self.room.iter().flat_map(|room| room.messages.items());
        let mut latest_first = messages.rev().filter(|message| !message.is_deleted());
        let context = Context {
            chat: self.chat.clone(),
            membership: self.membership().cloned(),
            last_message: latest_first.clone().next().cloned(),
            my_last_message: latest_first.find(|m| m.author_id() == Some(me.id())).cloned(),
        };
        self.submitted.push(async move {
            let outcome = commands::execute(&line, context).await;
            (line, outcome)
        });
        self.signal_typing(false);
        self.room.iter_mut().for_each(|room| room.scroll = Scroll::default());
    }

    pub(crate) fn signal_typing(&mut self, typing: bool) {
        if let Some(room) = self.room.as_ref().filter(|room| room.has_typing() && self.is_online())
        {
            let channel = &room.channel;
            self.chores.push(if typing { channel.start_typing() } else { channel.stop_typing() });
        }
    }

    pub(crate) fn toggle_link(&mut self) {
        let Some(link) = &self.link else {
            return self
                .fail("Only the embedded server's link can be cut: stop yours instead".into());
        };
        self.link_is_cut = !self.link_is_cut;
        // No call to `reconnect`: the client finds its own way back.
        if self.link_is_cut { link.go_offline() } else { link.go_online() }
    }

    fn finish(&mut self, line: String, outcome: Result<Outcome>) {
        match outcome {
            Ok(Outcome::Done) => {}
            Ok(Outcome::Said(text)) => self.notice = Some(Notice::Info(text)),
            Ok(Outcome::Open(id)) => {
                // Our own join is in the list by now, but may not have been read yet.
                while self.channels.try_recv().is_some() {}
                self.select(Some(id));
                self.follow_selection();
            }
            Err(error) => {
                self.fail(format!("Failed: {error}"));
                self.composer.give_back(line);
            }
        }
    }

    /// Falls back on the first channel when the selected one is not in the list.
    fn follow_selection(&mut self) {
        if self.membership().is_none() {
            self.select(self.channels.items().first().map(|first| first.channel().id().clone()));
        }
    }

    fn select(&mut self, id: Option<ChannelId>) {
        if self.selected != id {
            self.signal_typing(false);
            self.selected = id;
            self.troubles.remove(CANNOT_OPEN);
            self.open(Duration::ZERO);
        }
    }

    /// Dropping the previous room is all that it takes to unsubscribe its streams.
    fn open(&mut self, delay: Duration) {
        self.room = None;
        self.opening.clear();
        self.older.clear();
        if let Some(channel) = self.membership().map(|membership| membership.channel().clone()) {
            self.opening.push(async move {
                sleep(delay).await;
                Room::open(channel).await
            });
        }
    }

    /// Moves the read position to the newest message, if that is on screen.
    fn mark_read(&mut self) {
        let can_send = self.is_online() && self.chores.is_empty();
        let joined = self.membership().filter(|mine| can_send && !mine.is_pending()).cloned();
        if let (Some(mine), Some(room)) = (joined, &mut self.room)
            && let Some(newest) = room.newest().filter(|_| room.scroll.rows == 0)
            && Some(newest) > room.marked_read.max(mine.last_read_message_timetoken())
        {
            room.marked_read = Some(newest);
            self.chores.push(async move { mine.set_last_read_message(newest).await.map(drop) });
        }
    }

    fn is_online(&self) -> bool {
        self.status.state() == ConnectionState::Connected
    }

    fn fail(&mut self, text: String) {
        self.notice = Some(Notice::Error(text));
    }

    /// Keeps the error on screen until the same work succeeds.
    fn track<T>(&mut self, what: &'static str, outcome: pubnub_chat::Result<T>) -> Option<T> {
        self.troubles.remove(what);
        outcome.map_err(|error| self.troubles.insert(what, error)).ok()
    }
}
