//! One row of a timeline.

use std::time::{Duration, SystemTime};

use egui::{Align, Button, Layout, Rect, RichText, Shape, Stroke, Ui, UiBuilder, vec2};
use pubnub_chat::{
    Element, Link, Message, Outgoing, Quote, SendState, TimelineItem, Timetoken, UserId,
};

use crate::{
    background::{Background, explain},
    pictures::Pictures,
    room::Members,
    theme::{bold, note, palette},
    widgets::{avatar, local_time, padded, quiet, user_name},
};

const QUICK_REACTIONS: [&str; 3] = ["👍", "🎉", "👀"];
const NAMED_READERS: usize = 4;
const AVATAR: f32 = 36.0;
/// An author's messages that are closer than this share a heading.
const RUN: Duration = Duration::from_mins(5);

pub(crate) enum Request {
    Thread(Message),
    Edit(Message),
    EditQueued(Outgoing),
    Quote(Message),
    Jump(Timetoken),
}

pub(crate) struct Rows<'a> {
    pub(crate) items: &'a [TimelineItem],
    /// The message that the reader has jumped to.
    pub(crate) sought: Option<Timetoken>,
    pub(crate) members: &'a Members,
    pub(crate) background: &'a mut Background,
    pub(crate) pictures: &'a mut Pictures,
    pub(crate) request: Option<Request>,
}

impl Rows<'_> {
    fn origin(&self, item: &TimelineItem) -> (Option<UserId>, SystemTime) {
        match item.message() {
            Some(message) => (message.author_id().cloned(), message.timetoken().to_system_time()),
            None => (
                Some(self.background.chat.user_id().clone()),
                item.outgoing().map_or_else(SystemTime::now, Outgoing::queued_at),
            ),
        }
    }

    pub(crate) fn show(&mut self, ui: &mut Ui, index: usize) {
        let (item, colors) = (&self.items[index], palette(ui));
        let (author, time) = self.origin(item);
        let before = index.checked_sub(1).map(|index| self.origin(&self.items[index]));
        let starts_day =
            before.as_ref().is_none_or(|(_, at)| local_time(*at).date() != local_time(time).date());
        let starts_run = starts_day
            || item.is_first_unread()
            || before.is_some_and(|(other, at)| {
                other != author || time.duration_since(at).unwrap_or_default() > RUN
            });
        if starts_day {
            ui.add_space(10.0);
            ui.vertical_centered(|ui| {
                ui.label(note(local_time(time).strftime("%A, %-d %B").to_string()))
            });
        }
        if item.is_first_unread() {
            show_unread_line(ui);
        }

        let highlight = ui.painter().add(Shape::Noop);
        let name = item.author().map_or("…", user_name);
        let row =
            padded(egui::Color32::TRANSPARENT, 20, if starts_run { 6 } else { 2 }).show(ui, |ui| {
                ui.set_width(ui.available_width());
                ui.horizontal_top(|ui| {
                    if starts_run {
                        avatar(ui, name, AVATAR);
                    } else {
                        ui.allocate_space(vec2(AVATAR, 1.0));
                    }
                    ui.vertical(|ui| {
                        ui.spacing_mut().item_spacing = vec2(6.0, 2.0);
                        if starts_run {
                            ui.horizontal(|ui| {
                                ui.label(bold(name, 14.0));
                                ui.label(note(local_time(time).strftime("%H:%M").to_string()));
                            });
                        }
                        match (item.message(), item.outgoing()) {
                            (Some(message), _) => self.show_message(ui, item, message),
                            (None, Some(outgoing)) => self.show_outgoing(ui, item.key(), outgoing),
                            (None, None) => {}
                        }
                        self.show_readers(ui, item);
                    });
                });
            });
        let rect = row.response.rect;
        if item.message().is_some_and(|message| Some(message.timetoken()) == self.sought) {
            ui.painter().set(highlight, Shape::rect_filled(rect, 0.0, colors.tint));
        }
        if let Some(message) = item.message().filter(|_| ui.rect_contains_pointer(rect)) {
            ui.painter().set(highlight, Shape::rect_filled(rect, 0.0, colors.side));
            self.show_tools(ui, rect, message);
        }
    }

    fn show_message(&mut self, ui: &mut Ui, item: &TimelineItem, message: &Message) {
        if message.is_deleted() {
            ui.label(RichText::new("Message deleted").italics().weak());
            return;
        }
        if let Some(quote) = message.quote() {
            self.show_quote(ui, quote);
        }
        show_text(ui, &message.elements(), message.is_edited());
        for file in message.files() {
            self.pictures.show(ui, file, self.background);
        }
        let reactions = message.reactions();
        if reactions.is_empty() && !message.has_thread() {
            return;
        }
        ui.add_space(2.0);
        ui.horizontal_wrapped(|ui| {
            for reaction in reactions {
                let (value, users) = (reaction.value(), reaction.user_ids());
                let chip = Button::new(format!("{value} {}", users.len())).corner_radius(12);
                let who: Vec<_> = users.iter().map(|id| self.members.name(id)).collect();
                if ui
                    .add(chip.selected(message.has_user_reaction(value)))
                    .on_hover_text(who.join(", "))
                    .clicked()
                {
                    self.react(message, value);
                }
            }
            if message.has_thread() && ui.link(bold(replies(item), 13.0)).clicked() {
                self.request = Some(Request::Thread(message.clone()));
            }
        });
    }

    fn react(&mut self, message: &Message, value: &str) {
        let change = if message.has_user_reaction(value) {
            message.remove_reaction(value)
        } else {
            message.add_reaction(value)
        };
        self.background.run(change.queue());
    }

    fn show_quote(&mut self, ui: &mut Ui, quote: &Quote) {
        let text = if quote.is_deleted() {
            "The quoted message was deleted".to_owned()
        } else {
            let words: String = quote.elements().iter().map(Element::text).collect();
            format!("{}: {words}", quote.author_id().map_or("Someone", |id| self.members.name(id)))
        };
        if ui.add(Button::new(note(text)).truncate()).clicked() {
            self.request = Some(Request::Jump(quote.timetoken()));
        }
    }

    fn show_readers(&self, ui: &mut Ui, item: &TimelineItem) {
        let readers = item.seen_by();
        let names: Vec<_> =
            readers.iter().take(NAMED_READERS).map(|id| self.members.name(id)).collect();
        let has_more = readers.len() > names.len() || !item.is_seen_by_exact();
        if !names.is_empty() {
            let others = if has_more { " and others" } else { "" };
            ui.label(note(format!("Seen by {}{others}", names.join(", "))));
        }
    }

    fn show_outgoing(&mut self, ui: &mut Ui, key: &str, outgoing: &Outgoing) {
        ui.scope(|ui| {
            ui.set_opacity(0.6);
            show_text(ui, &outgoing.elements(), false);
            self.pictures.show_queued(ui, key, outgoing, self.background);
        });
        ui.horizontal_wrapped(|ui| {
            match outgoing.error().filter(|_| outgoing.state() == SendState::Failed) {
                Some(error) => {
                    ui.label(
                        note(format!("Not sent. {}", explain(&error))).color(palette(ui).warning),
                    );
                    if ui.link(RichText::new("Retry").small()).clicked() {
                        self.background.run(outgoing.retry());
                    }
                }
                None => _ = ui.label(note("In the outbox")),
            }
            if ui.link(RichText::new("Change").small()).clicked() {
                self.request = Some(Request::EditQueued(outgoing.clone()));
            }
            if ui.link(RichText::new("Discard").small()).clicked() {
                self.background.run(outgoing.cancel());
            }
        });
    }

    /// Floats over the row, so that it does not change the row's height.
    fn show_tools(&mut self, ui: &mut Ui, row: Rect, message: &Message) {
        let is_mine = message.author_id() == Some(self.background.chat.user_id());
        if message.is_deleted() {
            return;
        }
        let strip = Rect::from_min_size(row.min, vec2(row.width() - 16.0, 24.0));
        let builder = UiBuilder::new()
            .id_salt("tools")
            .max_rect(strip)
            .layout(Layout::right_to_left(Align::Min));
        let mut ui = ui.new_child(builder);
        ui.spacing_mut().item_spacing.x = 0.0;
        ui.spacing_mut().button_padding = vec2(7.0, 1.0);
        let colors = palette(&ui);
        padded(colors.page, 2, 1).stroke(Stroke::new(1.0, colors.line)).corner_radius(8).show(
            &mut ui,
            |ui| {
                if is_mine && quiet(ui, "Delete").clicked() {
                    self.background.run(message.delete().queue());
                }
                if is_mine && quiet(ui, "Edit").clicked() {
                    self.request = Some(Request::Edit(message.clone()));
                }
                if quiet(ui, "Pin").clicked() {
                    self.background.run(message.pin_to_parent_channel());
                }
                if quiet(ui, "Quote").clicked() {
                    self.request = Some(Request::Quote(message.clone()));
                }
                if message.thread().is_ok() && quiet(ui, "Reply").clicked() {
                    self.request = Some(Request::Thread(message.clone()));
                }
                for reaction in QUICK_REACTIONS.into_iter().rev() {
                    if quiet(ui, reaction).clicked() {
                        self.react(message, reaction);
                    }
                }
            },
        );
    }
}

fn show_unread_line(ui: &mut Ui) {
    let color = palette(ui).warning;
    let label = ui.vertical_centered(|ui| ui.label(bold("New messages", 12.0).color(color)));
    let (row, words) = (label.response.rect.shrink2(vec2(20.0, 0.0)), label.inner.rect.expand(8.0));
    for span in [row.left()..=words.left(), words.right()..=row.right()] {
        ui.painter().hline(span, row.center().y, Stroke::new(1.0, color));
    }
}

fn replies(item: &TimelineItem) -> String {
    let about = if item.is_reply_count_exact() { "" } else { "~" };
    let all = match item.reply_count() {
        0 => return "View thread".into(),
        1 => format!("{about}1 reply"),
        count => format!("{about}{count} replies"),
    };
    match item.unread_replies() {
        0 => all,
        unread => format!("{all}, {unread} new"),
    }
}

fn show_text(ui: &mut Ui, elements: &[Element], is_edited: bool) {
    if elements.is_empty() {
        return;
    }
    ui.horizontal_wrapped(|ui| {
        let colors = palette(ui);
        ui.spacing_mut().item_spacing.x = 0.0;
        for element in elements {
            let text = RichText::new(element.text());
            match element.link() {
                // The label can lie, so hovering shows the target.
                Some(link @ Link::Url(url))
                    if matches!(link.scheme().as_deref(), Some("http" | "https")) =>
                {
                    ui.hyperlink_to(text, url).on_hover_text(url)
                }
                Some(Link::User(_) | Link::Channel(_)) => {
                    ui.label(text.color(colors.link).background_color(colors.tint))
                }
                _ => ui.label(text),
            };
        }
        if is_edited {
            ui.label(note("  (edited)"));
        }
    });
}
