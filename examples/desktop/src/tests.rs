//! Drives the window as a user would, under Access Manager, through the back end and with a store.

mod access;
mod offline;
mod screen;

use std::{
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};

use egui::{Event, Key, Modifiers, MouseWheelUnit, TouchPhase, pos2, vec2};
use egui_kittest::{Harness, kittest::Queryable};
use pubnub_chat::{Channel, Chat, Config, Message, TimelineItem};
use tokio::runtime::Runtime;

use crate::{app::App, link::Link, sample, servers::Servers, session::connect};

const DEADLINE: Duration = Duration::from_mins(1);
const NEWEST: &str = "! Could you read them before Thursday?";

/// A mention waits in one of its threads.
const LAUNCH: &str = "Launch, 0 unread, mentioned";

type Screen = Harness<'static, Option<App>>;

struct Window {
    screen: Screen,
    repaints: mpsc::Receiver<()>,
    chat: Chat,
    alice: Chat,
    launch: Channel,
    config: Config,
    link: Link,
    runtime: Runtime,
    servers: Servers,
}

fn start(runtime: &Runtime, config: &Config, link: &Link) -> (Chat, Screen, mpsc::Receiver<()>) {
    let chat = runtime.block_on(connect(config.clone())).unwrap();
    let (repaint, repaints) = mpsc::channel();
    let mut screen = Harness::builder()
        .with_size([1240.0, 780.0])
        .with_max_steps(100)
        .allow_missing_glyphs()
        .build_ui_state(
            |ui, app: &mut Option<App>| app.iter_mut().for_each(|app| app.show(ui)),
            None,
        );
    screen.ctx.set_request_repaint_callback(move |_| _ = repaint.send(()));
    *screen.state_mut() = Some(App::new(&screen.ctx, &chat, Some(link.clone())));
    (chat, screen, repaints)
}

impl Window {
    fn open() -> Self {
        let runtime = Runtime::new().unwrap();
        let servers = runtime.block_on(Servers::start()).unwrap();
        let alice = runtime.block_on(sample::seed(&servers)).unwrap().remove(0);
        let launch = runtime.block_on(alice.get_channel("launch").into_future()).unwrap().unwrap();
        let (config, link) = runtime.block_on(servers.sign_in(sample::GUEST)).unwrap();
        let (chat, screen, repaints) = start(&runtime, &config, &link);
        let mut window =
            Self { screen, repaints, chat, alice, launch, config, link, runtime, servers };
        window.see(NEWEST);
        window.see(LAUNCH);
        window
    }

    fn restart(&mut self) {
        *self.screen.state_mut() = None;
        self.call(self.chat.close());
        (self.chat, self.screen, self.repaints) = start(&self.runtime, &self.config, &self.link);
    }

    /// Draws only when the app asks to, so a missed wake-up fails the test.
    #[track_caller]
    fn until(&mut self, what: &str, holds: impl Fn(&Screen) -> bool) {
        let deadline = Instant::now() + DEADLINE;
        loop {
            self.repaints.try_iter().count();
            self.screen.run();
            if holds(&self.screen) {
                return;
            }
            let asked =
                self.repaints.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            assert!(
                asked.is_ok() && Instant::now() < deadline,
                "never saw {what}: {:?}",
                labels(&self.screen)
            );
        }
    }

    #[track_caller]
    fn see(&mut self, label: &str) {
        self.until(label, |screen| screen.query_all_by_label(label).next().is_some());
    }

    #[track_caller]
    fn lose(&mut self, label: &str) {
        self.until(&format!("{label} go"), |screen| {
            screen.query_all_by_label(label).next().is_none()
        });
    }

    #[track_caller]
    fn click(&mut self, label: &str) {
        self.see(label);
        self.screen.get_all_by_label(label).last().unwrap().click_accesskit();
        self.screen.run();
    }

    /// Hovers over a message and clicks one of its tools.
    #[track_caller]
    fn use_tool(&mut self, text: &str, tool: &str) {
        self.see(text);
        self.screen.get_all_by_label(text).last().unwrap().hover();
        self.click(tool);
    }

    fn write(&mut self, text: &str) {
        self.screen.event(Event::Text(text.into()));
        self.screen.run();
    }

    fn say(&mut self, text: &str) {
        self.write(text);
        self.screen.key_press(Key::Enter);
        self.screen.run();
    }

    fn call<T>(&self, call: impl IntoFuture<Output = pubnub_chat::Result<T>>) -> T {
        self.runtime.block_on(call.into_future()).unwrap()
    }

    fn newest_stored(&self, channel: &Channel) -> Message {
        self.call(channel.get_history().limit(1)).into_items().remove(0)
    }

    /// Turns the wheel over the timeline. Upwards is positive.
    fn scroll(&mut self, points: f32) {
        self.screen.hover_at(pos2(600.0, 300.0));
        self.screen.event(Event::MouseWheel {
            source: egui::MouseWheelSource::Wheel,
            unit: MouseWheelUnit::Point,
            delta: vec2(0.0, points),
            phase: TouchPhase::Move,
            modifiers: Modifiers::NONE,
        });
        self.screen.run();
    }

    /// Until the outbox has let go of everything.
    fn settle(&mut self, text: &str) {
        self.until("it sent", |screen| {
            let newest = timeline(screen).last();
            newest
                .and_then(TimelineItem::message)
                .is_some_and(|message| message.plain_text() == text)
        });
    }
}

fn timeline(screen: &Screen) -> &[TimelineItem] {
    screen.state().as_ref().unwrap().rooms.last().unwrap().main.view.timeline.items()
}

fn labels(screen: &Screen) -> Vec<String> {
    screen.query_all_by(|_| true).filter_map(|node| node.value()).collect()
}

#[test]
fn badges_follow_messages_and_reading_and_typists_show() {
    let mut window = Window::open();
    let support = window.call(window.alice.get_channel("support")).unwrap();
    window.see("Support, 3 unread");
    window.call(support.send_text("One more"));
    window.click("Support, 4 unread");
    window.see("Support, 0 unread");
    window.see("1 here");
    let _attending = window.call(support.live_messages());
    window.see("2 here");
    window.call(support.start_typing());
    window.see("Alice is typing…");
}

#[test]
fn a_message_is_sent_reacted_to_edited_and_deleted() {
    let mut window = Window::open();
    window.say("Helo");
    window.settle("Helo");
    window.use_tool("Helo", "👍");
    window.see("👍 1");
    window.use_tool("Helo", "Edit");
    window.screen.key_press_modifiers(Modifiers::COMMAND, Key::A);
    window.say("Hello");
    window.see("Hello");
    for change in window.chat.queued_changes() {
        window.call(change.applied());
    }
    assert_eq!(window.newest_stored(&window.launch).text(), "Hello");
    window.use_tool("Hello", "Delete");
    window.see("Message deleted");
}

#[test]
fn a_suggestion_becomes_a_mention_and_a_reply_goes_to_the_thread() {
    let mut window = Window::open();
    let mut mentions = window.call(window.alice.current_user().on_mentioned());
    window.write("é @al");
    window.see("Enter takes the first");
    window.screen.key_press(Key::Enter);
    window.say(", hi");
    window.settle("é @Alice, hi");
    let mention =
        window.runtime.block_on(async { tokio::time::timeout(DEADLINE, mentions.next()).await });
    assert_eq!(mention.unwrap().unwrap().unwrap().channel_id().as_str(), "launch");

    let parent = window.newest_stored(&window.launch);
    window.use_tool(", hi", "Reply");
    window.see("No messages yet.");
    window.say("Aside");
    window.see("Aside");
    window.lose("In the outbox");
    assert_eq!(window.newest_stored(&parent.thread().unwrap()).text(), "Aside");
}

#[test]
fn what_is_written_over_a_cut_link_waits_and_then_goes() {
    let mut window = Window::open();
    window.click("Cut the link");
    window.see("Offline. Messages will wait");
    window.say("From the tunnel");
    window.see("In the outbox");
    window.call(window.launch.send_text("Meanwhile"));
    window.click("Cut the link");
    window.see("Meanwhile");
    window.settle("From the tunnel");
    assert_eq!(window.newest_stored(&window.launch).text(), "From the tunnel");
}

#[test]
fn channels_are_joined_and_left_and_invitations_go_both_ways() {
    let mut window = Window::open();
    window.click("Design, 0 unread");
    window.click("Accept the invitation");
    window.click("Invite");
    window.click("Invite Dave");
    window.see("invited");
    window.click("Browse");
    window.click("Join Book club");
    window.see("Book club, 0 unread");
    window.click("Leave");
    window.lose("Book club, 0 unread");
}

#[derive(Debug)]
struct Dropped(&'static str);

impl egui::DroppedFile for Dropped {
    fn path(&self) -> &std::path::Path {
        self.0.as_ref()
    }

    fn bytes(&self) -> Result<Vec<u8>, String> {
        std::fs::read(self.0).map_err(|error| error.to_string())
    }
}

#[test]
fn a_dropped_picture_is_shown_and_a_missing_one_costs_no_text() {
    let mut window = Window::open();
    window.screen.input_mut().dropped_files.push(Arc::new(Dropped("missing.png")));
    window.say("Look");
    window.click("Dismiss");
    window.click("missing.png ×");
    window.screen.input_mut().dropped_files.push(Arc::new(Dropped("../../docs/desktop.png")));
    window.see("desktop.png ×");
    window.click("Send");
    window.settle("Look");
    window.see("desktop.png");
}

#[test]
fn scrolling_back_loads_all_history_and_lays_out_a_screenful() {
    let mut window = Window::open();
    let loaded = |screen: &Screen| timeline(screen).len();
    assert_eq!(loaded(&window.screen), 40);
    for count in [80, 94] {
        window.scroll(3000.0);
        window.until("older messages", |screen| loaded(screen) >= count);
    }
    let rows = window.screen.query_all_by_label("Alice").count();
    assert!((1..8).contains(&rows), "{rows} of Alice's 24 rows were laid out");

    // A new message neither moves the view nor counts as read.
    let places = |screen: &Screen| -> Vec<_> {
        screen.query_all_by_label("Alice").map(|name| name.rect()).collect()
    };
    let before = places(&window.screen);
    window.call(window.launch.send_text("Below the fold"));
    window.see("Launch, 1 unread, mentioned");
    window.until("the message", |screen| loaded(screen) == 95);
    assert_eq!(window.screen.query_all_by_label("Below the fold").count(), 1, "only in the list");
    assert_eq!(places(&window.screen), before);
}
