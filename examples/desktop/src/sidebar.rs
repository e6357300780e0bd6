//! The conversation list.

use std::{ops::Range, time::SystemTime};

use egui::{Color32, Role, ScrollArea, Sense, Ui, UiBuilder, WidgetInfo, vec2};
use pubnub_chat::{ChannelId, ConversationSummary, LiveList};

use crate::{
    theme::{ACCENT, bold, note, palette},
    widgets::{avatar, channel_name, local_time, padded, sides, user_name},
};

const ROW_HEIGHT: f32 = 58.0;

#[derive(Default)]
pub(crate) struct Sidebar {
    visible: Vec<ChannelId>,
}

impl Sidebar {
    pub(crate) fn show(
        &mut self,
        ui: &mut Ui,
        list: &LiveList<ConversationSummary>,
        selected: &mut Option<ChannelId>,
    ) {
        let show_rows = |ui: &mut Ui, range: Range<usize>| {
            let rows = list.items().get(range).unwrap_or_default();
            for row in rows {
                if show_row(ui, row, selected.as_ref() == Some(row.channel().id())) {
                    *selected = Some(row.channel().id().clone());
                }
            }
            let ids = rows.iter().map(|row| row.channel().id());
            if !ids.clone().eq(&self.visible) {
                self.visible = ids.cloned().collect();
                list.set_visible(self.visible.clone());
            }
        };
        ScrollArea::vertical().auto_shrink(false).show_rows(
            ui,
            ROW_HEIGHT,
            list.items().len(),
            show_rows,
        );
    }
}

pub(crate) fn title(row: &ConversationSummary) -> &str {
    row.peer().map_or(channel_name(row.channel()), user_name)
}

fn preview(row: &ConversationSummary) -> String {
    match row.last_message() {
        _ if row.membership().is_pending() => "You are invited".into(),
        Some(message) if message.is_deleted() => "Message deleted".into(),
        Some(message) => match message.files() {
            [file, ..] if message.text().is_empty() => file.name().into(),
            _ => message.plain_text().replace('\n', " "),
        },
        None => "No messages yet".into(),
    }
}

/// Whether it was clicked.
fn show_row(ui: &mut Ui, row: &ConversationSummary, is_selected: bool) -> bool {
    let (colors, name, unread) = (palette(ui), title(row), row.unread_count());
    let (_, rect) = ui.allocate_space(vec2(ui.available_width(), ROW_HEIGHT));
    let response = ui.interact(rect, ui.scope_id().with(row.channel().id()), Sense::click());
    response.widget_info(|| {
        WidgetInfo::labeled(Role::Button, true, format!("{name}, {unread} unread"))
    });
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
    };
    let badge = |ui: &mut Ui| {
        if unread > 0 {
            let mention = if row.has_unread_mention() { "@ " } else { "" };
            let count = if unread > 99 { "99+".into() } else { unread.to_string() };
            padded(ACCENT, 6, 0).corner_radius(9).show(ui, |ui| {
                ui.label(bold(format!("{mention}{count}"), 11.5).color(Color32::WHITE));
            });
        }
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
    response.clicked()
}
