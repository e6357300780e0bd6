//! The input line.

use std::collections::VecDeque;

use crossterm::event::Event;
use tui_input::{Input, backend::crossterm::EventHandler};

#[derive(Default)]
pub(crate) struct Composer {
    pub(crate) input: Input,
    /// Lines that failed, waiting for the input to be free.
    returned: VecDeque<String>,
}

impl Composer {
    /// Applies an editing key, and says whether it changed the text.
    pub(crate) fn edit(&mut self, event: &Event) -> bool {
        self.input.handle_event(event).is_some_and(|changed| changed.value)
    }

    /// Empties the input, or moves on to the next line that failed.
    pub(crate) fn take(&mut self) -> String {
        let line = self.input.value().to_owned();
        self.input = Input::new(self.returned.pop_front().unwrap_or_default());
        line
    }

    /// Puts back a line that failed, without overwriting what has been typed since.
    pub(crate) fn give_back(&mut self, line: String) {
        self.returned.push_back(line);
        if self.input.value().is_empty() {
            self.take();
        }
    }

    pub(crate) fn waiting(&self) -> usize {
        self.returned.len()
    }
}
