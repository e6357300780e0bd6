//! The store in IndexedDB.

use std::{fs, time::Duration};

use pubnub_chat::{Attachment, Channel, Chat, LocalServer, Message};
use serde_json::json;

use crate::{
    chromium::{Browser, Tab},
    page::{CONVERSATIONS, MESSAGES, STATUS, serve_page, submit},
};

/// The texts of the rows that are still unsent.
const UNSENT: &str =
    r"[...messages.children].flatMap(row => row.textContent.match(/^[^:]*(?= \(\w+\)$)/) ?? [])";

/// Stored format 1, as any later release must find it. It never changes.
const FORMAT_1: &str = "
    const finished = request => new Promise((done, failed) =>
        Object.assign(request, { onsuccess: () => done(request.result), onerror: failed }));
    async function withChunks(user, version, work) {
        const request = indexedDB.open(`pubnub-chat:${user}`, version);
        request.onupgradeneeded = () => request.result.createObjectStore('chunks');
        const database = await finished(request);
        const chunks = database.transaction('chunks', 'readwrite').objectStore('chunks');
        return finished(work(chunks)).finally(() => database.close());
    }
    const range = file => IDBKeyRange.bound([file, 0], [file, Infinity]);
    const plant = (user, version, file, bytes) => withChunks(user, version, chunks => {
        for (let at = 0; at < bytes.length; at += 16384)
            chunks.put(new Uint8Array(bytes.slice(at, at + 16384)), [file, at / 16384]);
        return chunks.count();
    });
    const holds = (file, text) => withChunks('wanda', 1, chunks => chunks.getAll(range(file)))
        .then(chunks => new Blob(chunks).text()).then(all => all.includes(text));
    const stored = () => withChunks('wanda', 1, chunks => chunks.getAllKeys())
        .then(keys => [...new Set(keys.map(([file]) => file.replace(/-.*/, '-*')))]);";

/// Bob is in the lobby, and Wanda has a token and a browser.
struct Stage {
    server: LocalServer,
    lobby: Channel,
    page: String,
    browser: Browser,
    token: String,
    cipher_key: &'static str,
}

impl Stage {
    async fn new(cipher_key: &'static str) -> Self {
        let server = LocalServer::builder().access_manager("secret").start().await.unwrap();
        let mut config = server.config("bob").secret_key("secret");
        if !cipher_key.is_empty() {
            config = config.cipher_key(cipher_key);
        }
        let bob = Chat::connect(config).await.unwrap();
        let lobby = bob.create_channel("lobby").await.unwrap();
        lobby.join().await.unwrap();
        lobby.send_text("before").await.unwrap();
        let grant = bob.grant_token(Duration::from_hours(1)).chat_member("wanda", ["lobby"]);
        let token = grant.await.unwrap().as_str().to_owned();
        let (page, browser) = (serve_page().await, Browser::start().await);
        Self { server, lobby, page, browser, token, cipher_key }
    }

    async fn open(&self) -> Tab {
        let mut tab = self.browser.open(&self.page).await;
        tab.run(FORMAT_1).await;
        tab.until("document.getElementById('join').hidden", json!(false)).await;
        tab
    }

    async fn join(&self, tab: &mut Tab, user: &str) {
        let (origin, key) = (self.server.url(), self.cipher_key);
        let fields = [("user", user), ("origin", origin), ("token", &self.token), ("key", key)];
        submit(tab, "join", &fields).await;
    }

    /// A new tab that shows the lobby.
    async fn enter(&self) -> Tab {
        let mut tab = self.open().await;
        self.join(&mut tab, "wanda").await;
        tab.until("error.textContent || messages.firstChild?.textContent", json!("bob: before"))
            .await;
        tab
    }

    /// The first visit, which lasts until the cache has been saved.
    async fn settle_in(&self) -> Tab {
        let mut tab = self.enter().await;
        tab.until(CONVERSATIONS, json!(["lobby: before"])).await;
        tab.until(STATUS, json!("Connected")).await;
        // Closing saves it.
        submit(&mut tab, "leave", &[]).await;
        tab.until("room.hidden", json!(true)).await;
        tab.close().await;
        self.enter().await
    }

    async fn assert_history(&self, tab: &mut Tab, expected: &[&str]) {
        let history = self.lobby.get_history().await.unwrap();
        assert_eq!(history.items().iter().map(Message::text).collect::<Vec<_>>(), expected);
        // The client hides repeats, and the service does not.
        let (origin, token) = (self.server.url(), json!(self.token));
        let published = format!(
            "fetch('{origin}/v3/history/sub-key/sub-local/channel/lobby?max=25&uuid=wanda&auth=' + encodeURIComponent({token}))
                .then(answer => answer.json()).then(history => history.channels.lobby.length)"
        );
        tab.until(&published, json!(expected.len())).await;
    }
}

/// The page empties the field when `queue_text` has returned.
async fn queue(tab: &mut Tab, text: &str) {
    submit(tab, "compose", &[("text", text)]).await;
    tab.until("text.value && error.textContent + '…'", json!("")).await;
}

async fn until_error(tab: &mut Tab, part: &str) {
    let shown = format!("error.textContent.includes({}) || error.textContent", json!(part));
    tab.until(&shown, json!(true)).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium and the built page"]
async fn what_is_queued_offline_outlasts_the_page_and_the_browser_and_arrives_once() {
    for cipher_key in ["", "key"] {
        let mut stage = Stage::new(cipher_key).await;
        let link = stage.server.faults_for("wanda");
        let mut tab = stage.settle_in().await;
        link.go_offline();
        queue(&mut tab, "from the tunnel").await;
        tab.close().await;

        let mut tab = stage.enter().await;
        tab.until("conversations.textContent.startsWith('lobby: ')", json!(true)).await;
        tab.until(UNSENT, json!(["from the tunnel"])).await;
        let in_clear =
            "Promise.all([holds('outbox.db', 'the tunnel'), holds('cache.db', 'before')])";
        tab.until(in_clear, json!(vec![cipher_key.is_empty(); 2])).await;
        queue(&mut tab, "last words").await;
        stage.browser.kill_and_restart().await;

        let mut tab = stage.enter().await;
        tab.until(UNSENT, json!(["from the tunnel", "last words"])).await;
        link.go_online();
        let rows = json!(["bob: before", "wanda: from the tunnel", "wanda: last words"]);
        tab.until(MESSAGES, rows).await;
        tab.close().await;

        let mut tab = stage.enter().await;
        queue(&mut tab, "end").await;
        tab.until("messages.lastChild.textContent", json!("wanda: end")).await;
        stage.assert_history(&mut tab, &["before", "from the tunnel", "last words", "end"]).await;
        tab.close().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium and the built page"]
async fn pictures_and_search_work_offline_and_a_lost_channel_leaves_storage() {
    const GIF: &[u8] =
        b"GIF89a\x01\0\x01\0\x80\0\0\0\0\0\xff\xff\xff,\0\0\0\0\x01\0\x01\0\0\x02\x02D\x01\0;";
    const WIDTH: &str = "messages.querySelector('img')?.naturalWidth";
    let stage = Stage::new("").await;
    let link = stage.server.faults_for("wanda");
    let mut tab = stage.settle_in().await;
    stage.lobby.send_text("Café 東京").attach(Attachment::bytes("dot.gif", GIF)).await.unwrap();
    tab.until(WIDTH, json!(1)).await;
    let kept = "Promise.all(['Café', 'GIF89a'].map(text => holds('cache.db', text)))";
    tab.until(kept, json!([true, true])).await;
    tab.close().await;

    link.go_offline();
    let mut tab = stage.enter().await;
    tab.until(WIDTH, json!(1)).await;
    submit(&mut tab, "search", &[("query", "CAFE")]).await;
    tab.until("error.textContent || hits.textContent", json!("Café 東京")).await;

    stage.lobby.remove_members(["wanda"]).await.unwrap();
    link.go_online();
    tab.until(kept, json!([false, false])).await;
    tab.close().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium and the built page"]
async fn a_second_tab_chats_and_what_it_leaves_unsent_goes_once() {
    let stage = Stage::new("key").await;
    let link = stage.server.faults_for("wanda");
    let mut first = stage.settle_in().await;
    link.go_offline();
    queue(&mut first, "one").await;
    let mut second = stage.enter().await;
    second.until("conversations.textContent.startsWith('lobby: ')", json!(true)).await;
    link.go_online();
    second.until(MESSAGES, json!(["bob: before", "wanda: one"])).await;
    queue(&mut second, "two").await;
    first.until(MESSAGES, json!(["bob: before", "wanda: one", "wanda: two"])).await;
    second.until(UNSENT, json!([])).await;

    link.go_offline();
    queue(&mut first, "three").await;
    queue(&mut second, "four").await;
    second.close().await;
    first.close().await;
    let mut first = stage.enter().await;
    first.until(UNSENT, json!(["three", "four"])).await;
    first.until("stored()", json!(["cache.db", "outbox.db"])).await;
    let mut second = stage.enter().await;
    link.go_online();
    second.until("messages.lastChild.textContent", json!("wanda: four")).await;
    stage.assert_history(&mut second, &["before", "one", "two", "three", "four"]).await;

    submit(&mut second, "forget", &[]).await;
    until_error(&mut second, "in use by another tab").await;
    first.until("stored()", json!(["cache.db", "outbox.db"])).await;
    submit(&mut first, "forget", &[]).await;
    first.until("room.hidden && error.textContent", json!("")).await;
    first.until("stored()", json!([])).await;
    first.close().await;
    second.close().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium and the built page"]
async fn full_storage_refuses_a_message_for_good_and_keeps_the_others() {
    let stage = Stage::new("").await;
    let link = stage.server.faults_for("wanda");
    let mut limiter = stage.open().await;
    limiter.limit_storage(1 << 20).await;
    let mut tab = stage.enter().await;
    tab.until("holds('cache.db', 'before')", json!(true)).await;
    link.go_offline();
    queue(&mut tab, "kept").await;
    tab.run(
        "const noise = () => crypto.getRandomValues(new Uint8Array(65536));
         const choice = new DataTransfer();
         choice.items.add(new File(Array.from({ length: 32 }, noise), 'noise.bin'));
         picture.files = choice.files",
    )
    .await;
    submit(&mut tab, "compose", &[("text", "too much")]).await;
    until_error(&mut tab, "storage for this site is full").await;
    // With room again, the next save must not carry the refused message along.
    limiter.limit_storage(1 << 30).await;
    tab.run("picture.value = ''").await;
    queue(&mut tab, "small").await;
    tab.close().await;

    link.go_online();
    let mut tab = stage.enter().await;
    tab.until(MESSAGES, json!(["bob: before", "wanda: kept", "wanda: small"])).await;
    stage.assert_history(&mut tab, &["before", "kept", "small"]).await;
    tab.close().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium and the built page"]
async fn denied_storage_is_named_and_the_page_works_without() {
    let mut stage = Stage::new("").await;
    stage.browser = Browser::denying_storage().await;
    let mut tab = stage.open().await;
    stage.join(&mut tab, "wanda").await;
    until_error(&mut tab, "denied this page storage").await;
    tab.run("keep.checked = false").await;
    stage.join(&mut tab, "wanda").await;
    tab.until(MESSAGES, json!(["bob: before"])).await;
    tab.close().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium and the built page"]
async fn format_1_opens_whole_despite_a_damaged_cache_and_a_newer_one_is_refused() {
    let server = LocalServer::start().await.unwrap();
    let alice = Chat::connect(server.config("alice")).await.unwrap();
    let room = alice.create_channel("room").await.unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, include_bytes!("../client/fixtures/outbox-1.db")).unwrap();
    let fixture = rusqlite::Connection::open(&file).unwrap();
    fixture.execute("UPDATE owner SET origin = ?", [server.url()]).unwrap();
    let outbox = json!(fs::read(&file).unwrap());

    let browser = Browser::start().await;
    let mut tab = browser.open(&serve_page().await).await;
    tab.run(FORMAT_1).await;
    tab.until("document.getElementById('join').hidden", json!(false)).await;
    for (user, version) in [("bob", 1), ("carol", 1), ("dave", 2)] {
        tab.run(&format!("plant('{user}', {version}, 'outbox.db', {outbox})")).await;
    }
    tab.run("plant('bob', 1, 'cache.db', Array(1 << 20).fill(7))").await;

    submit(&mut tab, "join", &[("user", "dave"), ("origin", server.url())]).await;
    until_error(&mut tab, "newer release").await;
    submit(&mut tab, "join", &[("user", "carol")]).await;
    until_error(&mut tab, "belongs to another user").await;
    submit(&mut tab, "join", &[("user", "bob"), ("channel", room.id().as_str())]).await;
    tab.until(MESSAGES, json!(["bob: attempted", "bob: waiting é 😀", "refused (Failed)"])).await;
    tab.close().await;
}
