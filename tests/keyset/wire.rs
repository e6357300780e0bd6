//! Bare requests, for what the client would never send.

use std::{env, time::SystemTime};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{Client, Method, RequestBuilder};
use serde_json::Value;
use sha2::Sha256;
use tokio::time::timeout;

use crate::support::{Outcome, PATIENCE};

pub(crate) type Query<'a> = &'a [(&'a str, &'a str)];

#[derive(Clone)]
pub(crate) struct Wire {
    client: Client,
    origin: String,
    pub(crate) subscribe_key: String,
    pub(crate) publish_key: String,
    pub(crate) secret_key: Option<String>,
    pub(crate) room: String,
    token: Option<String>,
}

pub(crate) fn encode(text: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, ESCAPED).to_string()
}

/// The status and the body. An error here holds no URL, since that has the keys.
pub(crate) async fn send(request: RequestBuilder) -> Outcome<(u16, Value)> {
    let response = request.send().await.map_err(reqwest::Error::without_url)?;
    let status = response.status().as_u16();
    let body = response.bytes().await.map_err(reqwest::Error::without_url)?;
    Ok((status, serde_json::from_slice(&body).unwrap_or_default()))
}

/// The value at `pointer` in each item of an array.
pub(crate) fn pluck(items: &Value, pointer: &str) -> Value {
    items
        .as_array()
        .into_iter()
        .flatten()
        .map(|item| item.pointer(pointer).cloned().unwrap_or_default())
        .collect()
}

impl Wire {
    pub(crate) fn config_without_secret(&self, user: &str) -> pubnub_chat::Config {
        let config = pubnub_chat::Config::new(&self.subscribe_key, user);
        config.publish_key(&self.publish_key).origin(&self.origin)
    }

    pub(crate) fn from_env(room: &str) -> Outcome<Self> {
        let variable =
            |name| Some(env::var(name).ok()?.trim().to_owned()).filter(|value| !value.is_empty());
        let origin = variable("PUBNUB_ORIGIN").unwrap_or("ps.pndsn.com".to_owned());
        let origin = if origin.contains("://") { origin } else { format!("https://{origin}") };
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let client = Client::builder().timeout(PATIENCE);
        Ok(Self {
            client: if origin.starts_with("http:") {
                client.no_proxy().tls_certs_only([])
            } else {
                client
            }
            .build()?,
            origin: origin.trim_end_matches('/').to_owned(),
            subscribe_key: variable("PUBNUB_SUBSCRIBE_KEY")
                .ok_or("PUBNUB_SUBSCRIBE_KEY is not set")?,
            publish_key: variable("PUBNUB_PUBLISH_KEY").ok_or("PUBNUB_PUBLISH_KEY is not set")?,
            secret_key: variable("PUBNUB_SECRET_KEY"),
            token: variable("PUBNUB_AUTH_TOKEN"),
            room: room.to_owned(),
        })
    }

    /// An id that no other run has.
    pub(crate) fn id(&self, role: &str) -> String {
        format!("{}-{role}", self.room)
    }

    /// With this token alone, or with no credentials.
    pub(crate) fn under(&self, token: Option<&str>) -> Self {
        Self { secret_key: None, token: token.map(str::to_owned), ..self.clone() }
    }

    /// `route` is a method and a path, in which `{sub}`, `{pub}` and `{room}` are filled in.
    pub(crate) fn request(
        &self,
        route: &str,
        query: Query<'_>,
        body: &Value,
    ) -> Outcome<RequestBuilder> {
        let (method, path) = route.split_once(' ').ok_or("a route begins with its method")?;
        let signed =
            if path.starts_with("/publish/") { ("GET", &Value::Null) } else { (method, body) };
        self.request_signed_as(signed, route, query, body)
    }

    pub(crate) fn request_signed_as(
        &self,
        signed: (&str, &Value),
        route: &str,
        query: Query<'_>,
        body: &Value,
    ) -> Outcome<RequestBuilder> {
        let route = route
            .replace("{sub}", &self.subscribe_key)
            .replace("{pub}", &self.publish_key)
            .replace("{room}", &self.room);
        let (method, path) = route.split_once(' ').ok_or("a route begins with its method")?;
        let (user, now) = (self.id("a"), SystemTime::UNIX_EPOCH.elapsed()?.as_secs().to_string());
        let mut pairs = std::collections::BTreeMap::from([("uuid", user.as_str())]);
        pairs.extend(self.secret_key.as_ref().map(|_| ("timestamp", now.as_str())));
        pairs.extend(self.token.as_deref().map(|token| ("auth", token)));
        pairs.extend(query.iter().copied());
        let mut query = pairs
            .iter()
            .map(|(name, value)| format!("{name}={}", encode(value)))
            .collect::<Vec<_>>()
            .join("&");
        let text = |body: &Value| if body.is_null() { String::new() } else { body.to_string() };
        if let Some(secret) = &self.secret_key {
            let covered = [signed.0, &self.publish_key, path, &query, &text(signed.1)].join("\n");
            let tag =
                Hmac::<Sha256>::new_from_slice(secret.as_bytes())?.chain_update(covered).finalize();
            query = format!("{query}&signature=v2.{}", URL_SAFE_NO_PAD.encode(tag.into_bytes()));
        }
        let request = self.client.request(
            Method::from_bytes(method.as_bytes())?,
            format!("{}{path}?{query}", self.origin),
        );
        Ok(if body.is_null() {
            request
        } else {
            request.header("content-type", "application/json").body(text(body))
        })
    }

    pub(crate) async fn call(
        &self,
        route: &str,
        query: Query<'_>,
        body: Value,
    ) -> Outcome<(u16, Value)> {
        send(self.request(route, query, &body)?).await
    }

    pub(crate) async fn status(&self, route: &str, query: Query<'_>) -> Outcome<u16> {
        Ok(self.call(route, query, Value::Null).await?.0)
    }

    /// The body of a call that must succeed.
    pub(crate) async fn write(&self, route: &str, query: Query<'_>, body: Value) -> Outcome<Value> {
        match self.call(route, query, body).await? {
            (200, body) => Ok(body),
            (status, _) => Err(format!("{route} got HTTP {status}").into()),
        }
    }

    pub(crate) async fn read(&self, route: &str, query: Query<'_>) -> Outcome<Value> {
        self.write(route, query, Value::Null).await
    }

    /// Gives its timetoken.
    pub(crate) async fn publish(
        &self,
        channel: &str,
        query: Query<'_>,
        payload: Value,
    ) -> Outcome<String> {
        let answer = self
            .write(
                &format!("POST /publish/{{pub}}/{{sub}}/0/{}/0", encode(channel)),
                query,
                payload,
            )
            .await?;
        Ok(answer[2].as_str().ok_or("no timetoken")?.to_owned())
    }

    /// The present cursor.
    pub(crate) async fn handshake(&self) -> Outcome<Value> {
        Ok(self.read("GET /v2/subscribe/{sub}/{room}/0", &[("tt", "0")]).await?["t"].take())
    }

    pub(crate) fn poll(
        &self,
        channels: &str,
        query: Query<'_>,
        cursor: &Value,
    ) -> Outcome<RequestBuilder> {
        let region = cursor["r"].to_string();
        let query =
            [query, &[("tt", cursor["t"].as_str().ok_or("no cursor")?), ("tr", &region)]].concat();
        self.request(&format!("GET /v2/subscribe/{{sub}}/{channels}/0"), &query, &Value::Null)
    }

    /// The envelopes since `cursor`, once they are `enough`. A marker that is published after that
    /// flushes out any others.
    pub(crate) async fn events(
        &self,
        channels: &str,
        query: Query<'_>,
        mut cursor: Value,
        enough: impl Fn(&[Value]) -> bool,
    ) -> Outcome<Vec<Value>> {
        let (channels, mut events) = (format!("{channels},{{room}}-marker"), Vec::new());
        let reading = async {
            let mut is_marked = false;
            while !events.iter().any(|event: &Value| event["d"] == "marker") {
                if !is_marked && enough(&events) {
                    is_marked = true;
                    self.publish(&self.id("marker"), &[("store", "0")], "marker".into()).await?;
                }
                let (_, mut answer) = send(self.poll(&channels, query, &cursor)?).await?;
                events
                    .extend(answer["m"].as_array().ok_or("the poll was refused")?.iter().cloned());
                cursor = answer["t"].take();
            }
            Outcome::Ok(())
        };
        timeout(PATIENCE, reading).await.map_err(|_| "an event never came")??;
        events.retain(|event| event["d"] != "marker");
        Ok(events)
    }
}
