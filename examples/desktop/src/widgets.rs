//! Small parts that several views share.

use std::time::SystemTime;

use egui::{
    Align, Align2, Button, Color32, Frame, Layout, Margin, Rect, Response, RichText, Sense, Ui,
    Vec2,
};
use jiff::{Timestamp, ZonedDateTime, tz::TimeZone};
use pubnub_chat::{Channel, Message, User};

use crate::theme::{ACCENT, AVATARS, bold_font};

pub(crate) fn user_name(user: &User) -> &str {
    user.name().unwrap_or(user.id().as_str())
}

pub(crate) fn channel_name(channel: &Channel) -> &str {
    channel.name().unwrap_or(channel.id().as_str())
}

/// A message on one line.
pub(crate) fn excerpt(message: &Message) -> String {
    match message.files() {
        _ if message.is_deleted() => "Message deleted".into(),
        [file, ..] if message.text().is_empty() => file.name().into(),
        _ => message.plain_text().replace('\n', " "),
    }
}

pub(crate) fn local_time(time: SystemTime) -> ZonedDateTime {
    Timestamp::try_from(time).unwrap_or_default().to_zoned_datetime(TimeZone::system())
}

/// The first letter of `name`, on a colour that follows from it.
pub(crate) fn avatar(ui: &mut Ui, name: &str, size: f32) -> Rect {
    let (rect, _) = ui.allocate_exact_size(Vec2::splat(size), Sense::hover());
    let color = AVATARS[name.bytes().next().map_or(0, usize::from) % AVATARS.len()];
    let initial: String = name.chars().take(1).flat_map(char::to_uppercase).collect();
    ui.painter().rect_filled(rect, size * 0.3, color);
    ui.painter().text(
        rect.center(),
        Align2::CENTER_CENTER,
        initial,
        bold_font(size * 0.45),
        Color32::WHITE,
    );
    rect
}

pub(crate) fn primary(ui: &mut Ui, text: &str) -> Response {
    ui.add(Button::new(RichText::new(text).color(Color32::WHITE)).fill(ACCENT))
}

pub(crate) fn quiet(ui: &mut Ui, text: impl Into<RichText>) -> Response {
    ui.add(Button::new(text.into()).frame_when_inactive(false))
}

pub(crate) fn padded(fill: Color32, x: i8, y: i8) -> Frame {
    Frame::new().fill(fill).inner_margin(Margin::symmetric(x, y))
}

/// One line. `right` is laid out first, from the right, and `left` gets what remains.
pub(crate) fn sides(
    ui: &mut Ui,
    height: f32,
    right: impl FnOnce(&mut Ui),
    left: impl FnOnce(&mut Ui),
) {
    let size = Vec2::new(ui.available_width(), height);
    ui.allocate_ui_with_layout(size, Layout::right_to_left(Align::Center), |ui| {
        ui.set_min_height(height);
        right(ui);
        ui.with_layout(Layout::left_to_right(Align::Center), |ui| {
            ui.style_mut().wrap_mode = Some(egui::TextWrapMode::Truncate);
            left(ui);
        });
    });
}
