//! The app's state, and the `select!` that keeps it current.

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use pubnub_chat::{
    Channel, ChannelId, Chat, ConversationSummary, Element, Faults, LiveList, Membership, Status,
    Suggestion, TimelineItem, Updates,
};

use crate::{
    Result,
    commands::{self, Context, Outcome},
    composer::Composer,
    room::{PAGE, Room, Scroll},
};

/// Calls that the UI starts and never waits for.
pub(crate) type Calls<T> = FuturesUnordered<BoxFuture<'static, T>>;

pub(crate) enum Notice {
    Info(String),
    Error(String),
}

pub(crate) struct App {
    pub(crate) chat: Chat,
    pub(crate) conversations: LiveList<ConversationSummary>,
    /// `None` while the selected channel loads.
    pub(crate) room: Option<Room>,
    pub(crate) composer: Composer,
    pub(crate) status: Status,
    /// The answer to something that the user did. The next key clears it.
    pub(crate) notice: Option<Notice>,
    pub(crate) show_help: bool,
    /// The embedded server's fault controls.
    pub(crate) link: Option<Faults>,
    pub(crate) link_is_cut: bool,
    pub(crate) quit: bool,
    selected: Option<ChannelId>,
    /// A channel just joined, to select once it is listed.
    wanted: Option<ChannelId>,
    statuses: Updates<Status>,
    opening: Calls<pubnub_chat::Result<Room>>,
    completions: Calls<pubnub_chat::Result<Vec<Suggestion>>>,
    older: Calls<pubnub_chat::Result<bool>>,
    submitted: Calls<(String, Result<Outcome>)>,
    /// Read positions. The outbox keeps those that cannot be written yet.
    chores: Calls<()>,
}

impl App {
    pub(crate) async fn new(chat: &Chat, link: Option<Faults>) -> Result<Self> {
        let mut app = Self {
            chat: chat.clone(),
            conversations: chat.live_conversations().await?,
            room: None,
            composer: Composer::default(),
            status: chat.status(),
            notice: None,
            show_help: false,
            link_is_cut: false,
            quit: false,
            selected: None,
            wanted: None,
            link,
            statuses: chat.on_status(),
            opening: Calls::new(),
            completions: Calls::new(),
            older: Calls::new(),
            submitted: Calls::new(),
            chores: Calls::new(),
        };
        app.follow_selection();
        Ok(app)
    }

    /// Waits for the next thing that may change the screen. Safe to cancel.
    pub(crate) async fn changed(&mut self) {
        self.mark_read();
        tokio::select! {
            Some(_) = self.conversations.next() => self.follow_selection(),
            Some(outcome) = async { Some(self.room.as_mut()?.changed().await) } => {
                self.report("Cannot show who is here", outcome);
            }
            Some(status) = self.statuses.next() => self.status = status,
            Some(room) = self.opening.next() => {
                self.room = self.report("Cannot open the channel", room);
                self.update_draft();
            }
            Some(found) = self.completions.next() => self.take_suggestion(found),
            Some(more) = self.older.next() => {
                self.report("Cannot load older messages", more);
            }
            Some((line, outcome)) = self.submitted.next() => self.finish(line, outcome),
            Some(()) = self.chores.next() => {}
        }
    }

    pub(crate) fn selected_index(&self) -> Option<usize> {
        let rows = self.conversations.items();
        rows.iter().position(|row| Some(row.channel().id()) == self.selected.as_ref())
    }

    pub(crate) fn conversation(&self) -> Option<&ConversationSummary> {
        self.conversations.get(self.selected.as_ref()?)
    }

    pub(crate) fn membership(&self) -> Option<&Membership> {
        self.conversation().map(ConversationSummary::membership)
    }

    /// Moves `step` channels down the list, wrapping round.
    pub(crate) fn switch_channel(&mut self, step: isize) {
        let rows = self.conversations.items();
        let next = self.selected_index().and_then(|index| {
            rows.get((index + rows.len()).checked_add_signed(step)? % rows.len())
        });
        self.select(next.map(|row| row.channel().id().clone()));
    }

    pub(crate) fn scroll_by(&mut self, rows: isize) {
        let Some(room) = &mut self.room else { return };
        if rows > 0 && room.scroll.at_top && room.timeline.has_older() && self.older.is_empty() {
            self.older.push(room.timeline.load_older(PAGE).into_future());
        }
        room.scroll_by(rows);
    }

    pub(crate) fn submit(&mut self) {
        let line = self.composer.take();
        if line.trim().is_empty() {
            return;
        }
        let me = self.chat.current_user();
        let items = self.room.iter().flat_map(|room| room.timeline.items());
        let messages = items.filter_map(TimelineItem::message);
        let mut latest_first = messages.rev().filter(|message| !message.is_deleted());
        let context = Context {
            chat: self.chat.clone(),
            membership: self.membership().cloned(),
            draft: self.room.as_ref().map(|room| room.draft.clone()),
            last_message: latest_first.clone().next().cloned(),
            my_last_message: latest_first.find(|m| m.author_id() == Some(me.id())).cloned(),
        };
        let outcome = commands::start(&line, context);
        self.submitted.push(outcome.map(|outcome| (line, outcome)).boxed());
        self.update_draft();
        self.room.iter_mut().for_each(|room| room.scroll = Scroll::default());
    }

    /// The draft keeps mentions in their places, and signals typing.
    pub(crate) fn update_draft(&mut self) {
        let text = commands::text_of(self.composer.input.value());
        self.room.iter_mut().for_each(|room| room.draft.update(text));
    }

    /// Completes the `@` or `#` name at the end of the line. Returns whether there is one.
    pub(crate) fn complete(&mut self) -> bool {
        let Some(draft) = self.room.as_ref().map(|room| &room.draft) else { return false };
        let is_name = |last: &Element| {
            last.link().is_none()
                && last.text().rsplit(' ').next().is_some_and(|word| word.starts_with(['@', '#']))
        };
        self.completions.clear();
        if draft.elements().last().is_some_and(is_name) {
            self.completions.push(draft.suggestions(draft.text().len()).limit(1).into_future());
        }
        !self.completions.is_empty()
    }

    fn take_suggestion(&mut self, found: pubnub_chat::Result<Vec<Suggestion>>) {
        let Some(found) = self.report("Cannot complete the name", found) else { return };
        let Some(first) = found.first() else {
            return self.fail("No name starts like that".into());
        };
        if let Some(room) = &mut self.room
            && room.draft.insert_suggested_mention(first).is_ok()
        {
            self.composer.input = commands::line_of(room.draft.text()).into();
        }
    }

    /// Goes from a thread back to its conversation.
    pub(crate) fn leave_thread(&mut self) {
        if self.room.as_ref().is_some_and(|room| room.channel.thread_parent().is_some()) {
            self.open(self.conversation().map(|row| row.channel().clone()));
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
            Ok(Outcome::Open(channel)) => {
                self.wanted = Some(channel);
                self.follow_selection();
            }
            Ok(Outcome::OpenThread(thread)) => self.open(Some(thread)),
            Err(error) => {
                self.fail(format!("Failed: {error}"));
                self.composer.give_back(line);
                self.update_draft();
            }
        }
    }

    /// Falls back on the first channel when the selected one is not in the list.
    fn follow_selection(&mut self) {
        if let Some(joined) = self.wanted.take_if(|id| self.conversations.get(&*id).is_some()) {
            self.select(Some(joined));
        } else if self.conversation().is_none() {
            self.select(self.conversations.items().first().map(|row| row.channel().id().clone()));
        }
    }

    fn select(&mut self, id: Option<ChannelId>) {
        if self.selected != id {
            self.selected = id;
            self.open(self.conversation().map(|row| row.channel().clone()));
        }
    }

    /// Dropping the previous room is all that it takes to end its streams.
    fn open(&mut self, channel: Option<Channel>) {
        self.room.take().iter_mut().for_each(|room| room.draft.clear());
        self.opening.clear();
        self.older.clear();
        self.opening.extend(channel.map(|channel| Room::open(self.chat.clone(), channel).boxed()));
    }

    /// Moves the read position to the newest message, if that is on screen.
    fn mark_read(&mut self) {
        let joined = self.membership().filter(|mine| !mine.is_pending()).cloned();
        if let (Some(mine), Some(room)) = (joined, &mut self.room)
            && mine.channel().id() == room.channel.id()
            && let Some(newest) = room.newest().filter(|_| room.scroll.rows == 0)
            && Some(newest) > room.marked_read.max(mine.last_read_message_timetoken())
        {
            room.marked_read = Some(newest);
            self.chores.push(mine.set_last_read_message(newest).into_future().map(drop).boxed());
        }
    }

    fn fail(&mut self, text: String) {
        self.notice = Some(Notice::Error(text));
    }

    fn report<T>(&mut self, what: &str, outcome: pubnub_chat::Result<T>) -> Option<T> {
        outcome.map_err(|error| self.fail(format!("{what}: {error}"))).ok()
    }
}
