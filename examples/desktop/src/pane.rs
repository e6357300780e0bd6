//! A timeline over a composer: a conversation's, or a thread's.

use egui::{Panel, Ui};
use pubnub_chat::{Channel, LiveList, Membership, Message, TimelineItem, Timetoken, Updates};

use crate::{
    background::{Background, Slot, Users, is_outage},
    composer::Composer,
    message::{Request, Rows},
    paging::Paging,
    pictures::Pictures,
    room::Members,
    scroller::Scroller,
    theme::{note, palette},
    widgets::{padded, quiet, sides},
};

const PAGE: usize = 40;

/// Where a timeline opens.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Place {
    Newest,
    Unread,
    Message(Timetoken),
}

pub(crate) struct Pane {
    pub(crate) view: View,
    pub(crate) composer: Composer,
    typists: Option<Users>,
    pictures: Pictures,
    marking: Option<Updates<pubnub_chat::Result<Membership>>>,
    marked_read: Option<Timetoken>,
}

/// What a jump to a distant message replaces.
pub(crate) struct View {
    pub(crate) timeline: Slot<LiveList<TimelineItem>>,
    place: Place,
    has_arrived: bool,
    scroller: Scroller,
    older: Paging,
    newer: Paging,
}

impl View {
    fn open(channel: &Channel, place: Place, background: &Background) -> Self {
        let channel = channel.clone();
        let open = move || {
            let timeline = channel.live_timeline().limit(PAGE).detailed();
            match place {
                Place::Newest => timeline,
                Place::Unread => timeline.from_unread(),
                Place::Message(message) => timeline.around(message),
            }
        };
        Self {
            timeline: background.load(open),
            place,
            has_arrived: false,
            scroller: Scroller::default(),
            older: Paging::Idle,
            newer: Paging::Idle,
        }
    }

    fn has_newer(&self) -> bool {
        self.newer.is_loading()
            || self.timeline.get().is_some_and(LiveList::<TimelineItem>::has_newer)
    }

    fn message(&self, timetoken: Timetoken) -> Option<&Message> {
        let mut messages = self.timeline.items().iter().filter_map(TimelineItem::message);
        messages.find(|message| message.timetoken() == timetoken)
    }

    fn scroll_to_place(&mut self) {
        let is_there = |item: &&TimelineItem| match self.place {
            Place::Newest => false,
            Place::Unread => item.is_first_unread(),
            Place::Message(at) => item.message().is_some_and(|message| message.timetoken() >= at),
        };
        match self.timeline.items().iter().find(is_there) {
            Some(item) => self.scroller.go_to(item.key()),
            None => self.scroller.go_to_end(),
        }
    }

    fn newest_seen(&self) -> Option<Timetoken> {
        let (items, lowest) = (self.timeline.items().iter().rev(), self.scroller.stands_at());
        let mut seen = items.skip_while(|item| lowest.is_some_and(|key| key != item.key()));
        seen.find_map(TimelineItem::message).map(Message::timetoken)
    }

    fn load_more(&mut self, background: &mut Background) {
        let Some(timeline) = self.timeline.get() else { return };
        let wants_older = self.scroller.is_near_start() && timeline.has_older();
        let wants_newer = self.scroller.is_near_end() && timeline.has_newer();
        self.older.update(wants_older.then(|| timeline.load_older(PAGE)), background);
        self.newer.update(wants_newer.then(|| timeline.load_newer(PAGE)), background);
    }
}

impl Pane {
    pub(crate) fn open(channel: &Channel, place: Place, background: &Background) -> Self {
        let typed_in = channel.clone();
        Self {
            view: View::open(channel, place, background),
            composer: Composer::new(channel, background),
            // Public channels have no typing indicators.
            typists: (!channel.is_public())
                .then(|| Users::new(background.load(move || typed_in.on_typing_changed()))),
            pictures: Pictures::default(),
            marking: None,
            marked_read: None,
        }
    }

    /// Scrolls there if that is listed, and otherwise opens the timeline anew.
    pub(crate) fn go_to(&mut self, place: Place, background: &Background) {
        let is_listed = match place {
            Place::Newest => self.view.timeline.get().is_some() && !self.view.has_newer(),
            Place::Unread => false,
            Place::Message(message) => self.view.message(message).is_some(),
        };
        if is_listed {
            (self.view.place, self.view.has_arrived) = (place, false);
        } else {
            self.view = View::open(self.composer.channel(), place, background);
        }
        background.repaint()();
    }

    pub(crate) fn current<'a>(&'a self, snapshot: &'a Message) -> &'a Message {
        self.view.message(snapshot.timetoken()).unwrap_or(snapshot)
    }

    /// The user has chosen it. Reading ends a mark, even with nothing new in view.
    pub(crate) fn enter(&mut self) {
        self.composer.focus();
        self.marked_read = None;
    }

    /// Moves the read position to the lowest row in view, one call at a time.
    pub(crate) fn mark_read(&mut self, ui: &Ui, mine: &Membership, background: &mut Background) {
        if let Some(outcome) = self.marking.as_mut().and_then(Updates::try_recv) {
            self.marking = None;
            // The user did not ask for this, so an outage is no news.
            if !outcome.as_ref().is_err_and(is_outage) {
                background.report(outcome);
            }
        }
        let is_looking = ui.input(|input| input.focused) && !self.view.scroller.is_moving();
        let seen = self.view.newest_seen().filter(|seen| Some(*seen) > self.marked_read);
        if let Some(seen) =
            seen.filter(|_| is_looking && self.marking.is_none() && !mine.is_pending())
        {
            self.marked_read = Some(seen);
            self.marking = Some(background.spawn(mine.set_last_read_message(seen)));
        }
    }

    /// Gives a message whose thread is to be opened.
    pub(crate) fn show(
        &mut self,
        ui: &mut Ui,
        members: &Members,
        background: &mut Background,
    ) -> Option<Message> {
        let id = self.composer.channel().id().clone();
        let panel = Panel::bottom(("composer", &id)).resizable(false).show_separator_line(false);
        panel.frame(padded(palette(ui).page, 20, 4)).show(ui, |ui| {
            let mut wants_newest = self.composer.show(ui, background);
            let (typing, is_behind) = (self.typing(members, background), self.view.has_newer());
            let back = |ui: &mut Ui| {
                wants_newest |= is_behind && quiet(ui, note("Go to the newest")).clicked();
            };
            sides(ui, 18.0, back, |ui| _ = ui.label(note(typing)));
            if wants_newest {
                self.go_to(Place::Newest, background);
            }
        });

        let (follows_end, view) = (!self.view.has_newer(), &mut self.view);
        view.timeline.update(background);
        if view.timeline.items().is_empty() {
            let is_loaded = view.timeline.get().is_some();
            let text = if is_loaded { "No messages yet." } else { view.timeline.placeholder() };
            ui.centered_and_justified(|ui| ui.weak(text));
            return None;
        }
        if !std::mem::replace(&mut view.has_arrived, true) {
            view.scroll_to_place();
        }
        let (items, pictures) = (view.timeline.items(), &mut self.pictures);
        let sought = if let Place::Message(at) = view.place { Some(at) } else { None };
        let mut rows = Rows { items, sought, members, background, pictures, request: None };
        let keys: Vec<_> = items.iter().map(TimelineItem::key).collect();
        let follows_end = follows_end && view.timeline.get().is_some_and(|list| !list.has_newer());
        ui.push_id(&id, |ui| {
            view.scroller.show(ui, &keys, follows_end, |ui, index| rows.show(ui, index));
        });
        let request = rows.request;
        if !view.scroller.is_moving() {
            view.load_more(background);
        }
        match request? {
            Request::Thread(parent) => return Some(parent),
            Request::Edit(message) => self.composer.edit(message),
            Request::EditQueued(outgoing) => self.composer.edit_queued(outgoing),
            Request::Quote(message) => self.composer.quote(&message),
            Request::Jump(message) => self.go_to(Place::Message(message), background),
        }
        None
    }

    fn typing(&mut self, members: &Members, background: &Background) -> String {
        let Some(typists) = &mut self.typists else { return String::new() };
        typists.update(background);
        let others = typists.ids.iter().filter(|id| *id != background.chat.user_id());
        match others.map(|id| members.name(id)).collect::<Vec<_>>()[..] {
            [] => String::new(),
            [one] => format!("{one} is typing…"),
            [one, two] => format!("{one} and {two} are typing…"),
            _ => "Several people are typing…".into(),
        }
    }
}
