//! What a member's token cannot do, and the back end does or refuses.

use egui::accesskit::Role;
use egui_kittest::kittest::Queryable;
use pubnub_chat::{ErrorKind, Result};

use super::{LAUNCH, NEWEST, Window};
use crate::sample::{GUEST, take_turn};

impl Window {
    fn failure<T>(&self, call: impl IntoFuture<Output = Result<T>>) -> Option<ErrorKind> {
        self.runtime.block_on(call.into_future()).err().map(|error| error.kind())
    }

    fn create(&mut self, name: &str, button: &str) {
        self.click("Browse");
        self.see("Join Book club");
        self.screen.get_all_by_role(Role::TextInput).last().unwrap().focus();
        self.screen.run();
        self.write(name);
        self.click(button);
        self.click(&format!("{name}, 0 unread"));
        self.see("No messages yet.");
    }
}

#[test]
fn the_app_and_the_team_have_only_a_members_rights() {
    let mut window = Window::open();
    window.call(window.servers.admin.create_channel("board").name("Board").kind("group"));
    for chat in [&window.chat, &window.alice] {
        let denied = Some(ErrorKind::AccessDenied);
        assert_eq!(window.failure(chat.channel("board").get_history()), denied);
        assert_eq!(window.failure(chat.channel("board").join()), denied);
        assert_eq!(window.failure(chat.delete_channel("launch")), denied);
    }
    window.click("Browse");
    window.see("Join Book club");
    assert!(window.screen.query_by_label("Join Board").is_none());
}

#[test]
fn a_cut_link_cuts_off_the_back_end_and_a_reaction_is_taken_back_after_a_restart() {
    let mut window = Window::open();
    window.use_tool(NEWEST, "👍");
    window.see("👍 1");
    for change in window.chat.queued_changes() {
        window.call(change.applied());
    }
    window.cut();
    assert_eq!(window.failure(window.chat.refresh_token()), Some(ErrorKind::Network));
    window.click("👍 1");
    window.lose("👍 1");

    window.restart();
    window.see(NEWEST);
    assert!(window.screen.query_by_label("👍 1").is_none());
    assert_eq!(window.newest_stored(&window.launch).reactions().len(), 1);
    let [change] = &window.chat.queued_changes()[..] else { panic!("one change must wait") };
    window.mend();
    window.call(change.applied());
    assert!(window.newest_stored(&window.launch).reactions().is_empty());
}

#[test]
fn a_message_is_pinned() {
    let mut window = Window::open();
    window.click("Support, 3 unread");
    window.lose("📌 Pinned");
    window.say("Read this first");
    window.settle("Read this first");
    window.use_tool("Read this first", "Pin");
    window.see("📌 Pinned");
    let pinned = window.call(window.alice.channel("support").get_pinned_message());
    assert_eq!(pinned.unwrap().text(), "Read this first");
}

#[test]
fn conversations_are_created_and_an_invited_colleague_answers() {
    let mut window = Window::open();
    window.create("Lobby", "Create a public channel");
    window.say("Come in");
    window.settle("Come in");

    window.create("Plans", "Create a private group");
    window.say("Just us");
    window.settle("Just us");
    window.click("Invite");
    window.click("Invite Alice");
    window.see("invited");
    let list = window.call(window.alice.live_conversations());
    let plans = list.items().iter().find(|row| row.channel().name() == Some("Plans")).unwrap();
    window.call(take_turn(std::slice::from_ref(plans)));
    window.lose("invited");
    window.until("her answer", |screen| super::timeline(screen).len() == 2);
}

#[test]
fn the_app_goes_on_after_declining_leaving_and_being_removed() {
    let mut window = Window::open();
    window.click("Design, 0 unread");
    window.click("Decline");
    window.lose("Design, 0 unread");
    window.click("Random, 1 unread");
    window.see("Random, 0 unread");
    window.click("Leave");
    window.lose("Random, 0 unread");
    window.see("Support, 3 unread");
    window.call(window.servers.backend.remove_members("support", [GUEST]));
    window.until("it gone", |screen| screen.query_by_label_contains("Support, ").is_none());

    window.click("Bob, 1 unread");
    window.see("Bob, 0 unread");
    window.say("Yes, at two");
    window.settle("Yes, at two");
    window.click(LAUNCH);
    window.call(window.launch.send_text("Still here?"));
    window.settle("Still here?");
    window.see("Connected");
    assert!(window.screen.query_by_label("Dismiss").is_none());
}
