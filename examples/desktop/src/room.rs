//! An open conversation: its header, its messages, and its members or a thread beside them.

use egui::{Panel, ScrollArea, Stroke, Ui, vec2};
use pubnub_chat::{
    Channel, ChannelId, ConversationSummary, LiveList, Membership, Message, Result, Updates, UserId,
};

use crate::{
    background::{Background, Slot, Users, explain},
    directory::Directory,
    pane::{Pane, Place},
    sidebar::{Conversations, show_settings, title},
    theme::{ONLINE, bold, note, palette},
    widgets::{avatar, excerpt, padded, primary, quiet, sides, user_name},
};

const HEADER_HEIGHT: f32 = 32.0;

pub(crate) type Members = Slot<LiveList<Membership>>;

impl Members {
    /// For those who are known by id: who types, has reacted or has read.
    pub(crate) fn name<'a>(&'a self, id: &'a UserId) -> &'a str {
        let member = self.get().and_then(|members| members.get(id));
        member.map_or(id.as_str(), |member| user_name(member.user()))
    }
}

pub(crate) struct Room {
    pub(crate) main: Pane,
    thread: Option<Thread>,
    members: Members,
    present: Users,
    finding_pin: Option<Updates<Result<Option<Message>>>>,
}

struct Thread {
    parent: Slot<Option<Message>>,
    pane: Pane,
}

impl Room {
    pub(crate) fn open(channel: &Channel, place: Place, background: &Background) -> Self {
        let (listed, attended) = (channel.clone(), channel.clone());
        let order = |a: &Membership, b: &Membership| {
            (a.is_pending(), user_name(a.user())).cmp(&(b.is_pending(), user_name(b.user())))
        };
        Self {
            main: Pane::open(channel, place, background),
            thread: None,
            members: background.load(move || listed.live_members().sort_by(order)),
            present: Users::new(background.load(move || attended.on_presence_changed())),
            finding_pin: None,
        }
    }

    pub(crate) fn id(&self) -> &ChannelId {
        self.main.composer.channel().id()
    }

    /// `channel` is the room's own, or one of its threads.
    pub(crate) fn go_to(&mut self, channel: &ChannelId, place: Place, background: &Background) {
        if channel == self.id() {
            return self.main.go_to(place, background);
        }
        match &mut self.thread {
            Some(Thread { pane, .. }) if pane.composer.channel().id() == channel => {
                pane.go_to(place, background);
            }
            _ => {
                let thread = background.chat.channel(channel);
                let pane = Pane::open(&thread, place, background);
                let parent = background.load(move || thread.get_parent_message());
                self.thread = Some(Thread { parent, pane });
            }
        }
    }

    pub(crate) fn show(
        &mut self,
        ui: &mut Ui,
        row: &ConversationSummary,
        threads: &Conversations,
        background: &mut Background,
        directory: &mut Option<Directory>,
    ) {
        self.present.update(background);
        self.members.update(background);
        match self.finding_pin.as_mut().and_then(Updates::try_recv) {
            Some(Ok(Some(pinned))) => {
                self.go_to(pinned.channel_id(), Place::Message(pinned.timetoken()), background);
            }
            Some(Ok(None)) => background.error = Some("The pinned message is gone.".into()),
            Some(Err(error)) => background.error = Some(explain(&error)),
            None => {}
        }

        let colors = palette(ui);
        if self.thread.is_some() {
            let panel = Panel::right("thread").exact_size((ui.available_width() * 0.42).min(420.0));
            panel
                .resizable(false)
                .frame(padded(colors.page, 0, 0))
                .show(ui, |ui| self.show_thread(ui, threads, background));
        } else {
            let panel = Panel::right("members").exact_size(200.0).resizable(false);
            panel.frame(padded(colors.side, 16, 10)).show(ui, |ui| self.show_members(ui));
        }
        Panel::top("header").frame(padded(colors.page, 20, 10)).show(ui, |ui| {
            if show_header(ui, row, background, directory) {
                self.finding_pin = Some(background.spawn(row.channel().get_pinned_message()));
            }
        });
        if let Some(parent) = self.main.show(ui, &self.members, background) {
            match parent.thread() {
                Ok(thread) => {
                    let pane = Pane::open(&thread, Place::Unread, background);
                    self.thread = Some(Thread { parent: Slot::Ready(Some(parent)), pane });
                }
                Err(error) => background.error = Some(explain(&error)),
            }
        }
        self.main.mark_read(ui, row.membership(), background);
    }

    fn show_thread(&mut self, ui: &mut Ui, threads: &Conversations, background: &mut Background) {
        let Some(Thread { parent, pane }) = &mut self.thread else { return };
        let (colors, mut closes) = (palette(ui), false);
        Panel::top("thread header").frame(padded(colors.page, 20, 10)).show(ui, |ui| {
            sides(
                ui,
                HEADER_HEIGHT,
                |ui| closes = quiet(ui, "Close").clicked(),
                |ui| _ = ui.label(bold("Thread", 17.0)),
            );
        });
        if let Some(Some(parent)) = parent.poll(|_| {}) {
            Panel::top("thread parent").frame(padded(colors.side, 20, 10)).show(ui, |ui| {
                let parent = self.main.current(parent);
                ui.label(bold(
                    parent.author_id().map_or("Someone", |id| self.members.name(id)),
                    14.0,
                ));
                ui.label(excerpt(parent).chars().take(280).collect::<String>());
            });
        }
        pane.show(ui, &self.members, background);
        if let Some(row) = threads.get().and_then(|list| list.get(pane.composer.channel().id())) {
            pane.mark_read(ui, row.membership(), background);
        }
        if closes {
            self.thread = None;
        }
    }

    fn show_members(&self, ui: &mut Ui) {
        let (colors, members) = (palette(ui), self.members.items());
        let count = |ui: &mut Ui| _ = ui.label(note(format!("{} here", self.present.ids.len())));
        sides(ui, HEADER_HEIGHT, count, |ui| _ = ui.label(bold("Members", 14.0)));
        if self.members.get().is_none() {
            ui.weak(self.members.placeholder());
        }
        ScrollArea::vertical().auto_shrink(false).show_rows(
            ui,
            34.0,
            members.len(),
            |ui, range| {
                for member in members.get(range).unwrap_or_default() {
                    let invited =
                        |ui: &mut Ui| _ = member.is_pending().then(|| ui.label(note("invited")));
                    sides(ui, 34.0, invited, |ui| {
                        let corner =
                            avatar(ui, user_name(member.user()), 26.0).max - vec2(2.0, 2.0);
                        if self.present.ids.contains(member.user().id()) {
                            ui.painter().circle(corner, 4.0, ONLINE, Stroke::new(2.0, colors.side));
                        }
                        ui.label(user_name(member.user()));
                    });
                }
            },
        );
    }
}

/// Whether the pinned message was asked for.
fn show_header(
    ui: &mut Ui,
    row: &ConversationSummary,
    background: &mut Background,
    directory: &mut Option<Directory>,
) -> bool {
    let (channel, membership, mut wants_pin) = (row.channel(), row.membership(), false);
    let buttons = |ui: &mut Ui| {
        if membership.is_pending() {
            if quiet(ui, "Decline").clicked() {
                background.run(membership.decline());
            }
            if primary(ui, "Accept the invitation").clicked() {
                background.run(membership.accept());
            }
            return;
        }
        if quiet(ui, "Leave").clicked() {
            background.run(channel.leave());
        }
        ui.menu_button("More", |ui| show_settings(ui, row, background));
        if row.peer().is_none() && ui.button("Invite").clicked() {
            *directory = Some(Directory::users(channel, background));
        }
        wants_pin =
            channel.pinned_message_timetoken().is_some() && quiet(ui, "📌 Pinned").clicked();
    };
    sides(ui, HEADER_HEIGHT, buttons, |ui| {
        ui.label(bold(title(row), 17.0));
        ui.label(note(channel.description().unwrap_or_default()));
    });
    wants_pin
}
