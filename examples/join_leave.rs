//! Two users join, update and leave a channel, and each one's streams report what the other does.
//!
//! `cargo run --example join_leave` needs no account: it starts a local server. To use your own
//! keyset instead, set `PUBNUB_SUBSCRIBE_KEY` (and `PUBNUB_PUBLISH_KEY`, `PUBNUB_ORIGIN`).

use std::{env, error::Error, time::Duration};

use pubnub_chat::{Channel, Chat, Config, LocalServer};
use tokio::time::timeout;

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const NO_EVENTS: &str = "no event came. In the PubNub Admin Portal, under the keyset's App \
    Context, switch on User Metadata Events, Channel Metadata Events and Membership Events";

#[tokio::main]
async fn main() -> Result {
    let server;
    let config = if env::var("PUBNUB_SUBSCRIBE_KEY").is_ok_and(|key| !key.trim().is_empty()) {
        println!("Using the keyset in PUBNUB_SUBSCRIBE_KEY");
        Config::from_env()?
    } else {
        server = LocalServer::start().await?;
        println!("Using a local server at {}", server.url());
        server.config("alice")
    };

    // Ids of its own keep each run away from whatever the keyset already holds.
    let run = format!("example-{:08x}", fastrand::u32(..));
    let alice = Chat::connect(config.clone().user_id(format!("{run}-alice"))).await?;
    let bob = Chat::connect(config.user_id(format!("{run}-bob"))).await?;

    let outcome = take_turns(&alice, &bob, &run).await;
    let cleaned = clean_up([alice, bob], &run).await;
    outcome.and(cleaned)
}

async fn take_turns(alice: &Chat, bob: &Chat, channel_id: &str) -> Result {
    // An entity acts as the user of the client that it came from.
    let alices = alice.create_channel(channel_id).name("Support").await?;
    let bobs = bob.get_channel(channel_id).await?.ok_or("the channel is missing")?;

    visit("Alice", &alices, "Bob", &bobs).await?;
    visit("Bob", &bobs, "Alice", &alices).await
}

/// `visitor` acts on `channel`, and `watcher` hears of it through `view`.
async fn visit(visitor: &str, channel: &Channel, watcher: &str, view: &Channel) -> Result {
    let mut members = view.live_members().await?;

    println!("\n{visitor} joins");
    let membership = channel.join().status("active").await?;
    soon(members.next()).await?;
    let member = members.items().first().ok_or("the member is missing")?;
    println!("  {watcher} sees a new member: {}", member.user().id());

    let mut updates = member.on_updated();
    let mut deletions = member.on_deleted();

    println!("{visitor} steps away");
    membership.update().status("away").await?;
    let member = soon(updates.next()).await?;
    println!("  {watcher} sees the status change to {}", member.status().unwrap_or("none"));

    println!("{visitor} leaves");
    channel.leave().await?;
    soon(deletions.next()).await?;
    println!("  {watcher} sees the membership go");
    Ok(())
}

/// A stream waits for ever, which is what it would do on a keyset that sends no events.
async fn soon<T>(next: impl Future<Output = Option<T>>) -> Result<T> {
    let item = timeout(Duration::from_secs(10), next).await.map_err(|_| NO_EVENTS)?;
    Ok(item.ok_or("the client was closed")?)
}

async fn clean_up(clients: [Chat; 2], channel_id: &str) -> Result {
    if let Some(channel) = clients[0].get_channel(channel_id).await? {
        let users = clients.each_ref().map(Chat::current_user);
        channel.remove_members(&users).await?;
        channel.delete().await?;
    }
    for chat in clients {
        chat.current_user().delete().await?;
        chat.close().await?;
    }
    Ok(())
}
