//! Where requests go, and in what form.

use std::{collections::BTreeSet, time::Duration};

use futures::{StreamExt, stream};
use pubnub_chat::{Attachment, Channel, Chat, LocalServer, Message};
use serde_json::json;

use crate::{
    chromium::{Browser, Tab},
    page::{MESSAGES, STATUS, serve_page, submit},
    relay::{Relay, Seen},
};

/// The client gives it numbered twins, as it does the default origin.
const STAND_IN: &str = "ps.pndsn.localhost";
const LOBBY: &str = "team.lobby";

/// Wanda has a token, and her browser reaches the server through a relay.
struct Scene {
    _server: LocalServer,
    bob: Chat,
    lobby: Channel,
    relay: Relay,
    browser: Browser,
    page: String,
    token: String,
    cipher_key: &'static str,
}

impl Scene {
    async fn new(cipher_key: &'static str) -> Self {
        let server = LocalServer::builder().access_manager("secret").start().await.unwrap();
        let config = server.config("bob").secret_key("secret");
        let config = if cipher_key.is_empty() { config } else { config.cipher_key(cipher_key) };
        let bob = Chat::connect(config).await.unwrap();
        let grant = bob.grant_token(Duration::from_hours(1));
        let token = grant.chat_member_by_prefix("wanda", ["team."]).await.unwrap();
        Self {
            lobby: bob.create_channel(LOBBY).await.unwrap(),
            relay: Relay::to(server.url()).await,
            browser: Browser::start().await,
            page: serve_page().await,
            token: token.as_str().to_owned(),
            _server: server,
            bob,
            cipher_key,
        }
    }

    async fn add_conversations(&self, count: usize) {
        let add = async |number| {
            let channel = self.bob.create_channel(format!("team.{number}")).await.unwrap();
            channel.add_members(["wanda"]).await.unwrap();
        };
        stream::iter(0..count).for_each_concurrent(8, add).await;
    }

    async fn enter(&self, host: &str, has_store: bool) -> Tab {
        let mut tab = self.browser.open(&self.page).await;
        tab.until("document.getElementById('join').hidden", json!(false)).await;
        tab.run(&format!("keep.checked = {has_store}")).await;
        let origin = format!("http://{host}:{}", self.relay.port);
        let place = [("user", "wanda"), ("channel", LOBBY), ("origin", &origin)];
        let secrets = [("token", &*self.token), ("key", self.cipher_key)];
        submit(&mut tab, "join", &[&place[..], &secrets].concat()).await;
        tab.until(&format!("error.textContent || {STATUS}"), json!("Connected")).await;
        tab
    }

    /// Waits for `count` polls, each on a host that nothing else uses.
    async fn assert_spread(&self, count: usize) {
        let hosts = self.relay.until_polls(count).await;
        assert_eq!(BTreeSet::from_iter(&hosts).len(), hosts.len(), "{hosts:?}");
        let twins: Vec<_> = (1..=20).map(|number| format!("ps{number}.pndsn.localhost")).collect();
        for seen in self.relay.seen() {
            let is_right =
                if seen.is_poll() { twins.contains(&seen.host) } else { seen.host == STAND_IN };
            assert!(is_right, "{seen:?}");
        }
    }

    /// The methods of the publishes so far, and of their preflights.
    fn publishes(&self) -> Vec<String> {
        self.relay.seen().into_iter().filter(Seen::is_publish).map(|seen| seen.method).collect()
    }
}

async fn say(tab: &mut Tab, text: &str) {
    submit(tab, "compose", &[("text", text)]).await;
    tab.until("messages.lastChild?.textContent", json!(format!("wanda: {text}"))).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium and the built page"]
async fn the_polls_of_a_thousand_conversations_leave_room_for_other_requests() {
    let scene = Scene::new("key").await;
    scene.add_conversations(999).await;
    let mut tab = scene.enter(STAND_IN, true).await;
    tab.until("conversations.children.length", json!(1000)).await;
    scene.relay.until_polls(11).await;

    say(&mut tab, "through").await;
    let picture = Attachment::bytes("dot.svg", "<svg/>");
    scene.lobby.send_text("look").attach(picture).await.unwrap();
    tab.until("messages.querySelector('img')?.src.startsWith('blob:')", json!(true)).await;
    scene.assert_spread(11).await;
    tab.close().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium and the built page"]
async fn eight_tabs_share_out_the_hosts_and_all_hear_a_text() {
    let scene = Scene::new("").await;
    // That makes two polls in each tab, and chance would not keep sixteen apart.
    scene.add_conversations(100).await;
    let mut tabs = Vec::new();
    for _ in 0..8 {
        tabs.push(scene.enter(STAND_IN, false).await);
    }
    scene.relay.until_polls(16).await;

    say(&mut tabs[7], "to all").await;
    for tab in &mut tabs {
        tab.until(MESSAGES, json!(["wanda: to all"])).await;
    }
    scene.assert_spread(16).await;
    for tab in tabs {
        tab.close().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium and the built page"]
async fn a_short_text_needs_no_preflight_and_stays_as_it_was_typed() {
    for cipher_key in ["", "key"] {
        let scene = Scene::new(cipher_key).await;
        let mut tab = scene.enter("127.0.0.1", false).await;
        let long = "é".repeat(2000);
        let texts = ["..", "/../a//b\\.", "100% %2F %zz", "?a=1&b=+#c;", "\"東京\" 🦀", &long];
        for text in texts {
            say(&mut tab, text).await;
        }
        assert_eq!(scene.publishes(), ["GET", "GET", "GET", "GET", "GET", "OPTIONS", "POST"]);
        let history = scene.lobby.get_history().await.unwrap();
        assert_eq!(history.items().iter().map(Message::text).collect::<Vec<_>>(), texts);
        // A custom origin has no twins.
        assert!(scene.relay.seen().iter().all(|seen| seen.host == "127.0.0.1"));
        tab.close().await;
    }
}

/// Chromium silently repeats a request when a connection that it has used before closes.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium and the built page"]
async fn a_text_that_the_browser_repeats_is_shown_once() {
    let scene = Scene::new("key").await;
    let mut tab = scene.enter(STAND_IN, true).await;
    scene.relay.lose_publish_answer();
    say(&mut tab, "once").await;
    say(&mut tab, "end").await;
    assert_eq!(scene.publishes(), ["GET"; 3]);
    tab.until(MESSAGES, json!(["wanda: once", "wanda: end"])).await;
    let history = scene.lobby.get_history().await.unwrap();
    assert_eq!(history.items().iter().map(Message::text).collect::<Vec<_>>(), ["once", "end"]);
    tab.close().await;
}
