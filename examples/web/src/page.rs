//! The little of the DOM that the page needs. Text is only ever set as text.

use gloo_events::{EventListener, EventListenerOptions};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use wasm_bindgen::{JsCast, UnwrapThrowExt};
use web_sys::{Document, Element, HtmlInputElement};

fn document() -> Document {
    web_sys::window().and_then(|window| window.document()).expect_throw("a page has a document")
}

pub(crate) fn element(id: &str) -> Element {
    document().get_element_by_id(id).expect_throw("index.html has every id")
}

pub(crate) fn input(id: &str) -> HtmlInputElement {
    element(id).unchecked_into()
}

pub(crate) fn append(parent: &Element, tag: &str, text: &str) -> Element {
    let child = document().create_element(tag).unwrap_throw();
    child.set_text_content(Some(text));
    parent.append_child(&child).unwrap_throw();
    child
}

pub(crate) fn set_text(id: &str, text: &str) -> Element {
    let element = element(id);
    element.set_text_content(Some(text));
    element
}

pub(crate) fn set_hidden(id: &str, is_hidden: bool) {
    element(id).toggle_attribute_with_force("hidden", is_hidden).unwrap_throw();
}

pub(crate) fn submissions(form: &str) -> UnboundedReceiver<()> {
    let (submit, submissions) = unbounded_channel();
    let options = EventListenerOptions::enable_prevent_default();
    EventListener::new_with_options(&element(form), "submit", options, move |event| {
        event.prevent_default();
        _ = submit.send(());
    })
    .forget();
    submissions
}
