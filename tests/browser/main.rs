//! The page of `examples/web` in a browser. `examples/web/test.sh` builds it and runs this.

mod chromium;
mod page;
mod relay;
mod requests;
mod store;

use pubnub_chat::{Chat, LocalServer, Message};
use serde_json::json;

use crate::{
    chromium::Browser,
    page::{MEMBERS, MESSAGES, STATUS, serve_page, submit},
};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium and the built page"]
async fn the_page_joins_chats_and_outlasts_an_outage() {
    let server = LocalServer::start().await.unwrap();
    let link = server.faults_for("wanda");
    let bob = Chat::connect(server.config("bob")).await.unwrap();
    let lobby = bob.create_channel("lobby").await.unwrap();
    lobby.join().await.unwrap();
    lobby.send_text("<b>before</b>").await.unwrap();

    let browser = Browser::start().await;
    let mut tab = browser.open(&serve_page().await).await;
    tab.until("document.getElementById('join').hidden", json!(false)).await;
    link.go_offline();
    submit(&mut tab, "join", &[("user", "wanda"), ("origin", server.url())]).await;
    tab.until("error.textContent.includes('could not reach http://127.0.0.1')", json!(true)).await;
    link.go_online();
    submit(&mut tab, "join", &[]).await;
    tab.until(MEMBERS, json!(["bob", "wanda"])).await;
    submit(&mut tab, "compose", &[("text", "héllo 🦀")]).await;
    let mut rows = vec!["bob: <b>before</b>", "wanda: héllo 🦀"];
    tab.until(MESSAGES, json!(rows)).await;

    link.go_offline();
    tab.until(STATUS, json!("Reconnecting")).await;
    lobby.send_text("missed").await.unwrap();
    bob.current_user().update().name("Bob").await.unwrap();
    submit(&mut tab, "compose", &[("text", "from the tunnel")]).await;
    tab.until("messages.lastChild.textContent.startsWith('from the tunnel (')", json!(true)).await;
    link.go_online();
    rows.extend(["bob: missed", "wanda: from the tunnel"]);
    tab.until(MESSAGES, json!(rows)).await;
    tab.until(MEMBERS, json!(["Bob", "wanda"])).await;
    tab.until(STATUS, json!("Connected")).await;

    tab.run(
        "new Promise(done => Object.assign(document.createElement('canvas'), { width: 7 }).toBlob(done))
            .then(blob => {
                const choice = new DataTransfer();
                choice.items.add(new File([blob], 'a blank.png'));
                picture.files = choice.files;
            })",
    )
    .await;
    submit(&mut tab, "compose", &[("text", "look")]).await;
    tab.until("messages.querySelector('img')?.naturalWidth", json!(7)).await;

    let history = lobby.get_history().await.unwrap();
    let texts: Vec<_> = history.items().iter().map(Message::text).collect();
    assert_eq!(texts, ["<b>before</b>", "héllo 🦀", "missed", "from the tunnel", "look"]);
    assert!(history.items()[4].files()[0].download().await.unwrap().starts_with(b"\x89PNG"));
    tab.close().await;
}
