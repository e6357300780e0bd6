//! Jumping, details, threads and settings.

use egui::{Key, Modifiers};
use egui_kittest::kittest::Queryable;
use pubnub_chat::{Attachment, Link, Route};

use super::{DEADLINE, LAUNCH, NEWEST, Screen, Window, timeline};
use crate::sample::GUEST;

const QUOTE: &str = "Alice: Two customers wrote in to say thanks today.";

fn top_of(screen: &Screen, label: &str) -> f32 {
    screen.get_all_by_label(label).last().unwrap().rect().top()
}

#[test]
fn rows_show_the_unread_line_readers_replies_and_authors_who_have_left() {
    let mut window = Window::open();
    window.see("New messages");
    window.see("Seen by Carol");
    window.until("the replies", |screen| {
        screen.query_by_label_contains("2 replies, 1 new").is_some()
    });
    let line = top_of(&window.screen, "New messages");
    assert!(top_of(&window.screen, "Here is the banner for the announcement.") < line);
    assert!(line < top_of(&window.screen, "Do we ship at nine, or wait for the west coast?"));

    let zoe = window.runtime.block_on(window.servers.connect("zoe")).unwrap();
    window.call(zoe.current_user().update().name("Zoë"));
    window.call(window.servers.backend.add_members("support", ["zoe"]));
    window.call(zoe.channel("support").send_text("Just passing"));
    window.call(zoe.channel("support").leave());
    window.click("Support, 4 unread");
    window.see("Zoë");
}

#[test]
fn a_quote_and_a_pin_open_far_back_and_scrolling_joins_the_newest() {
    let mut window = Window::open();
    let first =
        window.call(window.launch.get_history().from_oldest().limit(1)).into_items().remove(0);
    let is_at_first = |screen: &Screen| {
        timeline(screen)
            .first()
            .is_some_and(|row| row.message().unwrap().timetoken() == first.timetoken())
    };
    window.click(QUOTE);
    window.until("the first message", is_at_first);
    window.lose(NEWEST);
    window.click("Go to the newest");
    window.see(NEWEST);

    window.click("📌 Pinned");
    window.until("the first message", is_at_first);
    while timeline(&window.screen).len() < 94 {
        let loaded = timeline(&window.screen).len();
        window.scroll(-3000.0);
        window.until("newer messages", |screen| timeline(screen).len() > loaded);
    }
    // A page from the cache cannot tell that it is the last, so the end is found by reaching it.
    window.scroll(-3000.0);
    window.see(NEWEST);
    window.lose("Go to the newest");
    window.call(first.delete());
    window.see("The quoted message was deleted");
}

#[test]
fn a_long_backlog_opens_at_its_start_and_is_read_only_as_far_as_it_is_seen() {
    let mut window = Window::open();
    window.click("Support, 3 unread");
    window.see("Support, 0 unread");
    window.click(LAUNCH);
    for number in 0..60 {
        window.call(window.alice.channel("support").send_text(format!("Ticket {number}")));
    }
    // A burst so soon after opening can leave the row's count inexact.
    window.see("Ticket 59");
    window.screen.get_by_label_contains("Support, ").click_accesskit();
    window.see("Ticket 0");
    window.see("New messages");
    window.until("it partly read", |screen| {
        (20..55).any(|unread| screen.query_by_label(&format!("Support, {unread} unread")).is_some())
    });

    window.say("On it");
    window.settle("On it");
    window.see("Support, 0 unread");
}

#[test]
fn threads_and_mentions_are_listed_and_lead_to_their_messages() {
    let mut window = Window::open();
    window.click("Support, 3 unread");
    window.click("Threads 1");
    window.click("Thread in Launch, 1 unread, mentioned");
    window.see("I would rather wait. Support is thin before noon.");
    window.see("Thread in Launch, 0 unread");
    window.click("Close");

    let random = window.alice.channel("random");
    let mut draft = random.draft().without_typing();
    draft.update("Long ago, @Guest");
    draft.add_mention(10..16, Link::user(GUEST)).unwrap();
    window.call(draft.send());
    for number in 0..50 {
        window.call(random.send_text(format!("Later {number}")));
    }
    window.click("Mentions");
    window.click("Long ago, @Guest");
    window.see("Long ago, ");
    window.click("@Guest, what do you think?");
    window.see(", what do you think?");
}

#[test]
fn a_conversation_is_starred_muted_marked_and_archived() {
    let mut window = Window::open();
    let set = |window: &mut Window, setting| {
        window.click("More");
        window.click(setting);
    };
    window.click("Random, 1 unread");
    window.see("Random, 0 unread");
    set(&mut window, "Star");
    window.see("Random, 0 unread, starred");
    assert!(top_of(&window.screen, "Random, 0 unread, starred") < top_of(&window.screen, LAUNCH));
    set(&mut window, "Unstar");
    window.see("Random, 0 unread");
    set(&mut window, "Mark as unread");
    window.click("Random, 0 unread, marked");
    window.see("Random, 0 unread");

    set(&mut window, "Mute");
    window.see("All 9");
    window.click(LAUNCH);
    window.call(window.alice.channel("random").send_text("Psst"));
    window.see("Random, 1 unread, muted");
    window.see("All 9");
    window.click("Random, 1 unread, muted");
    window.see("Random, 0 unread, muted");
    set(&mut window, "Archive");
    window.lose("Random, 0 unread, muted");
    window.click("Archived");
    window.see("Random, 0 unread, muted");
}

#[test]
fn a_refused_conversation_says_so() {
    let mut window = Window::open();
    window.see("Support, 3 unread");
    window.servers.pubnub.faults_for(GUEST).refuse_channel("support");
    window.see("You have no access");
    window.click("Support, 0 unread");
    window.see("You have no access to this conversation.");
}

#[test]
fn an_edit_adds_a_mention_and_a_reply_quotes() {
    let mut window = Window::open();
    let mut mentions = window.call(window.alice.current_user().on_mentioned());
    window.use_tool(NEWEST, "Quote");
    window.say("Yes");
    window.settle("Yes");
    window.see(&format!("Alice: Welcome, @Guest{NEWEST}"));
    window.use_tool("Yes", "Edit");
    window.screen.key_press_modifiers(Modifiers::COMMAND, Key::A);
    window.write("Yes, @ALI");
    window.click("@Alice");
    window.click("Save");
    window.settle("Yes, @Alice");
    let told =
        window.runtime.block_on(async { tokio::time::timeout(DEADLINE, mentions.next()).await });
    let edited = window.call(told.unwrap().unwrap().unwrap().get_message()).unwrap();
    assert_eq!(edited.elements()[1].link(), Some(&Link::user("alice")));
}

#[test]
fn a_row_does_not_move_when_its_picture_loads() {
    let mut window = Window::open();
    window.see("dunes.png");
    let link = window.servers.pubnub.faults_for(GUEST);
    link.fail_requests(Route::Files, 503, usize::MAX);
    window.call(window.launch.send_text("Look").attach(Attachment::path("../../docs/desktop.png")));
    window.until("its place", |screen| screen.query_by_label_contains("📎 desktop.png").is_some());
    let height = |screen: &Screen| top_of(screen, "Look");
    let before = height(&window.screen);
    link.clear();
    window.see("desktop.png");
    assert!((height(&window.screen) - before).abs() < 0.5);
}
