//! A member list in egui, which opens in the background and asks for a frame when it changes.

use pubnub_chat::{Channel, Chat, LiveList, Membership, Result, Updates};

pub struct Members {
    opening: Updates<Result<LiveList<Membership>>>,
    list: Option<Result<LiveList<Membership>>>,
}

impl Members {
    pub fn new(chat: &Chat, room: Channel, context: egui::Context) -> Self {
        let mut opening = chat.spawn(chat.keep_trying(move || room.live_members()));
        opening.wake_with(move || context.request_repaint());
        Self { opening, list: None }
    }

    pub fn show(&mut self, ui: &mut egui::Ui) {
        if let Some(mut opened) = self.opening.try_recv() {
            if let Ok(list) = &mut opened {
                let context = ui.ctx().clone();
                list.wake_with(move || context.request_repaint());
            }
            self.list = Some(opened);
        }
        match &mut self.list {
            Some(Ok(list)) => {
                while list.try_recv().is_some() {}
                ui.label(format!("{} members", list.items().len()))
            }
            Some(Err(error)) => ui.label(error.to_string()),
            None => ui.label("Loading…"),
        };
    }
}
