//! In iced a stream becomes a task. Dropping the handle of the task unsubscribes.

use iced::{Element, Task, task::Handle, widget::text};
use pubnub_chat::Channel;

pub struct Title {
    room: Channel,
    _following: Handle,
}

#[derive(Debug, Clone)]
pub enum Event {
    Updated(Channel),
}

impl Title {
    pub fn new(room: Channel) -> (Self, Task<Event>) {
        let (task, handle) = Task::run(room.on_updated(), Event::Updated).abortable();
        (Self { room, _following: handle.abort_on_drop() }, task)
    }

    pub fn update(&mut self, Event::Updated(room): Event) {
        self.room = room;
    }

    pub fn view(&self) -> Element<'_, Event> {
        text(self.room.name().unwrap_or_default()).into()
    }
}
