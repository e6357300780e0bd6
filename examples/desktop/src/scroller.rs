//! Scrolls rows of any height and lays out only those in view. It follows the end, and otherwise
//! holds its place when rows are added or change above.

use std::collections::HashMap;

use egui::{Rect, ScrollArea, Ui, UiBuilder, vec2};

/// For a row that has never been in view.
const GUESSED_HEIGHT: f32 = 48.0;
const NEAR_START: f32 = 200.0;

#[derive(Default)]
pub(crate) struct Scroller {
    heights: HashMap<String, f32>,
    offset: f32,
    /// A row in view and how far down the content it began. `None` while following the end.
    anchor: Option<(String, f32)>,
    jumps_to_end: bool,
}

impl Scroller {
    pub(crate) fn is_at_end(&self) -> bool {
        self.anchor.is_none()
    }

    pub(crate) fn is_near_start(&self) -> bool {
        self.offset < NEAR_START
    }

    pub(crate) fn go_to_end(&mut self) {
        self.jumps_to_end = true;
    }

    pub(crate) fn show(
        &mut self,
        ui: &mut Ui,
        keys: &[&str],
        mut show_row: impl FnMut(&mut Ui, usize),
    ) {
        let heights: Vec<_> = keys
            .iter()
            .map(|key| self.heights.get(*key).copied().unwrap_or(GUESSED_HEIGHT))
            .collect();
        // A short conversation sits at the bottom.
        let mut end = (ui.available_height() - heights.iter().sum::<f32>()).max(0.0);
        let tops: Vec<_> = heights.iter().map(|height| (end, end += height).0).collect();

        // It would spring back from an offset that lies in rows added since the last frame.
        ui.spacing_mut().scroll.kinetic.rubber_band = false;
        let mut area = ScrollArea::vertical().auto_shrink(false).animated(false);
        let last_offset = (end - ui.available_height()).max(0.0);
        let wanted = match &self.anchor {
            Some((key, top)) if !self.jumps_to_end => {
                self.offset
                    + keys
                        .iter()
                        .position(|other| other == key)
                        .map_or(0.0, |index| tops[index] - top)
            }
            _ => last_offset,
        };
        if (wanted - self.offset).abs() > 0.1 {
            area = area.vertical_scroll_offset(wanted);
        }
        let output = area.show_viewport(ui, |ui, viewport| {
            let (origin, width) = (ui.max_rect().min, ui.available_width());
            ui.set_min_height(end);
            let first = tops.partition_point(|top| *top <= viewport.min.y).saturating_sub(1);
            let mut last = None;
            for index in (first..keys.len()).take_while(|index| tops[*index] < viewport.max.y) {
                let rect = Rect::from_min_size(
                    origin + vec2(0.0, tops[index]),
                    vec2(width, heights[index]),
                );
                let mut row = ui.new_child(UiBuilder::new().id_salt(keys[index]).max_rect(rect));
                show_row(&mut row, index);
                let height = row.min_rect().height().ceil();
                if (height - heights[index]).abs() > 0.5 {
                    self.heights.insert(keys[index].to_owned(), height);
                    ui.ctx().request_discard("a row's height changed");
                    ui.ctx().request_repaint();
                }
                last = Some((keys[index].to_owned(), tops[index]));
            }
            last
        });
        self.offset = output.state.clamped_offset().y;
        self.anchor = output.inner.filter(|_| self.offset < last_offset - 1.0);
        self.jumps_to_end = false;
        if self.heights.len() > 2 * keys.len() {
            self.heights = keys.iter().filter_map(|key| self.heights.remove_entry(*key)).collect();
        }
    }
}
