//! A back end in axum, and two users of its app.
//!
//! ```text
//! cargo run --example backend
//! ```
//!
//! Copy `service.rs` to your server, and `app.rs` to your app. This file runs both on loopback,
//! with the local server in the place of PubNub.

mod app;
mod service;

use pubnub_chat::{Backend, Chat, LocalServer};
use tokio::net::TcpListener;

use self::app::Session;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Only the service holds it.
const SECRET_KEY: &str = "sec-local";

/// A real service keeps password hashes, and limits the attempts.
fn check_password(user: &str, password: &str) -> bool {
    [("alice", "wonderland"), ("bob", "builder")].contains(&(user, password))
}

#[tokio::main]
async fn main() -> Result {
    let server = LocalServer::builder().access_manager(SECRET_KEY).start().await?;
    let backend =
        Backend::new(Chat::connect(server.config("server").secret_key(SECRET_KEY)).await?);
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", listener.local_addr()?);
    let routes = service::routes(backend.clone(), check_password);
    tokio::spawn(axum::serve(listener, routes).into_future());

    // For the app's own HTTP client.
    _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let http = reqwest::Client::builder().no_proxy().build()?;

    println!("Bob mistypes his password");
    let refusal = Session::sign_in(&http, &url, "bob", "bulider").await;
    println!("  {}", refusal.err().ok_or("he got in")?.without_url());

    println!("Alice and Bob sign in");
    let alices_session = Session::sign_in(&http, &url, "alice", "wonderland").await?;
    let alice = Chat::connect(alices_session.attach(server.config("alice"))).await?;
    let bobs_session = Session::sign_in(&http, &url, "bob", "builder").await?;
    let bobs_config = bobs_session.attach(server.config("bob"));
    let bob = Chat::connect(bobs_config.clone()).await?;

    println!("Alice starts a direct conversation");
    let mut invitations = bob.current_user().on_invited().await?;
    let direct = alice.create_direct_conversation("bob").await?;
    let sent = direct.channel().send_text("Lunch?").await?;
    let invitation = invitations.next().await.ok_or("no invitation came")??;
    let channel = bob.channel(invitation.channel_id());
    channel.join().await?;
    let message = channel.get_message(&sent).await?.ok_or("the message is missing")?;
    println!("  Bob reads {:?}", message.text());

    println!("Bob reacts, and takes it back");
    let message = message.toggle_reaction("👍").await?;
    println!("  Reactions: {}", message.reactions().len());
    println!("  Reactions: {}", message.toggle_reaction("👍").await?.reactions().len());

    println!("The server adds both to a channel, and then removes Bob");
    backend.add_members("staff", ["alice", "bob"]).await?;
    let staff = bob.channel("staff");
    println!("  Bob sends {:?}", staff.send_text("Hello").await?.text());
    backend.remove_members("staff", ["bob"]).await?;
    println!("  {}", staff.get_history().await.err().ok_or("he can still read")?);

    println!("Bob signs out");
    println!("  His token is revoked: {}", bob.sign_out().await?.token_error().is_none());
    bobs_session.end().await?;
    let refusal = Chat::connect(bobs_config).await.err().ok_or("his session still works")?;
    println!("  A client with his old session is signed out: {}", refusal.is_signed_out());
    Ok(alice.close().await?)
}
