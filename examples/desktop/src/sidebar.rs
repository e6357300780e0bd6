//! The lists of conversations, threads and mentions.

use std::{ops::Range, time::SystemTime};

use egui::{Color32, Response, RichText, Role, ScrollArea, Sense, Ui, UiBuilder, WidgetInfo, vec2};
use pubnub_chat::{ChannelId, Chat, ConversationSummary, Element, LiveList, SendState};

use crate::{
    background::{Background, Slot},
    mentions::Mentions,
    pane::Place,
    search::Search,
    theme::{ACCENT, bold, note, palette},
    widgets::{avatar, channel_name, excerpt, local_time, padded, sides, user_name},
};

const ROW_HEIGHT: f32 = 58.0;

pub(crate) type Conversations = Slot<LiveList<ConversationSummary>>;

/// A conversation or a thread, and where in it.
pub(crate) struct Destination {
    pub(crate) channel: ChannelId,
    pub(crate) place: Option<Place>,
}

pub(crate) struct Sidebar {
    /// Archived ones too, so that one can stay open.
    pub(crate) conversations: Conversations,
    pub(crate) threads: Conversations,
    search: Search,
    tab: Tab,
    visible: Vec<ChannelId>,
}

enum Tab {
    Chats,
    Threads,
    Mentions(Mentions),
    Archive,
}

impl Sidebar {
    pub(crate) fn new(background: &Background) -> Self {
        let (chat, other) = (background.chat.clone(), background.chat.clone());
        Self {
            conversations: background.load(move || chat.live_conversations().with_archived()),
            threads: background.load(move || other.live_threads()),
            search: Search::default(),
            tab: Tab::Chats,
            visible: Vec::new(),
        }
    }

    pub(crate) fn show(
        &mut self,
        ui: &mut Ui,
        selected: Option<&ChannelId>,
        background: &mut Background,
    ) -> Option<Destination> {
        if self.search.show_box(ui) {
            return self.search.show_hits(ui, selected, &self.conversations, background);
        }
        self.show_tabs(ui, background);
        let slot = match &mut self.tab {
            Tab::Chats | Tab::Archive => &self.conversations,
            Tab::Threads => &self.threads,
            Tab::Mentions(mentions) => {
                return mentions.show(ui, &self.conversations, &background.chat);
            }
        };
        let Some(list) = slot.get() else {
            ui.weak(slot.placeholder());
            return None;
        };
        let is_archive = matches!(self.tab, Tab::Archive);
        let rows: Vec<_> =
            list.items().iter().filter(|row| row.is_archived() == is_archive).collect();
        let mut chosen = None;
        let show_rows = |ui: &mut Ui, range: Range<usize>| {
            let rows = rows.get(range).unwrap_or_default();
            for row in rows {
                let (id, is_thread) = (row.channel().id(), row.channel().thread_parent().is_some());
                let name = place_name(id, &self.conversations, &background.chat);
                let response = show_row(ui, row, &name, selected == Some(id));
                if response.clicked() {
                    let place = is_thread.then_some(Place::Unread);
                    chosen = Some(Destination { channel: id.clone(), place });
                }
                if !is_thread {
                    response.context_menu(|ui| show_settings(ui, row, background));
                }
            }
            let ids = rows.iter().map(|row| row.channel().id());
            if !ids.clone().eq(&self.visible) {
                self.visible = ids.cloned().collect();
                list.set_visible(self.visible.clone());
            }
        };
        ScrollArea::vertical().auto_shrink(false).show_rows(ui, ROW_HEIGHT, rows.len(), show_rows);
        chosen
    }

    fn show_tabs(&mut self, ui: &mut Ui, background: &Background) {
        let counted =
            |name: &str, list: &Conversations| match list.get().map_or(0, LiveList::total_unread) {
                0 => name.to_owned(),
                unread => format!("{name} {unread}"),
            };
        ui.horizontal_wrapped(|ui| {
            ui.spacing_mut().item_spacing.x = 0.0;
            ui.spacing_mut().button_padding.x = 5.0;
            let mut tab = |name: &str, is_open| {
                ui.selectable_label(is_open, RichText::new(name).size(12.5)).clicked()
            };
            if tab(&counted("All", &self.conversations), matches!(self.tab, Tab::Chats)) {
                self.tab = Tab::Chats;
            }
            if tab(&counted("Threads", &self.threads), matches!(self.tab, Tab::Threads)) {
                self.tab = Tab::Threads;
            }
            if tab("Mentions", matches!(self.tab, Tab::Mentions(_))) {
                self.tab = Tab::Mentions(Mentions::load(background));
            }
            if tab("Archived", matches!(self.tab, Tab::Archive)) {
                self.tab = Tab::Archive;
            }
        });
    }
}

pub(crate) fn title(row: &ConversationSummary) -> &str {
    row.peer().map_or(channel_name(row.channel()), user_name)
}

/// The conversation that a thread is in, or any other channel itself.
pub(crate) fn home_of(channel: &ChannelId, chat: &Chat) -> ChannelId {
    chat.channel(channel).thread_parent().map_or_else(|| channel.clone(), |(home, _)| home)
}

pub(crate) fn place_name(channel: &ChannelId, list: &Conversations, chat: &Chat) -> String {
    let home = home_of(channel, chat);
    let name = list.get().and_then(|list| list.get(&home)).map_or(home.as_str(), title);
    if home == *channel { name.to_owned() } else { format!("Thread in {name}") }
}

pub(crate) fn show_settings(ui: &mut Ui, row: &ConversationSummary, background: &mut Background) {
    let channel = row.channel();
    for (is_on, [on, off], change) in [
        (row.is_starred(), ["Star", "Unstar"], channel.set_starred(!row.is_starred())),
        (row.is_muted(), ["Mute", "Unmute"], channel.set_muted(!row.is_muted())),
        (row.is_archived(), ["Archive", "Unarchive"], channel.set_archived(!row.is_archived())),
        (false, ["Mark as unread"; 2], channel.mark_unread()),
    ] {
        if ui.button(if is_on { off } else { on }).clicked() {
            background.run(change.queue());
            ui.close();
        }
    }
}

fn preview(row: &ConversationSummary) -> String {
    if let Some(draft) = row.draft_text().filter(|_| !row.is_refused()) {
        return format!("Draft: {}", draft.replace('\n', " "));
    }
    if let Some(outgoing) = row.outgoing().filter(|_| !row.is_refused()) {
        let state = if outgoing.state() == SendState::Failed { "Not sent" } else { "Waiting" };
        let text: String = outgoing.elements().iter().map(Element::text).collect();
        let text = if text.is_empty() { outgoing.file_names().join(", ") } else { text };
        return format!("{state}: {}", text.replace('\n', " "));
    }
    match row.last_message() {
        _ if row.is_refused() => "You have no access".into(),
        _ if row.membership().is_pending() => "You are invited".into(),
        Some(message) => excerpt(message),
        None => "No messages yet".into(),
    }
}

/// What a screen reader says.
fn spoken(row: &ConversationSummary, name: &str) -> String {
    let states = [
        (row.is_starred(), ", starred"),
        (row.is_muted(), ", muted"),
        (row.is_marked_unread(), ", marked"),
        (row.has_unread_mention(), ", mentioned"),
    ];
    let states: String = states.iter().filter(|(is_on, _)| *is_on).map(|(_, word)| *word).collect();
    format!("{name}, {} unread{states}", row.unread_count())
}

fn show_row(ui: &mut Ui, row: &ConversationSummary, name: &str, is_selected: bool) -> Response {
    let (colors, unread) = (palette(ui), row.unread_count());
    let (_, rect) = ui.allocate_space(vec2(ui.available_width(), ROW_HEIGHT));
    let response = ui.interact(rect, ui.scope_id().with(row.channel().id()), Sense::click());
    response.widget_info(|| WidgetInfo::labeled(Role::Button, true, spoken(row, name)));
    if is_selected || response.hovered() || response.has_focus() {
        ui.painter().rect_filled(rect, 10.0, if is_selected { colors.tint } else { colors.hover });
    }

    let mut ui =
        ui.new_child(UiBuilder::new().id_salt(row.channel().id()).max_rect(rect.shrink(9.0)));
    ui.style_mut().interaction.selectable_labels = false;
    let time = |ui: &mut Ui| {
        let at = local_time(row.last_activity().to_system_time());
        let is_today = at.date() == local_time(SystemTime::now()).date();
        ui.label(note(at.strftime(if is_today { "%H:%M" } else { "%-d %b" }).to_string()));
        for (is_on, sign) in [(row.is_muted(), "🔕"), (row.is_starred(), "⭐")] {
            if is_on {
                ui.label(note(sign));
            }
        }
    };
    let badge = |ui: &mut Ui| {
        let count = match unread {
            0 if row.has_unread_mention() => String::new(),
            0 if row.is_marked_unread() => "•".into(),
            0 => return,
            100.. => "99+".into(),
            _ => unread.to_string(),
        };
        let mention = if row.has_unread_mention() { "@" } else { "" };
        let text = format!("{mention} {count}").trim().to_owned();
        let fill = if row.is_muted() { colors.muted } else { ACCENT };
        padded(fill, 6, 0).corner_radius(9).show(ui, |ui| {
            ui.label(bold(text, 11.5).color(Color32::WHITE));
        });
    };
    ui.horizontal(|ui| {
        avatar(ui, name, 40.0);
        ui.vertical(|ui| {
            ui.spacing_mut().item_spacing.y = 2.0;
            sides(ui, 20.0, time, |ui| _ = ui.label(bold(name, 14.0)));
            let color = if unread > 0 { colors.text } else { colors.muted };
            sides(ui, 18.0, badge, |ui| _ = ui.label(note(preview(row)).size(13.0).color(color)));
        });
    });
    response
}
