//! The window: what is open, and the state of the connection.

use egui::{CentralPanel, Frame, Panel, RichText, Theme, Ui};
use pubnub_chat::{
    ChangeKind, ChannelId, Chat, ConnectionState, ConversationSummary, SendState, Status, Updates,
};

use crate::{
    background::{Background, explain},
    directory::Directory,
    link::Link,
    pane::Place,
    room::Room,
    sidebar::{Destination, Sidebar, home_of, place_name},
    theme::{self, ONLINE, bold, note, palette},
    widgets::{avatar, padded, quiet, sides, user_name},
};

/// Rooms stay open for a while after they are left, so that going back is instant.
const OPEN_ROOMS: usize = 8;

pub(crate) struct App {
    background: Background,
    statuses: Updates<Status>,
    sidebar: Sidebar,
    selected: Option<ChannelId>,
    /// Where to go in the selected room, once that is listed.
    destination: Option<Destination>,
    /// The one last shown is last.
    pub(crate) rooms: Vec<Room>,
    directory: Option<Directory>,
    /// The embedded servers' switch. With any other server, the client is paused instead.
    link: Option<Link>,
    is_cut: bool,
}

impl App {
    pub(crate) fn new(context: &egui::Context, chat: &Chat, link: Option<Link>) -> Self {
        theme::install(context);
        let background = Background::new(chat, context);
        Self {
            statuses: background.follow(chat.on_status()),
            sidebar: Sidebar::new(&background),
            background,
            destination: None,
            selected: None,
            rooms: Vec::new(),
            directory: None,
            is_cut: link.as_ref().is_some_and(Link::is_cut),
            link,
        }
    }

    fn update(&mut self) {
        self.background.update();
        self.sidebar.conversations.update(&self.background);
        self.sidebar.threads.update(&self.background);
        while self.statuses.try_recv().is_some() {}
        let Some(list) = self.sidebar.conversations.get() else { return };
        // A room that has gone from the list gives way. One that has yet to appear is waited for.
        let has_gone = |room: &Room| list.get(room.id()).is_none();
        if self.rooms.iter().any(|room| has_gone(room) && Some(room.id()) == self.selected.as_ref())
        {
            self.selected = None;
        }
        self.rooms.retain(|room| list.get(room.id()).is_some_and(|row| !row.is_refused()));
        if self.selected.is_none() {
            self.selected = list
                .items()
                .iter()
                .find(|row| !row.is_archived())
                .map(|row| row.channel().id().clone());
        }
        let Some(row) = self.selected.as_ref().and_then(|id| list.get(id)) else { return };
        if row.is_refused() {
            return;
        }
        let open = self.rooms.iter().position(|room| room.id() == row.channel().id());
        let is_entering = open.is_some_and(|index| index + 1 < self.rooms.len());
        let mut room = match open {
            Some(index) => self.rooms.remove(index),
            None => Room::open(row.channel(), Place::Unread, &self.background),
        };
        if is_entering && row.unread_count() > 0 {
            room.main.go_to(Place::Unread, &self.background);
        }
        match self.destination.take() {
            Some(Destination { channel, place: Some(place) })
                if home_of(&channel, &self.background.chat) == *room.id() =>
            {
                room.go_to(&channel, place, &self.background);
            }
            Some(_) => room.main.enter(),
            None => {}
        }
        if self.rooms.len() >= OPEN_ROOMS {
            self.rooms.remove(0);
        }
        self.rooms.push(room);
    }

    fn show_sidebar(&mut self, ui: &mut Ui) {
        let frame = padded(palette(ui).side, 14, 10);
        Panel::bottom("account").frame(frame).show(ui, |ui| self.show_account(ui));
        frame.show(ui, |ui| {
            let browse = |ui: &mut Ui| {
                if ui.button("Browse").clicked() {
                    self.directory = Some(Directory::channels(&self.background));
                }
            };
            sides(ui, 32.0, browse, |ui| _ = ui.label(bold("Chats", 19.0)));
        });
        let lists =
            |ui: &mut Ui| self.sidebar.show(ui, self.selected.as_ref(), &mut self.background);
        if let Some(chosen) = padded(palette(ui).side, 8, 0).show(ui, lists).inner {
            self.selected = Some(home_of(&chosen.channel, &self.background.chat));
            self.destination = Some(chosen);
            ui.ctx().request_repaint();
        }
    }

    fn show_account(&mut self, ui: &mut Ui) {
        let chat = &self.background.chat;
        let (me, colors) = (chat.current_user(), palette(ui));
        let (state, color) = match chat.status().state() {
            ConnectionState::Connected => ("Connected", ONLINE),
            ConnectionState::Reconnecting => ("Offline. Messages will wait", colors.warning),
            ConnectionState::Denied => ("Access denied", colors.warning),
            ConnectionState::Paused => ("Paused", colors.warning),
            _ => ("Connecting…", colors.muted),
        };
        ui.horizontal(|ui| {
            avatar(ui, user_name(&me), 36.0);
            ui.vertical(|ui| {
                ui.spacing_mut().item_spacing.y = 0.0;
                ui.label(bold(user_name(&me), 14.0));
                ui.label(note(state).color(color));
            });
        });
        ui.add_space(4.0);
        let themes = |ui: &mut Ui| {
            let (name, theme) = if ui.visuals().dark_mode {
                ("Light", Theme::Light)
            } else {
                ("Dark", Theme::Dark)
            };
            if quiet(ui, name).clicked() {
                ui.ctx().set_theme(theme);
            }
        };
        sides(ui, 24.0, themes, |ui| {
            let label = if self.link.is_some() { "Cut the link" } else { "Pause" };
            if ui.checkbox(&mut self.is_cut, label).changed() {
                match (&self.link, self.is_cut) {
                    (Some(link), true) => link.set_cut(true),
                    (Some(link), false) => {
                        link.set_cut(false);
                        chat.reconnect();
                    }
                    (None, true) => chat.pause(),
                    (None, false) => chat.resume(),
                }
            }
        });
    }

    fn show_error(&mut self, ui: &mut Ui) {
        let Some(error) = self.background.error.clone() else { return };
        let colors = palette(ui);
        Panel::top("error").frame(padded(colors.hover, 20, 6)).show(ui, |ui| {
            let dismiss = |ui: &mut Ui| {
                if ui.button("Dismiss").clicked() {
                    self.background.error = None;
                }
            };
            sides(ui, 26.0, dismiss, |ui| _ = ui.label(RichText::new(error).color(colors.warning)));
        });
    }

    /// The oldest queued change that was refused. The views have gone back by themselves.
    fn show_refusal(&mut self, ui: &mut Ui) {
        let changes = self.background.chat.queued_changes();
        let Some(change) = changes.iter().find(|change| change.state() == SendState::Failed) else {
            return;
        };
        let what = match change.kind() {
            ChangeKind::Edit => format!("edit “{}”", change.text()),
            ChangeKind::Delete => "deletion".into(),
            ChangeKind::Setting => "setting".into(),
            _ => format!("reaction {}", change.text()),
        };
        let place =
            place_name(change.channel_id(), &self.sidebar.conversations, &self.background.chat);
        let why = change.error().as_ref().map(explain).unwrap_or_default();
        let (text, colors) = (format!("{place}: your {what} was refused. {why}"), palette(ui));
        Panel::top("refusal").frame(padded(colors.hover, 20, 6)).show(ui, |ui| {
            let choices = |ui: &mut Ui| {
                if ui.button("Discard").clicked() {
                    self.background.run(change.cancel());
                }
                if ui.button("Retry").clicked() {
                    self.background.run(change.retry());
                }
            };
            sides(ui, 26.0, choices, |ui| _ = ui.label(RichText::new(text).color(colors.warning)));
        });
    }

    pub(crate) fn show(&mut self, ui: &mut Ui) {
        self.update();
        let (colors, selected) = (palette(ui), self.selected.clone());
        let sidebar = Panel::left("sidebar").exact_size(280.0).resizable(false);
        sidebar.frame(Frame::new().fill(colors.side)).show(ui, |ui| self.show_sidebar(ui));
        self.show_error(ui);
        self.show_refusal(ui);
        CentralPanel::default().frame(Frame::new().fill(colors.page)).show(ui, |ui| {
            let Sidebar { conversations, threads, .. } = &self.sidebar;
            let row =
                conversations.get().zip(selected.as_ref()).and_then(|(list, id)| list.get(id));
            if row.is_some_and(ConversationSummary::is_refused) {
                ui.centered_and_justified(|ui| ui.weak("You have no access to this conversation."));
            } else if let Some((row, room)) = row.zip(self.rooms.last_mut()) {
                room.show(ui, row, threads, &mut self.background, &mut self.directory);
            } else {
                ui.centered_and_justified(|ui| ui.weak("Browse the channels to join one."));
            }
        });
        let list = self.sidebar.conversations.get();
        let is_listed = |id: &ChannelId| list.is_some_and(|list| list.get(id).is_some());
        if let Some(directory) = &mut self.directory
            && !directory.show(ui, &mut self.background, &mut self.selected, is_listed)
        {
            self.directory = None;
        }
        if self.selected != selected {
            ui.ctx().request_repaint();
        }
    }
}

impl eframe::App for App {
    fn ui(&mut self, ui: &mut Ui, _: &mut eframe::Frame) {
        self.show(ui);
    }
}
