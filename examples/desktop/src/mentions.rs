//! The latest messages that mention the user.

use egui::{Button, ScrollArea, Ui};
use pubnub_chat::{Chat, Message, Result};

use crate::{
    background::{Background, Slot},
    pane::Place,
    sidebar::{Conversations, Destination, place_name},
    theme::note,
    widgets::excerpt,
};

const MOST: usize = 15;

pub(crate) struct Mentions(Slot<Vec<Message>>);

impl Mentions {
    pub(crate) fn load(background: &Background) -> Self {
        let chat = background.chat.clone();
        Self(background.load(move || find(chat.clone())))
    }

    pub(crate) fn show(
        &mut self,
        ui: &mut Ui,
        list: &Conversations,
        chat: &Chat,
    ) -> Option<Destination> {
        let Some(messages) = self.0.poll(|_| {}) else {
            ui.weak(self.0.placeholder());
            return None;
        };
        let mut chosen = None;
        ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
            for message in &*messages {
                ui.label(note(place_name(message.channel_id(), list, chat)));
                if ui.add(Button::new(excerpt(message)).truncate()).clicked() {
                    let place = Some(Place::Message(message.timetoken()));
                    chosen = Some(Destination { channel: message.channel_id().clone(), place });
                }
            }
        });
        chosen
    }
}

/// Anyone can send a mention, so one whose message cannot be read is left out.
async fn find(chat: Chat) -> Result<Vec<Message>> {
    let mentions = chat.get_current_user_mentions().limit(MOST).await?.into_items();
    let reads = mentions.iter().rev().map(|mention| chat.spawn(mention.get_message()));
    let mut messages = Vec::new();
    for mut read in reads.collect::<Vec<_>>() {
        messages.extend(read.next().await.and_then(Result::ok).flatten());
    }
    Ok(messages)
}
