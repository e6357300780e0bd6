//! Compiles the recipes of `docs/streams.md`, whose toolkits the library's own tests do without.

include!(concat!(env!("OUT_DIR"), "/recipes.rs"));

pub use self::{recipe_1 as for_egui, recipe_2 as for_iced, recipe_3 as for_dioxus};
