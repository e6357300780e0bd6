//! A bare client that knows nothing of the crate's own.

use std::time::Duration;

use futures::{SinkExt, StreamExt};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use pubnub_chat::{LocalServer, LocalServerBuilder};
use reqwest::{Client, Method, RequestBuilder};
use serde_json::{Value, json};
use tokio::{net::TcpStream, task::JoinHandle};
use tokio_tungstenite::{WebSocketStream, client_async, tungstenite};

/// Where the object routes of keyset `k` start.
pub(crate) const OBJECTS: &str = "/v2/objects/k";

/// A status and a JSON body.
pub(crate) type Answer = (u16, Value);

pub(crate) async fn start() -> (LocalServer, Api) {
    start_with(LocalServer::builder()).await
}

pub(crate) async fn start_with(builder: LocalServerBuilder) -> (LocalServer, Api) {
    let server = builder.start().await.unwrap();
    let api = Api::new(server.url());
    (server, api)
}

pub(crate) async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_mins(1), future).await.expect("the deadline passed")
}

pub(crate) async fn until(condition: impl AsyncFn() -> bool) {
    soon(async { while !condition().await {} }).await;
}

pub(crate) fn encode(text: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, ESCAPED).to_string()
}

/// The value at `pointer` in each item of an array.
pub(crate) fn pluck(items: &Value, pointer: &str) -> Value {
    let items = items.as_array().unwrap_or_else(|| panic!("not an array: {items}"));
    items.iter().map(|item| item.pointer(pointer).cloned().unwrap_or_default()).collect()
}

/// The value without its clocks and tags.
pub(crate) fn timeless(value: &Value) -> Value {
    match value {
        Value::Array(items) => items.iter().map(timeless).collect(),
        Value::Object(fields) => {
            let kept = fields.iter().filter(|(name, _)| !matches!(&***name, "updated" | "eTag"));
            kept.map(|(name, value)| (name.clone(), timeless(value))).collect()
        }
        other => other.clone(),
    }
}

pub(crate) fn timetoken(text: &Value) -> u64 {
    text.as_str().unwrap().parse().unwrap()
}

pub(crate) async fn send(request: RequestBuilder) -> Answer {
    try_send(request).await.unwrap()
}

pub(crate) async fn try_send(request: RequestBuilder) -> reqwest::Result<Answer> {
    let response = soon(request.send()).await?;
    let status = response.status().as_u16();
    Ok((status, serde_json::from_slice(&response.bytes().await?).unwrap()))
}

#[derive(Clone)]
pub(crate) struct Api {
    client: Client,
    pub(crate) origin: String,
    /// Added to every query.
    credentials: String,
}

impl Api {
    pub(crate) fn new(origin: &str) -> Self {
        // Only the first call in the process succeeds, and that is enough.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let client = Client::builder()
            .no_proxy()
            .no_gzip()
            .redirect(reqwest::redirect::Policy::none())
            .tls_certs_only([])
            .build()
            .unwrap();
        Self { client, origin: origin.to_owned(), credentials: String::new() }
    }

    pub(crate) fn user(&self, id: &str) -> Self {
        self.with("uuid", id)
    }

    pub(crate) fn with(&self, name: &str, value: &str) -> Self {
        let credentials = format!("{}&{name}={}", self.credentials, encode(value));
        Self { credentials, ..self.clone() }
    }

    fn url(&self, path: &str) -> String {
        let mark = if path.contains('?') || self.credentials.is_empty() { "" } else { "?" };
        format!("{}{path}{mark}{}", self.origin, self.credentials)
    }

    pub(crate) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, self.url(path))
    }

    pub(crate) async fn get(&self, path: &str) -> Answer {
        send(self.request(Method::GET, path)).await
    }

    pub(crate) async fn post(&self, path: &str, body: Value) -> Answer {
        send(self.request(Method::POST, path).body(body.to_string())).await
    }

    pub(crate) async fn delete(&self, path: &str) -> Answer {
        send(self.request(Method::DELETE, path)).await
    }

    /// `path` continues [`OBJECTS`], as in the next three.
    pub(crate) async fn try_read(&self, path: &str) -> Answer {
        self.get(&format!("{OBJECTS}{path}")).await
    }

    pub(crate) async fn try_write(&self, path: &str, body: Value) -> Answer {
        send(self.request(Method::PATCH, &format!("{OBJECTS}{path}")).body(body.to_string())).await
    }

    pub(crate) async fn read(&self, path: &str) -> Value {
        ok(self.try_read(path).await)
    }

    pub(crate) async fn write(&self, path: &str, body: Value) -> Value {
        ok(self.try_write(path, body).await)
    }

    pub(crate) async fn add_members(&self, channel: &str, users: &[impl AsRef<str>]) {
        let set: Vec<_> = users.iter().map(|id| json!({ "uuid": { "id": id.as_ref() } })).collect();
        self.write(&format!("/channels/{channel}/uuids"), json!({ "set": set })).await;
    }

    pub(crate) async fn publish(&self, channel: &str, message: Value) -> u64 {
        timetoken(&ok(self.post(&format!("/publish/p/k/0/{channel}/0"), message).await)[2])
    }

    /// A cursor from which everything that happens next can be heard.
    pub(crate) async fn now(&self) -> u64 {
        ok(self.get("/time/0").await)[0].as_u64().unwrap()
    }

    pub(crate) async fn poll(&self, channels: &str, cursor: u64) -> Value {
        ok(self.get(&format!("/v2/subscribe/k/{channels}/0?tt={cursor}&tr=1")).await)
    }

    /// Starts a poll and returns once the server holds it, which shows as the caller's presence.
    pub(crate) async fn waiting_poll(&self, channel: &str) -> JoinHandle<reqwest::Result<Answer>> {
        let before = self.occupancy(channel).await;
        let path = format!("/v2/subscribe/k/{channel}/0?tt={}", self.now().await);
        let poll = tokio::spawn(try_send(self.request(Method::GET, &path)));
        until(async || self.occupancy(channel).await > before).await;
        poll
    }

    pub(crate) async fn occupancy(&self, channel: &str) -> u64 {
        let path = format!("/v2/presence/sub-key/k/channel/{channel}?disable_uuids=1");
        ok(self.get(&path).await)["occupancy"].as_u64().unwrap()
    }

    pub(crate) async fn try_socket(&self) -> tungstenite::Result<Socket> {
        let stream = TcpStream::connect(self.origin.trim_start_matches("http://")).await?;
        let url = self.url("/v1/events/k").replacen("http", "ws", 1);
        Ok(Socket(soon(client_async(url, stream)).await?.0))
    }

    /// A socket that has had its handshake for `channels`, as request 1.
    pub(crate) async fn socket(&self, channels: &[&str]) -> Socket {
        let mut socket = self.try_socket().await.unwrap();
        socket.send(json!({ "id": 1, "channels": channels })).await;
        assert_eq!(socket.next().await.unwrap()["m"], json!([]));
        socket
    }
}

#[track_caller]
pub(crate) fn ok((status, body): Answer) -> Value {
    assert_eq!(status, 200, "{body}");
    body
}

/// Where a 400 from the object routes puts the blame.
#[track_caller]
pub(crate) fn blamed((status, body): Answer) -> String {
    assert_eq!((status, &body["status"]), (400, &json!(400)), "{body}");
    body["error"]["details"][0]["location"].as_str().unwrap().to_owned()
}

pub(crate) struct Socket(pub(crate) WebSocketStream<TcpStream>);

impl Socket {
    pub(crate) async fn send(&mut self, frame: Value) {
        self.0.send(frame.to_string().into()).await.unwrap();
    }

    /// The next frame, or `None` once the socket has ended.
    pub(crate) async fn next(&mut self) -> Option<Value> {
        let tungstenite::Message::Text(text) = soon(self.0.next()).await?.ok()? else {
            return None;
        };
        assert!(text.starts_with(r#"{"id":"#), "{text}");
        Some(serde_json::from_str(&text).unwrap())
    }
}

pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

pub(crate) fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}
