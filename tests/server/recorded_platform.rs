//! Replays recorded requests about tokens, files, push, groups and state, and compares the answers.

use std::{env, fs, path::Path, time::Duration};

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use hmac::{Hmac, KeyInit, Mac};
use pubnub_chat::LocalServer;
use reqwest::Method;
use serde_json::{Value, json};
use sha2::Sha256;

use crate::{
    platform::upload,
    support::{Api, encode, items, ok, start_with, text},
};

/// Values that differ from run to run. Only their presence is compared.
const VARYING: [&str; 15] = [
    "token",
    "id",
    "url",
    "expiration_date",
    "value",
    "created",
    "size",
    "next",
    "t",
    "r",
    "a",
    "k",
    "s",
    "timestamp",
    "precise_timestamp",
];

fn masked(value: &Value) -> Value {
    match value {
        Value::Array(items) if items.get(1) == Some(&json!("Sent")) => json!("Sent"),
        Value::Array(items) if items.iter().all(Value::is_string) => {
            json!(items.iter().map(text).collect::<std::collections::BTreeSet<_>>())
        }
        Value::Array(items) => items.iter().map(masked).collect(),
        Value::Object(fields) => {
            let field = |(name, value): (&String, &Value)| {
                (
                    name.clone(),
                    if VARYING.contains(&&**name) { json!(value.is_null()) } else { masked(value) },
                )
            };
            fields
                .iter()
                .filter(|(name, _)| !["s", "precise_timestamp"].contains(&&***name))
                .map(field)
                .collect()
        }
        other => other.clone(),
    }
}

struct Replay {
    server: LocalServer,
    api: Api,
    /// This server's stand-ins for what the recording got.
    token: Option<String>,
    ticket: Value,
    location: String,
    next: String,
    cursor: String,
}

impl Replay {
    async fn signed(&self, method: &str, path: &str, body: &str) -> reqwest::Response {
        let query = format!("timestamp={}", jiff::Timestamp::now().as_second());
        let mac = Hmac::<Sha256>::new_from_slice(b"secret")
            .unwrap()
            .chain_update(format!("{method}\npub-local\n{path}\n{query}\n{body}"));
        let path = format!(
            "{path}?{query}&signature=v2.{}",
            URL_SAFE_NO_PAD.encode(mac.finalize().into_bytes())
        );
        self.api.request(method.parse().unwrap(), &path).body(body.to_owned()).send().await.unwrap()
    }

    async fn new_ticket(&self, channel: &str) -> Value {
        ok(self
            .api
            .post(
                &format!("/v1/files/demo/channels/{channel}/generate-upload-url"),
                json!({"name": "king_arthur.txt"}),
            )
            .await)
    }

    /// Stores what a scenario's answers presuppose.
    async fn plant(&mut self, exchanges: &[Value]) {
        let mut added = String::new();
        for Exchange { path, query, body, .. } in exchanges.iter().map(Exchange::of) {
            added.extend(
                query.iter().filter(|(name, _)| name == "add").map(|(_, channels)| &**channels),
            );
            if path.ends_with("/files") {
                // One more, where the recording says that the list goes on.
                for _ in 0..items(&body["data"]).count() + usize::from(body["next"].is_string()) {
                    upload(&self.api, &self.new_ticket("files_asyncio_ch").await, vec![0]).await;
                }
            } else if path.contains("/push/") {
                for channel in items(&body)
                    .filter_map(Value::as_str)
                    .filter(|name| !name.contains(' ') && !added.contains(name))
                {
                    ok(query
                        .iter()
                        .fold(self.api.with("add", channel), |api, (name, value)| {
                            api.with(name, value)
                        })
                        .get(&path)
                        .await);
                }
            } else if body["error"]["source"] == "revoke" {
                let grant = json!({"ttl": 1, "permissions": {"resources": {"channels": {"a": 1}}}})
                    .to_string();
                let answer: Value = serde_json::from_slice(
                    &self.signed("POST", "/v3/pam/demo/grant", &grant).await.bytes().await.unwrap(),
                )
                .unwrap();
                self.token = Some(text(&answer["data"]["token"]).to_owned());
                self.server.skip_time(Duration::from_mins(2));
            }
        }
    }

    async fn send(
        &self,
        Exchange { method, path, query, sent, .. }: &Exchange,
        file: Vec<u8>,
    ) -> reqwest::Response {
        let (token, body) =
            (self.token.as_deref(), if sent.is_null() { String::new() } else { sent.to_string() });
        match path.split('/').nth(1) {
            Some("v3") => {
                return self
                    .signed(
                        method,
                        &path.replace("demo-token", &encode(token.unwrap_or_default())),
                        &body,
                    )
                    .await;
            }
            Some("") if sent.is_null() => {
                return upload(&self.api, &self.new_ticket("c").await, vec![0; (5 << 20) + 1])
                    .await;
            }
            Some("") => return upload(&self.api, &self.ticket, file).await,
            Some("demo") => {
                return self.api.request(Method::GET, &self.location).send().await.unwrap();
            }
            _ => {}
        }
        let mut api = self.api.clone();
        for (name, value) in query {
            api = api.with(
                name,
                match &**name {
                    "auth" => token.unwrap_or(value),
                    "next" => &self.next,
                    _ => value,
                },
            );
        }
        let path = match (
            path.split_once("/files/").and_then(|(_, rest)| rest.split('/').nth(4)),
            self.ticket["data"]["id"].as_str(),
        ) {
            (Some(recorded), Some(ours)) if path.contains("/channels/") => {
                path.replace(recorded, ours)
            }
            _ => path.clone(),
        };
        api.user(if token.is_some() { "test_revoke_verify" } else { "uuid-mock" })
            .request(method.parse().unwrap(), &path)
            .body(body)
            .send()
            .await
            .unwrap()
    }
}

struct Exchange {
    method: String,
    path: String,
    query: Vec<(String, String)>,
    sent: Value,
    status: Value,
    body: Value,
}

impl Exchange {
    fn of(exchange: &Value) -> Self {
        let (request, response) = (&exchange["request"], &exchange["response"]);
        Self {
            method: text(&request["method"]).to_owned(),
            path: text(&request["path"]).to_owned(),
            query: serde_json::from_value(request["query"].clone()).unwrap(),
            sent: request["body"].clone(),
            status: response["status"].clone(),
            body: response["body"].clone(),
        }
    }

    /// The file, if this is its download.
    fn file(&self) -> Option<Vec<u8>> {
        let encrypted = self.body["base64"].as_str().map(|data| STANDARD.decode(data).unwrap());
        encrypted
            .or_else(|| Some(self.body.as_str()?.into()))
            .filter(|_| self.path.starts_with("/demo/"))
    }
}

/// Returns how many answers were compared.
async fn replay(source: &str, recorded: &[Value]) -> usize {
    let builder = LocalServer::builder();
    let (server, api) = start_with(if source.contains("/pam/") {
        builder.access_manager("secret")
    } else {
        builder
    })
    .await;
    let mut replay = Replay {
        server,
        api,
        token: None,
        ticket: Value::Null,
        location: String::new(),
        next: String::new(),
        cursor: "0".into(),
    };
    replay.plant(recorded).await;
    let mut exchanges: Vec<_> = recorded.iter().map(Exchange::of).collect();
    let file = exchanges.iter().find_map(Exchange::file).unwrap_or_default();
    // The recorder kept neither who made these polls nor the order of their events.
    exchanges.retain(|exchange| exchange.body["m"][0]["d"]["action"].is_null());
    for exchange in &mut exchanges {
        exchange
            .query
            .extend(exchange.body["m"].get(0).map(|_| ("tt".to_owned(), replay.cursor.clone())));
        let response = replay.send(exchange, file.clone()).await;
        assert_eq!(
            json!(response.status().as_u16()),
            exchange.status,
            "{source}: {}",
            exchange.path
        );
        if let Some(location) = response.headers().get("location") {
            location
                .to_str()
                .unwrap()
                .strip_prefix(&replay.api.origin)
                .unwrap()
                .clone_into(&mut replay.location);
        }
        let bytes = response.bytes().await.unwrap();
        if let Some(file) = exchange.file() {
            assert_eq!(bytes, file);
        } else if let Some(xml) = exchange.body.as_str() {
            assert!(
                xml.starts_with(std::str::from_utf8(&bytes).unwrap().trim_end_matches("</Error>"))
            );
        } else {
            let body: Value = serde_json::from_slice(&bytes).unwrap_or_default();
            assert_eq!(masked(&body), masked(&exchange.body), "{source}: {}", exchange.path);
            replay.token = body["data"]["token"].as_str().map(str::to_owned).or(replay.token);
            for (kept, new) in
                [(&mut replay.next, &body["next"]), (&mut replay.cursor, &body["t"]["t"])]
            {
                new.as_str().inspect(|new| (*new).clone_into(kept));
            }
            if body["file_upload_request"].is_object() {
                replay.ticket = body;
            }
        }
    }
    exchanges.len()
}

#[tokio::test]
#[ignore = "needs PUBNUB_RECORDED_DIR, a folder with platform.json"]
async fn recorded_platform_requests_get_the_recorded_answers() {
    let folder = env::var("PUBNUB_RECORDED_DIR").expect("PUBNUB_RECORDED_DIR is not set");
    let scenarios: Vec<Value> =
        serde_json::from_slice(&fs::read(Path::new(&folder).join("platform.json")).unwrap())
            .unwrap();
    let (mut compared, mut all) = (0, 0);
    for scenario in &scenarios {
        let exchanges = scenario["exchanges"].as_array().unwrap();
        (compared, all) =
            (compared + replay(text(&scenario["source"]), exchanges).await, all + exchanges.len());
    }
    assert_eq!((compared, all), (74, 77));
}
