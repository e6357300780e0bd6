//! How to follow a stream in three UI toolkits, which the library's own tests do without.

pub mod for_dioxus;
pub mod for_egui;
pub mod for_iced;
