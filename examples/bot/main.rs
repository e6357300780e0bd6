//! A bot that misses nothing while it is down.
//!
//! ```text
//! cargo run --example bot                              # a short story, on an embedded server
//! cargo run --example bot -- http://127.0.0.1:8090     # as `echo`, on a running pubnub-chat-local
//! ```
//!
//! `bot.rs` is the file to copy.

mod bot;
#[cfg(test)]
mod tests;

use pubnub_chat::{Chat, Config, LocalServer};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const BOT: &str = "echo";

#[tokio::main]
async fn main() -> Result {
    if let Some(url) = std::env::args().nth(1) {
        let config = Config::new("sub-local", BOT).publish_key("pub-local").origin(url);
        return bot::run(Chat::connect(config).await?).await;
    }
    let server = LocalServer::start().await?;
    let alice = Chat::connect(server.config("alice")).await?;
    let room = alice.create_channel("support").await?;
    room.add_members([BOT]).await?;
    let mut messages = room.on_message_received().await?;

    println!("Alice writes while the bot is down");
    room.send_text("!echo Is anyone there?").await?;
    room.send_text("!echo Hello?").await?;
    println!("The bot starts");
    let chat = Chat::connect(server.config(BOT)).await?;
    let running = tokio::spawn(bot::run(chat.clone()));
    for _ in 0..4 {
        let message = messages.next().await.ok_or("the client has closed")??;
        println!("  {}: {}", message.author_id().ok_or("no author")?, message.text());
    }
    running.abort();
    Ok(chat.close().await?)
}
