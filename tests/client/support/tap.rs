//! An HTTP proxy that notes every request, and lets a test answer some itself.

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    Router,
    body::{Body, Bytes},
    extract::State,
    http::{HeaderMap, Method, Response, Uri},
};
use parking_lot::Mutex;
use pubnub_chat::{Config, LocalServer};
use serde_json::Value;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use super::{Outcome, raw};

#[derive(Debug, Clone)]
pub(crate) struct Seen {
    pub(crate) method: Method,
    pub(crate) path: String,
    pub(crate) query: BTreeMap<String, String>,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Value,
    /// The body, as far as it is text.
    pub(crate) text: String,
    pub(crate) url_length: usize,
}

impl Seen {
    pub(crate) fn is_subscribe(&self) -> bool {
        self.path.starts_with("/v2/subscribe/")
    }

    pub(crate) fn is_handshake(&self) -> bool {
        self.is_subscribe() && self.query["tt"] == "0"
    }

    pub(crate) fn is_history(&self) -> bool {
        ["/v2/history", "/v3/history"].iter().any(|route| self.path.starts_with(route))
    }

    pub(crate) fn is_forward_search(&self) -> bool {
        self.path.starts_with("/v2/history")
    }

    pub(crate) fn is_publish(&self) -> bool {
        self.path.starts_with("/publish/")
    }

    pub(crate) fn is_action_write(&self) -> bool {
        self.method != Method::GET && self.path.starts_with("/v1/message-actions/")
    }

    pub(crate) fn is_object_read(&self) -> bool {
        self.method == Method::GET && self.path.starts_with("/v2/objects/")
    }
}

pub(crate) enum Reply {
    Forward,
    With(Response<Body>),
    /// The server carries the request out, but this is sent in place of its answer.
    ForwardThen(Response<Body>),
    /// The server carries the request out, and no answer ever comes.
    ForwardThenNever,
    Never,
}

impl Reply {
    pub(crate) fn response(status: u16, body: impl Into<Body>) -> Response<Body> {
        Response::builder().status(status).body(body.into()).unwrap()
    }

    pub(crate) fn json(status: u16, body: &Value) -> Self {
        Self::With(Self::response(status, body.to_string()))
    }
}

type Script = Box<dyn FnMut(&Seen) -> Reply + Send>;

struct Shared {
    upstream: String,
    http: reqwest::Client,
    seen: Mutex<Vec<Seen>>,
    script: Mutex<Script>,
}

pub(crate) struct Tap {
    url: String,
    shared: Arc<Shared>,
    _task: AbortOnDropHandle<std::io::Result<()>>,
}

impl Tap {
    pub(crate) async fn before(server: &LocalServer) -> Outcome<Self> {
        let shared = Arc::new(Shared {
            upstream: server.url().to_owned(),
            http: raw::http_client()?,
            seen: Mutex::default(),
            script: Mutex::new(Box::new(|_| Reply::Forward)),
        });
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let url = format!("http://{}", listener.local_addr()?);
        let listener =
            axum::serve::ListenerExt::tap_io(listener, |socket| drop(socket.set_nodelay(true)));
        let serving = axum::serve(
            listener,
            Router::new()
                .fallback(handle)
                .layer(axum::extract::DefaultBodyLimit::disable())
                .with_state(shared.clone()),
        );
        Ok(Self { url, shared, _task: AbortOnDropHandle::new(tokio::spawn(serving.into_future())) })
    }

    pub(crate) fn lose_answers_to_publishes_and_fail_the_rest(&self) {
        self.script(|request| {
            if request.is_publish() {
                Reply::ForwardThen(Reply::response(504, ""))
            } else {
                Reply::json(503, &serde_json::json!({}))
            }
        });
    }

    pub(crate) fn url(&self) -> &str {
        &self.url
    }

    pub(crate) fn config(&self, user: &str) -> Config {
        Config::new("sub-local", user).publish_key("pub-local").origin(self.url())
    }

    pub(crate) fn script(&self, script: impl FnMut(&Seen) -> Reply + Send + 'static) {
        *self.shared.script.lock() = Box::new(script);
    }

    /// Gives `reply` to the request that `matches` after `skip` others did, and forwards the rest.
    pub(crate) fn once(&self, mut skip: usize, matches: fn(&Seen) -> bool, reply: Reply) {
        let mut reply = Some(reply);
        self.script(move |request| {
            let its_turn = matches(request) && skip == 0;
            skip = skip.saturating_sub(matches(request).into());
            reply.take_if(|_| its_turn).unwrap_or(Reply::Forward)
        });
    }

    /// Publishes any payload straight to the server, as another program would. It has no token, so
    /// use [`Stage::publish`](super::Stage::publish) in a test that also runs in production.
    pub(crate) async fn publish(&self, user: &str, channel: &str, payload: &Value) -> Outcome {
        self.publish_with(user, channel, payload, &serde_json::json!({})).await
    }

    pub(crate) async fn publish_with(
        &self,
        user: &str,
        channel: &str,
        payload: &Value,
        meta: &Value,
    ) -> Outcome {
        let url = format!("{}{}", self.shared.upstream, raw::publish_path(channel));
        let query = [("uuid", user), ("meta", &meta.to_string())];
        raw::post(&self.shared.http, &url, &query, payload.to_string()).await
    }

    /// The requests since the last call.
    pub(crate) fn take(&self) -> Vec<Seen> {
        std::mem::take(&mut self.shared.seen.lock())
    }

    pub(crate) fn count(&self, matches: impl Fn(&Seen) -> bool) -> usize {
        self.shared.seen.lock().iter().filter(|request| matches(request)).count()
    }
}

async fn handle(
    State(shared): State<Arc<Shared>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> Response<Body> {
    let seen = Seen {
        method: method.clone(),
        path: uri.path().to_owned(),
        query: url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
            .into_owned()
            .collect(),
        headers: headers.clone(),
        body: serde_json::from_slice(&body).unwrap_or_default(),
        text: String::from_utf8_lossy(&body).into_owned(),
        url_length: uri.to_string().len(),
    };
    let reply = shared.script.lock()(&seen);
    shared.seen.lock().push(seen);
    let hangs = matches!(reply, Reply::ForwardThenNever);
    let replacement = match reply {
        Reply::With(response) => return response,
        Reply::Never => return std::future::pending().await,
        Reply::ForwardThen(response) => Some(response),
        Reply::Forward | Reply::ForwardThenNever => None,
    };
    let sent = shared
        .http
        .request(method, format!("{}{uri}", shared.upstream))
        .headers(headers)
        .body(body)
        .send()
        .await;
    if hangs {
        return std::future::pending().await;
    }
    replacement.unwrap_or(match sent {
        Ok(answer) => Response::from(answer).map(Body::new),
        Err(_) => Reply::response(502, ""),
    })
}
