//! A timeline over a composer: a conversation's, or a thread's.

use egui::{Panel, Ui};
use pubnub_chat::{Channel, LiveList, Message, Result, TimelineItem, Timetoken, Updates};

use crate::{
    background::{Background, Slot, Users},
    composer::Composer,
    message::{Request, Rows},
    pictures::Pictures,
    room::Names,
    scroller::Scroller,
    theme::{note, palette},
    widgets::{padded, sides},
};

const PAGE: usize = 40;

pub(crate) struct Pane {
    pub(crate) timeline: Slot<LiveList<TimelineItem>>,
    pub(crate) composer: Composer,
    pub(crate) scroller: Scroller,
    typists: Option<Users>,
    pictures: Pictures,
    older: Older,
}

enum Older {
    Idle,
    Loading(Updates<Result<()>>),
    /// Not tried again until the reader scrolls away and back.
    Failed,
}

impl Pane {
    pub(crate) fn open(channel: &Channel, background: &Background) -> Self {
        let (read, typed_in) = (channel.clone(), channel.clone());
        Self {
            timeline: background.load(move || read.live_timeline().limit(PAGE)),
            composer: Composer::new(channel),
            scroller: Scroller::default(),
            // Public channels have no typing indicators.
            typists: (!channel.is_public())
                .then(|| Users::new(background.load(move || typed_in.on_typing_changed()))),
            pictures: Pictures::default(),
            older: Older::Idle,
        }
    }

    fn messages(&self) -> impl Iterator<Item = &Message> {
        self.timeline.items().iter().rev().filter_map(TimelineItem::message)
    }

    pub(crate) fn newest_seen(&self) -> Option<Timetoken> {
        self.messages().next().map(Message::timetoken).filter(|_| self.scroller.is_at_end())
    }

    pub(crate) fn current<'a>(&'a self, snapshot: &'a Message) -> &'a Message {
        self.messages()
            .find(|message| message.timetoken() == snapshot.timetoken())
            .unwrap_or(snapshot)
    }

    /// Gives a message whose thread is to be opened.
    pub(crate) fn show(
        &mut self,
        ui: &mut Ui,
        names: &Names,
        background: &mut Background,
    ) -> Option<Message> {
        self.timeline.update(background);
        let id = self.composer.channel().id().clone();
        let panel = Panel::bottom(("composer", &id)).resizable(false).show_separator_line(false);
        panel.frame(padded(palette(ui).page, 20, 4)).show(ui, |ui| {
            if self.composer.show(ui, background) {
                self.scroller.go_to_end();
            }
            let typing = self.typing(names, background);
            sides(ui, 18.0, |_| {}, |ui| _ = ui.label(note(typing)));
        });

        let items = self.timeline.items();
        if items.is_empty() {
            let text = if self.timeline.get().is_some() {
                "No messages yet."
            } else {
                self.timeline.placeholder()
            };
            ui.centered_and_justified(|ui| ui.weak(text));
            return None;
        }
        let mut rows =
            Rows { items, names, background, pictures: &mut self.pictures, request: None };
        let keys: Vec<_> = items.iter().map(TimelineItem::key).collect();
        ui.push_id(&id, |ui| self.scroller.show(ui, &keys, |ui, index| rows.show(ui, index)));
        let request = rows.request;
        self.load_older(background);
        match request? {
            Request::Thread(parent) => return Some(parent),
            Request::Edit(message) => self.composer.edit(message),
        }
        None
    }

    fn typing(&mut self, names: &Names, background: &Background) -> String {
        let Some(typists) = &mut self.typists else { return String::new() };
        typists.update(background);
        let others = typists.ids.iter().filter(|id| *id != background.chat.user_id());
        match others.map(|id| names.of(Some(id))).collect::<Vec<_>>()[..] {
            [] => String::new(),
            [one] => format!("{one} is typing…"),
            [one, two] => format!("{one} and {two} are typing…"),
            _ => "Several people are typing…".into(),
        }
    }

    fn load_older(&mut self, background: &mut Background) {
        let Some(timeline) = self.timeline.get() else { return };
        let is_wanted = self.scroller.is_near_start() && timeline.has_older();
        match &mut self.older {
            Older::Idle if is_wanted => {
                let call = timeline.load_older(PAGE);
                self.older = Older::Loading(background.spawn(async move { call.await.map(drop) }));
            }
            Older::Loading(call) => match call.try_recv() {
                Some(Ok(())) => self.older = Older::Idle,
                Some(Err(error)) => {
                    (self.older, background.error) = (Older::Failed, Some(error.to_string()));
                }
                None => {}
            },
            Older::Failed if !is_wanted => self.older = Older::Idle,
            Older::Idle | Older::Failed => {}
        }
    }
}
