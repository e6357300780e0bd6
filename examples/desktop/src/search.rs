//! The search box. It looks in the store, so only downloading needs the network.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use egui::{Button, ScrollArea, TextEdit, TextFormat, TextStyle, Ui, text::LayoutJob};
use pubnub_chat::{ChannelId, Result, SearchResults, Updates};

use crate::{
    background::{Background, Slot},
    pane::Place,
    sidebar::{Conversations, Destination, place_name},
    theme::{note, palette},
};

#[derive(Default)]
pub(crate) struct Search {
    query: String,
    is_narrow: bool,
    /// The conversation that `found` is limited to.
    scope: Option<ChannelId>,
    found: Option<Slot<SearchResults>>,
    download: Option<Download>,
}

/// Dropping it cancels it.
struct Download {
    is_capped: Updates<Result<bool>>,
    messages: Arc<AtomicU64>,
}

impl Search {
    /// Whether there is a query, whose hits then take the place of the lists.
    pub(crate) fn show_box(&mut self, ui: &mut Ui) -> bool {
        let field = TextEdit::singleline(&mut self.query).hint_text("Search messages").margin(6);
        if ui.add(field.desired_width(f32::INFINITY)).changed() {
            self.found = None;
        }
        !self.query.trim().is_empty()
    }

    pub(crate) fn show_hits(
        &mut self,
        ui: &mut Ui,
        selected: Option<&ChannelId>,
        list: &Conversations,
        background: &mut Background,
    ) -> Option<Destination> {
        ui.checkbox(&mut self.is_narrow, "Only this conversation");
        let scope = selected.filter(|_| self.is_narrow).cloned();
        if scope != self.scope {
            (self.scope, self.found, self.download) = (scope, None, None);
        }
        self.show_download(ui, background);
        let slot = self.found.get_or_insert_with(|| {
            let search = background.chat.search_messages(&self.query).limit(100);
            background.once(match &self.scope {
                Some(channel) => search.in_channel(channel),
                None => search,
            })
        });
        let Some(found) = slot.poll(|_| {}) else {
            ui.weak(slot.placeholder());
            return None;
        };
        ui.label(note(match found.items().len() {
            _ if found.next().is_some() => "The newest hits. Add a word to see others".into(),
            count if found.is_complete() => format!("{count} found in the whole history"),
            count => format!("{count} found on this device"),
        }));
        let mut chosen = None;
        ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
            for hit in found.items() {
                ui.label(note(place_name(hit.channel_id(), list, &background.chat)));
                let text = highlighted(ui, &hit.plain_text(), found.highlights(hit));
                if ui.add(Button::new(text).wrap()).clicked() {
                    let place = Some(Place::Message(hit.timetoken()));
                    chosen = Some(Destination { channel: hit.channel_id().clone(), place });
                }
            }
        });
        chosen
    }

    fn show_download(&mut self, ui: &mut Ui, background: &mut Background) {
        let Some(channel) = &self.scope else { return };
        let Some(download) = &mut self.download else {
            if ui.button("Download its history").clicked() {
                let messages = Arc::new(AtomicU64::new(0));
                let (count, repaint) = (messages.clone(), background.repaint());
                let call = background.chat.channel(channel).download_history();
                let call = call.on_progress(move |messages, _| {
                    count.store(messages, Ordering::Relaxed);
                    repaint();
                });
                let is_capped = background.spawn(async move { Ok(call.await?.is_capped()) });
                self.download = Some(Download { is_capped, messages });
            }
            return;
        };
        let outcome = download.is_capped.try_recv();
        let label = format!("Stop at {} messages", download.messages.load(Ordering::Relaxed));
        if ui.button(label).clicked() || outcome.is_some() {
            (self.download, self.found) = (None, None);
        }
        match outcome {
            Some(Ok(true)) => {
                background.error = Some("The oldest messages do not fit on this device.".into());
            }
            Some(outcome) => background.report(outcome),
            None => {}
        }
    }
}

fn highlighted(ui: &Ui, text: &str, ranges: Vec<Range<usize>>) -> LayoutJob {
    let colors = palette(ui);
    let plain = TextFormat::simple(TextStyle::Body.resolve(ui.style()), colors.text);
    let marked = TextFormat { color: colors.link, background: colors.tint, ..plain.clone() };
    let (mut job, mut done) = (LayoutJob::default(), 0);
    for range in ranges {
        job.append(&text[done..range.start], 0.0, plain.clone());
        done = range.end;
        job.append(&text[range], 0.0, marked.clone());
    }
    job.append(&text[done..], 0.0, plain);
    job
}
