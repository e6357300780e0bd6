//! Serving the example, and filling in its forms.

use std::{fs, path::Path};

use axum::{Router, routing::get};
use serde_json::json;
use tokio::net::TcpListener;

use crate::chromium::Tab;

pub(crate) const CONVERSATIONS: &str = "[...conversations.children].map(row => row.textContent)";
pub(crate) const MEMBERS: &str = "[...members.children].map(row => row.textContent).sort()";
pub(crate) const MESSAGES: &str = "[...messages.children].map(row => row.textContent)";
pub(crate) const STATUS: &str = "document.getElementById('status').textContent";

/// On a port of its own, so that every call to the service crosses origins.
pub(crate) async fn serve_page() -> String {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/web/page");
    let mut router = Router::new();
    for (file, kind) in [
        ("index.html", "text/html"),
        ("pkg/pubnub_chat_web.js", "text/javascript"),
        ("pkg/pubnub_chat_web_bg.wasm", "application/wasm"),
    ] {
        let contents = fs::read(directory.join(file)).expect("run examples/web/build.sh first");
        router = router.route(&format!("/{file}"), get(([("content-type", kind)], contents)));
    }
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/index.html", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, router).into_future());
    url
}

pub(crate) async fn submit(tab: &mut Tab, form: &str, fields: &[(&str, &str)]) {
    for (id, value) in fields {
        tab.run(&format!("document.getElementById('{id}').value = {}", json!(value))).await;
    }
    tab.run(&format!("document.getElementById('{form}').requestSubmit()")).await;
}
