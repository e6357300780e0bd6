//! A copy of the back end, and the requests that it serves.

use std::{net::SocketAddr, sync::LazyLock, time::Duration};

use axum::{
    Router,
    extract::{Path, State},
    http::StatusCode,
    routing::post,
};
use pubnub_chat::{Backend, Chat};
use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;

use crate::{Result, scene};

/// What the app's own server does to a member.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Change {
    Add,
    Remove,
    Ban,
    Silence,
    Lift,
}

#[derive(Clone)]
struct Service {
    admin: Chat,
    backend: Backend,
}

/// Prints its address, and serves until its parent ends.
pub(crate) async fn run(origin: &str) -> Result {
    let admin = Chat::connect(scene::config(origin, "admin").secret_key(scene::SECRET_KEY)).await?;
    let service = Service { backend: scene::backend(admin.clone()), admin };
    let routes = Router::new().route("/chat/{user}", post(chat)).route("/change", post(change));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("http://{}", listener.local_addr()?);
    let (mut parent, mut nowhere) = (tokio::io::stdin(), tokio::io::sink());
    tokio::select! {
        ended = axum::serve(listener, routes.with_state(service)) => ended?,
        ended = tokio::io::copy(&mut parent, &mut nowhere) => drop(ended?),
    }
    Ok(())
}

/// Signing in is the app's business, so the path says who asks.
async fn chat(State(service): State<Service>, Path(user): Path<String>, request: String) -> String {
    service.backend.handle(user, request).await
}

async fn change(State(Service { admin, backend }): State<Service>, request: String) -> StatusCode {
    let Ok((change, room, user)) = serde_json::from_str::<(Change, String, String)>(&request)
    else {
        return StatusCode::BAD_REQUEST;
    };
    let restriction = admin.channel(&room).set_restrictions(&user);
    let outcome = match change {
        Change::Add => backend.add_members(room, [user]).await,
        Change::Remove => backend.remove_members(room, [user]).await,
        Change::Ban => restriction.ban(true).await.map(drop),
        Change::Silence => restriction.mute(true).await.map(drop),
        Change::Lift => restriction.await.map(drop),
    };
    outcome.map_or(StatusCode::BAD_GATEWAY, |()| StatusCode::OK)
}

pub(crate) async fn ask_for_change(
    copy: SocketAddr,
    change: Change,
    room: &str,
    user: &str,
) -> reqwest::Result<()> {
    let request = serde_json::json!([change, room, user]).to_string();
    send(format!("http://{copy}/change"), request).await.map(drop)
}

/// A user's way to the back end.
#[derive(Clone)]
pub(crate) struct Route {
    pub(crate) user: String,
    pub(crate) origins: [String; 2],
}

impl Route {
    /// Like a balancer that has yet to notice a dead copy, it picks either.
    pub(crate) fn post(
        &self,
        request: String,
    ) -> impl Future<Output = reqwest::Result<String>> + use<> {
        send(format!("{}/chat/{}", self.origins[fastrand::usize(..2)], self.user), request)
    }
}

async fn send(url: String, body: String) -> reqwest::Result<String> {
    static HTTP: LazyLock<reqwest::Client> = LazyLock::new(|| {
        _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let http = reqwest::Client::builder().no_proxy().timeout(Duration::from_mins(1));
        http.build().expect("plain settings")
    });
    HTTP.post(url).body(body).send().await?.error_for_status()?.text().await
}
