//! Scrolls rows of any height and lays out only those in view. It follows the end, and otherwise
//! holds its place when rows are added or change above.

use std::collections::HashMap;

use egui::{Rect, ScrollArea, Ui, UiBuilder, vec2};

/// For a row that has never been in view.
const GUESSED_HEIGHT: f32 = 48.0;
const NEAR: f32 = 200.0;

#[derive(Default)]
pub(crate) struct Scroller {
    heights: HashMap<String, f32>,
    offset: f32,
    /// A row in view and how far down the content it began. `None` while following the end.
    anchor: Option<(String, f32)>,
    last_offset: f32,
    goal: Option<Goal>,
}

enum Goal {
    End,
    Row(String),
}

impl Scroller {
    /// The key of the lowest row in view, unless it follows the end.
    pub(crate) fn stands_at(&self) -> Option<&str> {
        self.anchor.as_ref().map(|(key, _)| key.as_str())
    }

    pub(crate) fn is_moving(&self) -> bool {
        self.goal.is_some()
    }

    pub(crate) fn is_near_start(&self) -> bool {
        self.offset < NEAR
    }

    pub(crate) fn is_near_end(&self) -> bool {
        self.last_offset - self.offset < NEAR
    }

    pub(crate) fn go_to_end(&mut self) {
        self.goal = Some(Goal::End);
    }

    pub(crate) fn go_to(&mut self, key: &str) {
        self.goal = Some(Goal::Row(key.to_owned()));
    }

    /// Without `follows_end`, rows that are added below do not move it either.
    pub(crate) fn show(
        &mut self,
        ui: &mut Ui,
        keys: &[&str],
        follows_end: bool,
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
        let top_of =
            |key: &str| keys.iter().position(|other| *other == key).map(|index| tops[index]);
        let wanted = match (&self.goal, &self.anchor) {
            (Some(Goal::Row(key)), _) => top_of(key).map_or(self.offset, |top| {
                (top - ui.available_height() / 3.0).clamp(0.0, last_offset)
            }),
            (None, Some((key, top))) => self.offset + top_of(key).map_or(0.0, |now| now - top),
            _ => last_offset,
        };
        if (wanted - self.offset).abs() > 0.1 {
            area = area.vertical_scroll_offset(wanted);
        }
        let mut is_measured = true;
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
                    is_measured = false;
                    self.heights.insert(keys[index].to_owned(), height);
                    ui.ctx().request_discard("a row's height changed");
                    ui.ctx().request_repaint();
                }
                last = Some((keys[index].to_owned(), tops[index]));
            }
            last
        });
        self.offset = output.state.clamped_offset().y;
        self.anchor = output.inner.filter(|_| !follows_end || self.offset < last_offset - 1.0);
        self.last_offset = last_offset;
        // A goal that rests on guessed heights is aimed at again.
        self.goal.take_if(|_| is_measured);
        if self.heights.len() > 2 * keys.len() {
            self.heights = keys.iter().filter_map(|key| self.heights.remove_entry(*key)).collect();
        }
    }
}
