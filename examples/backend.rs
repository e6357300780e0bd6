//! A back end that signs users in and hands out tokens, and an app that uses it as its provider.
//!
//! ```text
//! cargo run --example backend
//! ```
//!
//! Only the back end holds the secret key. All three parts run here, on loopback.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{
    Router,
    extract::State,
    http::{HeaderMap, StatusCode, header::AUTHORIZATION},
    routing::post,
};
use pubnub_chat::{Chat, LocalServer};
use tokio::net::TcpListener;

type Result<T = (), E = Box<dyn std::error::Error + Send + Sync>> = std::result::Result<T, E>;

const SECRET_KEY: &str = "sec-local";
/// Short, since a ban takes hold only with the next token.
const TOKEN_LIFE: Duration = Duration::from_mins(15);
/// A real service keeps password hashes, and its own record of who belongs where.
const ACCOUNTS: [(&str, &str); 2] = [("alice", "wonderland"), ("bob", "builder")];
const CHANNELS: [&str; 2] = ["lobby", "support"];

struct Backend {
    admin: Chat,
    /// Users by session.
    sessions: Mutex<HashMap<String, String>>,
}

/// Takes `user:password`, and answers with a session.
async fn sign_in(
    State(backend): State<Arc<Backend>>,
    credentials: String,
) -> Result<String, StatusCode> {
    let account = credentials.split_once(':').filter(|account| ACCOUNTS.contains(account));
    let (user, _) = account.ok_or(StatusCode::UNAUTHORIZED)?;
    let session = uuid::Uuid::new_v4().to_string();
    backend
        .sessions
        .lock()
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?
        .insert(session.clone(), user.to_owned());
    Ok(session)
}

async fn token(
    State(backend): State<Arc<Backend>>,
    headers: HeaderMap,
) -> Result<String, StatusCode> {
    let session =
        headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
    let user = session.and_then(|session| backend.sessions.lock().ok()?.get(session).cloned());
    grant(&backend.admin, &user.ok_or(StatusCode::UNAUTHORIZED)?)
        .await
        .map_err(|_| StatusCode::BAD_GATEWAY)
}

/// This is where a ban is enforced.
async fn grant(admin: &Chat, user: &str) -> Result<String> {
    let restrictions = match admin.get_user(user).await? {
        Some(user) => user.get_channels_restrictions().stream().into_vec().await?,
        None => Vec::new(),
    };
    let is_open = |channel: &&str| {
        !restrictions.iter().any(|one| one.is_banned() && one.channel_id() == channel)
    };
    let grant =
        admin.grant_token(TOKEN_LIFE).chat_member(user, CHANNELS.into_iter().filter(is_open));
    let token = grant.may_notify(ACCOUNTS.map(|(user, _)| user)).await?;
    println!("  The back end grants {user} a token");
    Ok(token.as_str().to_owned())
}

/// The app's side. It knows its user's password, and no key that matters.
async fn connect_app(
    server: &LocalServer,
    backend: &str,
    user: &str,
    password: &str,
) -> Result<Chat> {
    let http = reqwest::Client::builder().no_proxy().build()?;
    let answer =
        http.post(format!("{backend}/sign-in")).body(format!("{user}:{password}")).send().await?;
    let (session, url) = (answer.error_for_status()?.text().await?, format!("{backend}/token"));
    let provider = move || {
        let request = http.post(&url).bearer_auth(&session);
        async move { request.send().await?.error_for_status()?.text().await }
    };
    Ok(Chat::connect(server.config(user).token_provider(provider)).await?)
}

#[tokio::main]
async fn main() -> Result {
    // For this example's own HTTP client.
    _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let server = LocalServer::builder().access_manager(SECRET_KEY).start().await?;
    let admin = Chat::connect(server.config("backend").secret_key(SECRET_KEY)).await?;
    let lobby = admin.create_channel(CHANNELS[0]).await?;
    let state = Arc::new(Backend { admin, sessions: Mutex::default() });
    let routes = Router::new().route("/sign-in", post(sign_in)).route("/token", post(token));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let backend = format!("http://{}", listener.local_addr()?);
    tokio::spawn(axum::serve(listener, routes.with_state(state)).into_future());

    println!("Bob mistypes his password");
    println!(
        "  {}",
        connect_app(&server, &backend, "bob", "bulider").await.err().ok_or("he got in")?
    );

    println!("Bob signs in and writes");
    let bob = connect_app(&server, &backend, "bob", "builder").await?;
    let bobs_lobby = bob.get_channel(CHANNELS[0]).await?.ok_or("the lobby is missing")?;
    println!("  Sent {:?}", bobs_lobby.send_text("Hello").await?.text());

    println!("His token expires, and he does not notice");
    server.skip_time(TOKEN_LIFE);
    println!("  Sent {:?}", bobs_lobby.send_text("Still here").await?.text());

    println!("He is banned, and his next token leaves the lobby out");
    lobby.set_restrictions("bob").ban(true).reason("spam").await?;
    server.skip_time(TOKEN_LIFE);
    println!("  {}", bobs_lobby.send_text("Buy now").await.err().ok_or("he could write")?);
    Ok(bob.close().await?)
}
