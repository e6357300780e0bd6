//! Sample users who come, go and talk. Each is an ordinary client of the embedded server.

use std::{ops::Range, time::Duration};

use futures::future::try_join_all;
use pubnub_chat::{Channel, Chat, Link, LocalServer};
use tokio::time::sleep;

use crate::Result;

/// The id of the person at the keyboard.
pub(crate) const GUEST: &str = "guest";

const USERS: [&str; 4] = ["Alice", "Bob", "Carol", "Dave"];
const CHANNELS: [&str; 3] = ["general", "random", "rust"];
const REACTIONS: [&str; 3] = ["👍", "🎉", "👀"];
const LINES: [&str; 16] = [
    "Good morning!",
    "The build is green again.",
    "Has anyone seen my mug?",
    "I'll take the next review.",
    "Lunch at noon?",
    "The release notes are ready, if someone wants to read them before they go out.",
    "That test was right all along.",
    "Back in five minutes.",
    "こんにちは、みなさん",
    "Cut your link with Ctrl-X and type. Nothing is lost, even if you quit.",
    "Who broke the coffee machine?",
    "It works on my machine.",
    "The demo has moved to Thursday.",
    "The borrow checker wins again 🦀",
    "Nice work, everyone.",
    "F1 lists the commands.",
];

pub(crate) struct Simulation(Vec<Chat>);

impl Simulation {
    /// Connects the users. A new server gets channels with some history, and an invitation for the guest.
    pub(crate) async fn seed(server: &LocalServer) -> Result<Self> {
        let mut users = Vec::new();
        for name in USERS {
            let chat = Chat::connect(server.config(name.to_lowercase())).await?;
            chat.current_user().update().name(name).await?;
            users.push(chat);
        }
        let host = &users[0];
        if host.get_user(GUEST).await?.is_some() {
            return Ok(Self(users));
        }
        host.create_user(GUEST).name("Guest").await?;
        for (id, history) in CHANNELS.into_iter().zip([40, 3, 5]) {
            let channel = host.create_channel(id).name(id).kind("group").await?;
            channel.add_members(USERS.map(str::to_lowercase)).await?;
            for (chat, line) in users.iter().cycle().zip(LINES.iter().cycle()).take(history) {
                find(chat, id).await?.send_text(*line).await?;
            }
            channel.add_members([GUEST]).await?;
        }
        host.create_group_conversation([GUEST]).id("design").name("design").await?;
        // The list opens on the newest activity.
        let mut draft = find(host, CHANNELS[0]).await?.draft();
        draft.update("Welcome, @Guest! F1 lists the commands.");
        draft.add_mention(9..15, Link::user(GUEST))?;
        let welcome = draft.send().await?;
        welcome.pin().await?;
        welcome.reply_in_thread("This is a thread. Esc leaves it.").await?;
        Ok(Self(users))
    }

    /// Goes on until it is dropped.
    pub(crate) async fn run(&self) -> Result {
        try_join_all(self.0.iter().map(live)).await.map(drop)
    }
}

async fn live(chat: &Chat) -> Result {
    loop {
        let memberships = chat.current_user().get_memberships().stream().into_vec().await?;
        let invitation = memberships.iter().find(|membership| membership.is_pending());
        let channel = match invitation.or_else(|| fastrand::choice(&memberships)) {
            Some(membership) if membership.is_pending() || one_in(3) => {
                membership.channel().clone()
            }
            // The guest starts in the first channel, so keep that one busy.
            _ => find(chat, if one_in(3) { pick(&CHANNELS) } else { CHANNELS[0] }).await?,
        };
        visit(&channel).await?;
        pause(1..4).await;
    }
}

async fn visit(channel: &Channel) -> Result {
    channel.join().await?;
    // Holding a stream on a channel is what makes a user present there.
    let mut messages = channel.live_messages().limit(1).await?;
    for _ in 0..fastrand::u8(1..3) {
        pause(1..5).await;
        while messages.try_recv().is_some() {}
        if let Some(last) = messages.items().last().filter(|_| one_in(3)) {
            last.toggle_reaction(pick(&REACTIONS)).await?;
        }
        say_something(channel).await?;
    }
    pause(1..4).await;
    if one_in(4) {
        channel.leave().await?;
    }
    Ok(())
}

async fn say_something(channel: &Channel) -> Result {
    channel.start_typing().await?;
    pause(1..4).await;
    let line = pick(&LINES);
    let typo = line.replacen("he", "eh", 1);
    let message = channel.send_text(if one_in(2) { &typo } else { line }).await?;
    channel.stop_typing().await?;
    pause(1..3).await;
    if message.text() != line {
        message.edit_text(line).await?;
    } else if one_in(10) {
        message.delete().await?;
    }
    Ok(())
}

async fn find(chat: &Chat, id: &str) -> Result<Channel> {
    Ok(chat.get_channel(id).await?.ok_or("a sample channel is missing")?)
}

async fn pause(seconds: Range<u64>) {
    sleep(Duration::from_millis(fastrand::u64(seconds.start * 1000..seconds.end * 1000))).await;
}

fn pick(options: &[&'static str]) -> &'static str {
    options[fastrand::usize(..options.len())]
}

fn one_in(times: u8) -> bool {
    fastrand::u8(..times) == 0
}
