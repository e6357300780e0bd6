//! The dialog that finds a channel to join, or a user to invite.

use egui::{Id, Modal, ScrollArea, TextEdit, Ui};
use pubnub_chat::{Channel, ChannelId, Chat, Filter, Result, User};

use crate::{
    background::{Background, Slot},
    theme::{bold, palette},
    widgets::{avatar, channel_name, padded, primary, quiet, sides, user_name},
};

pub(crate) struct Directory {
    /// Set when it looks for users.
    inviting_to: Option<Channel>,
    search: String,
    found: Slot<Vec<Entry>>,
}

enum Entry {
    Channel(Channel),
    User(User),
}

impl Directory {
    pub(crate) fn channels(background: &Background) -> Self {
        Self { inviting_to: None, search: String::new(), found: look_up(background, false, "") }
    }

    pub(crate) fn users(channel: &Channel, background: &Background) -> Self {
        Self {
            inviting_to: Some(channel.clone()),
            search: String::new(),
            found: look_up(background, true, ""),
        }
    }

    /// Whether it stays open.
    pub(crate) fn show(
        &mut self,
        ui: &Ui,
        background: &mut Background,
        selected: &mut Option<ChannelId>,
        is_listed: impl Fn(&ChannelId) -> bool,
    ) -> bool {
        let (mut is_done, invites) = (false, self.inviting_to.is_some());
        let frame = padded(palette(ui).page, 20, 16).corner_radius(14);
        let modal = Modal::new(Id::unique("directory")).frame(frame).show(ui.ctx(), |ui| {
            ui.set_width(380.0);
            let title = if invites { "Invite someone" } else { "Channels" };
            sides(
                ui,
                32.0,
                |ui| is_done = quiet(ui, "Close").clicked(),
                |ui| _ = ui.label(bold(title, 17.0)),
            );
            let field = TextEdit::singleline(&mut self.search)
                .hint_text("Search by name")
                .margin(8)
                .desired_width(f32::INFINITY);
            if ui.add(field).changed() {
                self.found = look_up(background, invites, &self.search);
            }
            ui.add_space(6.0);
            let Some(entries) = self.found.poll(|_| {}) else {
                ui.weak(self.found.placeholder());
                return;
            };
            let area = ScrollArea::vertical()
                .max_height(300.0)
                .min_scrolled_height(300.0)
                .auto_shrink(false);
            area.show_rows(ui, 38.0, entries.len(), |ui, range| {
                for entry in entries
                    .get(range)
                    .unwrap_or_default()
                    .iter()
                    .filter(|entry| show_entry(ui, entry, &is_listed))
                {
                    is_done = true;
                    match (entry, &self.inviting_to) {
                        (Entry::User(user), Some(channel)) => {
                            background.run(channel.invite(user.id()));
                        }
                        (Entry::Channel(channel), _) => {
                            if !is_listed(channel.id()) {
                                background.run(channel.join());
                            }
                            *selected = Some(channel.id().clone());
                        }
                        (Entry::User(_), None) => {}
                    }
                }
            });
            let name = self.search.trim();
            if !invites && !name.is_empty() {
                is_done |= ui.horizontal(|ui| show_creation(ui, name, background)).inner;
            }
        });
        !is_done && !modal.should_close()
    }
}

/// Whether one was asked for.
fn show_creation(ui: &mut Ui, name: &str, background: &mut Background) -> bool {
    let is_private = primary(ui, "Create a private group").clicked();
    if is_private {
        background.run(background.chat.create_group_conversation([""; 0]).name(name));
    }
    let is_public = ui.button("Create a public channel").clicked();
    if is_public {
        let create = background.chat.create_public_conversation().name(name);
        background.run(async move { create.await?.join().await });
    }
    is_private || is_public
}

/// Whether it was chosen.
fn show_entry(ui: &mut Ui, entry: &Entry, is_listed: impl Fn(&ChannelId) -> bool) -> bool {
    let (name, verb) = match entry {
        Entry::Channel(channel) if is_listed(channel.id()) => (channel_name(channel), "Open"),
        Entry::Channel(channel) => (channel_name(channel), "Join"),
        Entry::User(user) => (user_name(user), "Invite"),
    };
    let mut is_chosen = false;
    let button = |ui: &mut Ui| {
        let response = ui.button(verb);
        response.widget_info(|| {
            egui::WidgetInfo::labeled(egui::Role::Button, true, format!("{verb} {name}"))
        });
        is_chosen = response.clicked();
    };
    sides(ui, 38.0, button, |ui| {
        avatar(ui, name, 28.0);
        ui.label(name);
    });
    is_chosen
}

fn look_up(background: &Background, wants_users: bool, search: &str) -> Slot<Vec<Entry>> {
    let (chat, search) = (background.chat.clone(), search.trim().to_owned());
    background.load(move || find(chat.clone(), wants_users, search.clone()))
}

async fn find(chat: Chat, wants_users: bool, search: String) -> Result<Vec<Entry>> {
    let named = Filter::name().starts_with(&search);
    if wants_users {
        let users = chat.get_users().filter(named).await?.into_items().into_iter();
        return Ok(users.filter(|user| user.id() != chat.user_id()).map(Entry::User).collect());
    }
    let channels = chat.get_channels().filter(named).await?.into_items().into_iter();
    // A group takes an invitation, and `pn.prv` marks the chat's own records.
    let is_open = |channel: &Channel| {
        channel.thread_parent().is_none()
            && !matches!(channel.kind(), Some("direct" | "group" | "pn.prv"))
    };
    Ok(channels.filter(is_open).map(Entry::Channel).collect())
}
