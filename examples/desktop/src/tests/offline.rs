//! With the link cut, and across a restart.

use std::sync::Arc;

use egui::{Key, Modifiers, Shape, accesskit::Role};
use egui_kittest::kittest::Queryable;
use pubnub_chat::Route;

use super::{Dropped, NEWEST, Screen, Window, timeline};
use crate::{background::NEEDS_NETWORK, sample::GUEST};

impl Window {
    pub(super) fn cut(&mut self) {
        self.click("Cut the link");
        self.see("Offline. Messages will wait");
    }

    pub(super) fn mend(&mut self) {
        self.click("Cut the link");
        self.see("Connected");
    }

    fn rewrite(&mut self, text: &str) {
        self.screen.key_press_modifiers(Modifiers::COMMAND, Key::A);
        self.say(text);
    }

    fn search(&mut self, query: &str) {
        self.screen.get_by_role(Role::TextInput).focus();
        self.screen.run();
        self.write(query);
    }
}

#[test]
fn changes_show_at_once_outlast_a_restart_and_then_go() {
    let mut window = Window::open();
    for text in ["Oops", "Helo"] {
        window.say(text);
        window.settle(text);
    }
    window.cut();
    window.use_tool("Helo", "👍");
    window.see("👍 1");
    window.use_tool("Helo", "Edit");
    window.rewrite("Hello");
    window.see("Hello");
    window.use_tool("Oops", "Delete");
    window.see("Message deleted");
    window.click("More");
    window.click("Star");
    let starred = |screen: &Screen| screen.query_by_label_contains(", starred").is_some();
    window.until("the star", starred);
    assert!(window.screen.query_by_label("Dismiss").is_none());

    window.restart();
    for label in ["👍 1", "Hello", "Message deleted"] {
        window.see(label);
    }
    window.until("the star", starred);
    let changes = window.chat.queued_changes();
    window.mend();
    for change in changes {
        window.call(change.applied());
    }
    let stored = window.newest_stored(&window.launch);
    assert_eq!((stored.text(), stored.reactions().len()), ("Hello", 1));
}

#[test]
fn a_refused_change_is_retried_or_discarded() {
    let mut window = Window::open();
    let link = window.servers.pubnub.faults_for(GUEST);
    for (reaction, choice) in [("🎉", "Discard"), ("👍", "Retry")] {
        link.fail_requests(Route::Publish, 400, usize::MAX);
        window.use_tool(NEWEST, reaction);
        window.see(choice);
        link.clear();
        window.click(choice);
        window.lose(choice);
    }
    window.see("👍 1");
    assert!(window.screen.query_by_label("🎉 1").is_none());
}

#[test]
fn a_queued_message_is_edited_and_shows_in_its_row() {
    let mut window = Window::open();
    window.cut();
    window.say("On my wya");
    window.see("Waiting: On my wya");
    window.click("Change");
    window.rewrite("On my way");
    window.see("Waiting: On my way");
    window.restart();
    window.see("Waiting: On my way");
    window.mend();
    window.settle("On my way");
    // An attempt over the cut link may have arrived, so the new text can follow as an edit.
    for change in window.chat.queued_changes() {
        window.call(change.applied());
    }
    assert_eq!(window.newest_stored(&window.launch).text(), "On my way");
}

#[test]
fn seen_and_queued_pictures_show_offline() {
    let mut window = Window::open();
    window.see("dunes.png");
    window.cut();
    window.restart();
    window.see("dunes.png");
    window.screen.input_mut().dropped_files.push(Arc::new(Dropped("../../docs/desktop.png")));
    window.say("Look");
    window.see("desktop.png");
    window.restart();
    window.see("desktop.png");
    let size = |screen: &Screen| screen.get_by_label("desktop.png").rect().size();
    let queued = size(&window.screen);
    window.mend();
    window.settle("Look");
    window.see("desktop.png");
    assert!((size(&window.screen) - queued).length() < 1.5);
}

#[test]
fn drafts_of_conversations_and_threads_outlast_a_restart() {
    let mut window = Window::open();
    window.write("Half a thought");
    window.see("Draft: Half a thought");
    window.click("Threads 1");
    window.click("Thread in Launch, 1 unread, mentioned");
    window.see("Thread in Launch, 0 unread");
    window.cut();
    window.write("An aside");
    window.see("Draft: An aside");

    window.restart();
    window.see("Draft: Half a thought");
    window.until("the draft in its field", |screen| {
        let field = screen.query_by_role(Role::MultilineTextInput);
        field.and_then(|field| field.value()).is_some_and(|text| text == "Half a thought")
    });
    window.click("Send");
    window.see("Waiting: Half a thought");
    window.screen.get_by_label_contains("Threads").click_accesskit();
    window.see("Draft: An aside");
}

#[test]
fn history_is_downloaded_and_then_searched_offline() {
    let mut window = Window::open();
    window.search("CUSTOM");
    window.click("Only this conversation");
    window.cut();
    window.click("Download its history");
    window.see(NEEDS_NETWORK);
    window.click("Dismiss");
    window.mend();
    window.click("Download its history");
    window.see("10 found in the whole history");

    window.cut();
    window.restart();
    window.see(NEWEST);
    window.search("CUSTOM");
    window.click("Only this conversation");
    window.see("10 found in the whole history");
    let is_marked = window.screen.output().shapes.iter().any(|clipped| {
        let Shape::Text(text) = &clipped.shape else { return false };
        text.galley.text().starts_with("Two customers") && text.galley.job.sections.len() == 3
    });
    assert!(is_marked);
    let hit = "Two customers wrote in to say thanks today.";
    window.screen.get_all_by_role_and_label(Role::Button, hit).last().unwrap().click_accesskit();
    window.until("the oldest hit", |screen| {
        timeline(screen).first().is_some_and(|row| row.text() == hit)
    });
}

#[test]
fn what_needs_the_network_says_so() {
    let mut window = Window::open();
    window.cut();
    window.use_tool(NEWEST, "Pin");
    window.see(NEEDS_NETWORK);
    window.click("Dismiss");
    window.click("Browse");
    window.see("This will load once you are online.");
}
