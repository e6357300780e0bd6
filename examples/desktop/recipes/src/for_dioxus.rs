//! In Dioxus a stream feeds a signal, and ends with its component.
//!
//! Give the component the channel's id as its `key`.

use dioxus::prelude::*;
use pubnub_chat::Channel;

#[component]
pub fn Title(room: Channel) -> Element {
    let mut current = use_signal(|| room.clone());
    use_future(move || {
        let mut updates = room.on_updated();
        async move {
            while let Some(updated) = updates.next().await {
                current.set(updated);
            }
        }
    });
    let shown = current();
    let name = shown.name().unwrap_or_default();
    rsx! { h1 { "{name}" } }
}
