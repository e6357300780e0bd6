//! The text field, with its suggestions and attachments.

use std::{mem, path::PathBuf};

use egui::{
    Frame, Id, Key, KeyboardShortcut, Modifiers, ScrollArea, Stroke, TextEdit, Ui,
    text::{CCursor, CCursorRange},
};
use pubnub_chat::{Attachment, Channel, Draft, Message, Outgoing, Result, Suggestion, Updates};

use crate::{
    background::{Background, explain},
    theme::{note, palette},
    widgets::{padded, primary, quiet, sides},
};

enum Edited {
    Sent(Message),
    Queued(Outgoing),
}

pub(crate) struct Composer {
    draft: Draft,
    restoring: Option<Updates<Result<Option<Draft>>>>,
    is_unsaved: bool,
    /// A message and its new text. The draft waits meanwhile.
    editing: Option<(Edited, Draft)>,
    /// Kept until the outbox has it, so that a refusal loses nothing.
    queueing: Vec<(Draft, Updates<Result<Outgoing>>)>,
    suggesting: Option<Updates<Result<Vec<Suggestion>>>>,
    suggestions: Vec<Suggestion>,
    choosing: Option<Updates<Vec<PathBuf>>>,
    wants_focus: bool,
}

impl Composer {
    pub(crate) fn new(channel: &Channel, background: &Background) -> Self {
        Self {
            draft: channel.draft(),
            restoring: Some(background.spawn(channel.saved_draft())),
            is_unsaved: false,
            editing: None,
            queueing: Vec::new(),
            suggesting: None,
            suggestions: Vec::new(),
            choosing: None,
            wants_focus: true,
        }
    }

    pub(crate) fn channel(&self) -> &Channel {
        self.draft.channel()
    }

    fn is_empty(&self) -> bool {
        self.draft.text().trim().is_empty() && self.draft.attachments().is_empty()
    }

    pub(crate) fn focus(&mut self) {
        self.wants_focus = true;
    }

    pub(crate) fn edit(&mut self, message: Message) {
        let draft = message.to_draft();
        (self.editing, self.wants_focus) = (Some((Edited::Sent(message), draft)), true);
    }

    pub(crate) fn edit_queued(&mut self, outgoing: Outgoing) {
        let mut draft = self.channel().draft().without_typing();
        draft.update(outgoing.text());
        (self.editing, self.wants_focus) = (Some((Edited::Queued(outgoing), draft)), true);
    }

    pub(crate) fn quote(&mut self, message: &Message) {
        self.draft.set_quote(Some(message));
        self.is_unsaved = true;
        (self.editing, self.wants_focus) = (None, true);
    }

    /// The one that the field shows.
    fn shown_draft(&mut self) -> &mut Draft {
        self.editing.as_mut().map_or(&mut self.draft, |(_, draft)| draft)
    }

    fn update(&mut self, background: &mut Background) {
        if let Some(Ok(Some(saved))) = self.restoring.as_mut().and_then(Updates::try_recv)
            && self.is_empty()
        {
            self.draft = saved;
        }
        if let Some(found) = self.suggesting.as_mut().and_then(Updates::try_recv) {
            // Suggestions are a courtesy. Offline there are none.
            (self.suggestions, self.suggesting) = (found.unwrap_or_default(), None);
        }
        if let Some(paths) = self.choosing.as_mut().and_then(Updates::try_recv) {
            self.attach(paths);
        }
        for (mut draft, mut call) in mem::take(&mut self.queueing) {
            match call.try_recv() {
                None => self.queueing.push((draft, call)),
                Some(Ok(_)) => {}
                Some(Err(error)) => {
                    background.error = Some(explain(&error));
                    draft.update(format!("{}{}", draft.text(), self.draft.text()));
                    (self.draft, self.is_unsaved) = (draft, true);
                }
            }
        }
    }

    fn attach(&mut self, paths: Vec<PathBuf>) {
        for path in paths {
            self.draft.attach(Attachment::path(path));
            self.is_unsaved = true;
        }
    }

    /// Whether a message was sent.
    pub(crate) fn show(&mut self, ui: &mut Ui, background: &mut Background) -> bool {
        self.update(background);
        let (id, colors) = (Id::unique(("field", self.channel().id())), palette(ui));
        let has_focus = ui.memory(|memory| memory.has_focus(id));
        let enters =
            has_focus && ui.input(|input| input.key_pressed(Key::Enter) && !input.modifiers.shift);
        let completes = enters && !self.suggestions.is_empty();
        if ui.input(|input| input.key_pressed(Key::Escape)) {
            (self.editing, self.suggesting) = (None, None);
            self.suggestions.clear();
        }
        if has_focus {
            self.attach(ui.input(|input| {
                input.raw.dropped_files.iter().map(|file| file.path().to_owned()).collect()
            }));
        }
        self.show_suggestions(ui, id, completes);

        let mut sends = enters && !completes;
        let outline = Stroke::new(1.0, if has_focus { colors.link } else { colors.line });
        padded(colors.page, 12, 8).stroke(outline).corner_radius(12).show(ui, |ui| {
            let area =
                ScrollArea::vertical().id_salt(id).max_height(160.0).min_scrolled_height(160.0);
            area.show(ui, |ui| self.show_field(ui, id, background));
            let label = if self.editing.is_some() { "Save" } else { "Send" };
            sides(
                ui,
                26.0,
                |ui| sends |= primary(ui, label).clicked(),
                |ui| self.show_extras(ui, background),
            );
        });
        if mem::take(&mut self.is_unsaved) {
            background.run(self.draft.save());
        }
        sends && self.send(background)
    }

    fn show_field(&mut self, ui: &mut Ui, id: Id, background: &Background) {
        let mut typed = self.shown_draft().text().to_owned();
        let is_thread = self.channel().thread_parent().is_some();
        let hint =
            if is_thread { "Reply in the thread" } else { "Write a message. @ mentions someone" };
        let output = TextEdit::multiline(&mut typed)
            .id(id)
            .hint_text(hint)
            .frame(Frame::NONE)
            .desired_rows(1)
            .desired_width(f32::INFINITY)
            .return_key(KeyboardShortcut::new(Modifiers::SHIFT, Key::Enter))
            .show(ui);
        if mem::take(&mut self.wants_focus) {
            ui.memory_mut(|memory| memory.request_focus(id));
        }
        let draft = self.shown_draft();
        if typed != draft.text() {
            // egui counts characters, and a draft counts bytes.
            let characters = output.cursor_range.map_or(usize::MAX, |range| range.primary.index.0);
            let cursor = typed.char_indices().nth(characters).map_or(typed.len(), |(at, _)| at);
            draft.update(typed);
            let suggestions = draft.suggestions(cursor).limit(5);
            // A queued message is edited as plain text, which cannot take a new mention.
            let is_plain = matches!(self.editing, Some((Edited::Queued(_), _)));
            self.suggesting = (!is_plain).then(|| background.spawn(suggestions));
            self.is_unsaved |= self.editing.is_none();
            self.suggestions.clear();
        }
    }

    fn show_suggestions(&mut self, ui: &mut Ui, id: Id, takes_first: bool) {
        if self.suggestions.is_empty() {
            return;
        }
        let mut chosen = takes_first.then_some(0);
        ui.horizontal_wrapped(|ui| {
            for (index, suggestion) in self.suggestions.iter().enumerate() {
                if ui.add(egui::Button::new(suggestion.label()).selected(index == 0)).clicked() {
                    chosen = Some(index);
                }
            }
            ui.label(note("Enter takes the first"));
        });
        let Some(index) = chosen else { return };
        let suggestion = mem::take(&mut self.suggestions).swap_remove(index);
        let draft = self.shown_draft();
        let tail = draft.text().len().saturating_sub(suggestion.range().end);
        if draft.insert_suggested_mention(&suggestion).is_ok() {
            let text = draft.text();
            let cursor = text.char_indices().take_while(|(at, _)| at + tail < text.len()).count();
            let mut state = TextEdit::load_state(ui.ctx(), id).unwrap_or_default();
            state.cursor.set_char_range(Some(CCursorRange::one(CCursor::new(cursor))));
            state.store(ui.ctx(), id);
            self.is_unsaved |= self.editing.is_none();
        }
        self.wants_focus = true;
    }

    fn show_extras(&mut self, ui: &mut Ui, background: &Background) {
        if self.editing.is_some() {
            ui.label(note("Editing. Esc cancels"));
            return;
        }
        if quiet(ui, "📎 Attach").clicked() {
            let dialog = rfd::AsyncFileDialog::new()
                .add_filter("Pictures", &["png", "jpg", "jpeg"])
                .pick_files();
            self.choosing = Some(background.spawn(async move {
                dialog.await.into_iter().flatten().map(|file| file.path().to_owned()).collect()
            }));
        }
        if self.draft.quote().is_some() && ui.button("Quoting ×").clicked() {
            self.draft.set_quote(None);
            self.is_unsaved = true;
        }
        let names = self.draft.attachments().iter().map(|file| format!("{} ×", file.name()));
        let clicks: Vec<_> = names.map(|name| ui.button(name).clicked()).collect();
        if let Some(index) = clicks.iter().position(|is_clicked| *is_clicked) {
            self.draft.remove_attachment(index);
            self.is_unsaved = true;
        }
    }

    fn send(&mut self, background: &mut Background) -> bool {
        (self.wants_focus, self.suggesting) = (true, None);
        self.suggestions.clear();
        if let Some((edited, draft)) = self.editing.take() {
            match edited {
                Edited::Sent(message) if draft.elements() == message.elements() => {}
                Edited::Sent(message) => background.run(message.edit(&draft).queue()),
                Edited::Queued(outgoing) => background.run(outgoing.edit_text(draft.text())),
            }
            return false;
        }
        if self.is_empty() {
            return false;
        }
        self.queueing.push((self.draft.clone(), background.spawn(self.draft.queue())));
        self.draft.clear();
        true
    }
}
