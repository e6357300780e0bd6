//! An open conversation: its header, its messages, and its members or a thread beside them.

use std::collections::HashMap;

use egui::{Panel, ScrollArea, Stroke, Ui, vec2};
use pubnub_chat::{
    Channel, ChannelId, ConversationSummary, LiveList, Membership, Message, Timetoken, UserId,
};

use crate::{
    background::{Background, Slot, Users},
    directory::Directory,
    pane::Pane,
    sidebar::title,
    theme::{ONLINE, bold, note, palette},
    widgets::{avatar, padded, primary, quiet, sides, user_name},
};

const HEADER_HEIGHT: f32 = 32.0;

/// The name of anyone seen as a member since the room opened.
#[derive(Default)]
pub(crate) struct Names(HashMap<UserId, String>);

impl Names {
    pub(crate) fn of<'a>(&'a self, id: Option<&'a UserId>) -> &'a str {
        id.map_or("Someone", |id| self.0.get(id).map_or(id.as_str(), String::as_str))
    }
}

pub(crate) struct Room {
    pub(crate) main: Pane,
    thread: Option<(Message, Pane)>,
    members: Slot<LiveList<Membership>>,
    names: Names,
    present: Users,
    marked_read: Option<Timetoken>,
}

impl Room {
    pub(crate) fn open(channel: &Channel, background: &Background) -> Self {
        let (listed, attended) = (channel.clone(), channel.clone());
        let order = |a: &Membership, b: &Membership| {
            (a.is_pending(), user_name(a.user())).cmp(&(b.is_pending(), user_name(b.user())))
        };
        Self {
            main: Pane::open(channel, background),
            thread: None,
            members: background.load(move || listed.live_members().sort_by(order)),
            names: Names::default(),
            present: Users::new(background.load(move || attended.on_presence_changed())),
            marked_read: None,
        }
    }

    pub(crate) fn id(&self) -> &ChannelId {
        self.main.composer.channel().id()
    }

    pub(crate) fn has_draft(&self) -> bool {
        !self.main.composer.is_empty()
    }

    pub(crate) fn show(
        &mut self,
        ui: &mut Ui,
        row: &ConversationSummary,
        background: &mut Background,
        directory: &mut Option<Directory>,
    ) {
        self.present.update(background);
        if self.members.update(background) {
            let users = self.members.items().iter().map(Membership::user);
            self.names.0.extend(users.map(|user| (user.id().clone(), user_name(user).to_owned())));
        }

        let colors = palette(ui);
        if self.thread.is_some() {
            let panel = Panel::right("thread").exact_size((ui.available_width() * 0.42).min(420.0));
            panel
                .resizable(false)
                .frame(padded(colors.page, 0, 0))
                .show(ui, |ui| self.show_thread(ui, background));
        } else {
            let panel = Panel::right("members").exact_size(200.0).resizable(false);
            panel.frame(padded(colors.side, 16, 10)).show(ui, |ui| self.show_members(ui));
        }
        Panel::top("header").frame(padded(colors.page, 20, 10)).show(ui, |ui| {
            show_header(ui, row, background, directory);
        });
        if let Some(parent) = self.main.show(ui, &self.names, background) {
            match parent.thread() {
                Ok(thread) => self.thread = Some((parent, Pane::open(&thread, background))),
                Err(error) => background.error = Some(error.to_string()),
            }
        }

        let seen = self.main.newest_seen().filter(|_| ui.input(|input| input.focused));
        if let Some(newest) =
            seen.filter(|_| seen > self.marked_read && !row.membership().is_pending())
        {
            self.marked_read = seen;
            background.run(row.membership().set_last_read_message(newest));
        }
    }

    fn show_thread(&mut self, ui: &mut Ui, background: &mut Background) {
        let Some((parent, pane)) = &mut self.thread else { return };
        let (colors, mut closes) = (palette(ui), false);
        Panel::top("thread header").frame(padded(colors.page, 20, 10)).show(ui, |ui| {
            sides(
                ui,
                HEADER_HEIGHT,
                |ui| closes = quiet(ui, "Close").clicked(),
                |ui| _ = ui.label(bold("Thread", 17.0)),
            );
        });
        Panel::top("thread parent").frame(padded(colors.side, 20, 10)).show(ui, |ui| {
            let parent = self.main.current(parent);
            ui.label(bold(self.names.of(parent.author_id()), 14.0));
            let text =
                if parent.is_deleted() { "Message deleted".into() } else { parent.plain_text() };
            ui.label(text.chars().take(280).collect::<String>());
        });
        pane.show(ui, &self.names, background);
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

fn show_header(
    ui: &mut Ui,
    row: &ConversationSummary,
    background: &mut Background,
    directory: &mut Option<Directory>,
) {
    let (channel, membership) = (row.channel(), row.membership());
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
        if row.peer().is_none() && ui.button("Invite").clicked() {
            *directory = Some(Directory::users(channel, background));
        }
    };
    sides(ui, HEADER_HEIGHT, buttons, |ui| {
        ui.label(bold(title(row), 17.0));
        ui.label(note(channel.description().unwrap_or_default()));
    });
}
