//! A made-up team. Each of them is an ordinary client, with a token from the back end and a store.

use std::{io::Cursor, time::Duration};

use image::{ImageFormat, Rgb, RgbImage};
use pubnub_chat::{Attachment, Channel, Chat, ConversationSummary, Link, Message};
use tokio::time::sleep;

use crate::{Result, servers::Servers};

/// The id of the person at the keyboard.
pub(crate) const GUEST: &str = "guest";

const TEAM: [&str; 4] = ["Alice", "Bob", "Carol", "Dave"];
const ROOMS: [(&str, &str); 4] = [
    ("Random", "Anything goes"),
    ("Support", "Questions from customers"),
    ("Engineering", "Builds, reviews and releases"),
    ("Launch", "Everything for Thursday"),
];
const SMALL_TALK: [&str; 9] = [
    "The nightly build passed on all three platforms.",
    "Could someone look at my patch? It is only forty lines.",
    "Coffee in ten minutes, anyone?",
    "Two customers wrote in to say thanks today.",
    "I moved the retro to Friday morning.",
    "Tick “Cut the link” and write something. It waits in the outbox.",
    "Found it: the cache was right and the test was wrong.",
    "The translations are back, all twelve of them.",
    "Hover over a message to react or reply.",
];

pub(crate) async fn seed(servers: &Servers) -> Result<Vec<Chat>> {
    let mut team = Vec::new();
    for name in TEAM {
        let chat = servers.connect(&name.to_lowercase()).await?;
        chat.current_user().update().name(name).await?;
        team.push(chat);
    }
    // The guest has been here before, on another device.
    let guest = servers.connect(GUEST).await?;
    guest.current_user().update().name("Guest").await?;
    team[2].create_public_conversation().name("Book club").await?;
    team[2].create_group_conversation([GUEST]).name("Design").await?;
    let direct = team[1].create_direct_conversation(GUEST).await?.channel().clone();
    guest.channel(direct.id()).join().await?;
    guest.close().await?;
    direct.send_text("Do you have a minute after lunch?").await?;

    let (mut rooms, mut first) = (Vec::new(), None);
    for (number, (name, description)) in ROOMS.into_iter().enumerate() {
        let room = servers
            .admin
            .create_channel(name.to_lowercase())
            .name(name)
            .description(description)
            .kind("group")
            .await?;
        servers.backend.add_members(room.id(), TEAM.map(str::to_lowercase)).await?;
        rooms.clear();
        for chat in &team {
            rooms.push(chat.get_channel(room.id()).await?.ok_or("the room is missing")?);
        }
        first = None;
        let lines =
            SMALL_TALK.iter().cycle().skip(number).take(if name == "Launch" { 90 } else { 9 });
        for (index, (author, line)) in rooms.iter().cycle().zip(lines).enumerate() {
            // What comes after this is unread.
            if index == 8 - 2 * number && name != "Launch" {
                servers.backend.add_members(room.id(), [GUEST]).await?;
            }
            let message = author.send_text(*line).await?;
            first.get_or_insert(message);
        }
    }
    plan_the_launch(servers, &rooms, &first.ok_or("nothing was said")?).await?;
    Ok(team)
}

/// `rooms` is one channel, as each of the team has it. `first` is far back in it.
async fn plan_the_launch(servers: &Servers, rooms: &[Channel], first: &Message) -> Result {
    let [alice, bob, carol, dave] = rooms else { return Err("the team has changed".into()) };
    first.pin().await?;
    let art = Attachment::bytes("dunes.png", dunes()?);
    let banner = carol.send_text("Here is the banner for the announcement.").attach(art).await?;
    for (room, reaction) in [(alice, "🎉"), (bob, "🎉"), (dave, "🎉"), (dave, "👀")] {
        let seen = room.get_message(banner.timetoken()).await?.ok_or("the banner is missing")?;
        seen.toggle_reaction(reaction).await?;
    }
    servers.backend.add_members(alice.id(), [GUEST]).await?;
    let question = bob.send_text("Do we ship at nine, or wait for the west coast?").await?;
    question.reply_in_thread("I would rather wait. Support is thin before noon.").await?;
    let mut reply = question.thread()?.draft().without_typing();
    reply.update("@Guest, what do you think?");
    reply.add_mention(0..6, Link::user(GUEST))?;
    reply.send().await?;
    let notes = dave.send_text("Release notes are dne.").quote(first).await?;
    carol.join().await?.set_last_read_message(&notes).await?;
    notes.edit_text("Release notes are done.").await?;
    let mut draft = alice.draft().without_typing();
    draft.update("Welcome, @Guest! Could you read them before Thursday?");
    draft.add_mention(9..15, Link::user(GUEST))?;
    draft.send().await?;
    Ok(())
}

fn dunes() -> Result<Vec<u8>> {
    let picture = RgbImage::from_fn(680, 280, |x, y| {
        let (x, y) = (f64::from(x), f64::from(y));
        let ridges = [
            (225.0, 0.011, [46, 31, 84]),
            (190.0, 0.008, [104, 52, 124]),
            (160.0, 0.014, [176, 78, 130]),
        ];
        let ridge =
            ridges.into_iter().find(|(level, pace, _)| y > level + 20.0 * (x * pace + level).sin());
        #[expect(
            clippy::cast_possible_truncation,
            clippy::cast_sign_loss,
            reason = "it is below 256"
        )]
        let sky = [255, (130.0 + y * 0.4) as u8, 120];
        let sun = ((x - 470.0).hypot(y - 110.0) < 46.0).then_some([255, 238, 190]);
        Rgb(ridge.map(|(.., color)| color).or(sun).unwrap_or(sky))
    });
    let mut png = Cursor::new(Vec::new());
    picture.write_to(&mut png, ImageFormat::Png)?;
    Ok(png.into_inner())
}

/// Talks now and then, and accepts invitations, for ever.
pub(crate) async fn act(chat: Chat) -> Result {
    // The open list is what makes this user present.
    let mut list = chat.live_conversations().await?;
    loop {
        sleep(Duration::from_secs(fastrand::u64(8..50))).await;
        while list.try_recv().is_some() {}
        if let Err(error) = take_turn(list.items()).await {
            eprintln!("{} missed a turn: {error}", chat.user_id());
        }
    }
}

pub(crate) async fn take_turn(rows: &[ConversationSummary]) -> pubnub_chat::Result<()> {
    for row in rows.iter().filter(|row| row.membership().is_pending()) {
        row.membership().accept().await?;
    }
    let Some(row) = fastrand::choice(rows) else { return Ok(()) };
    if let Some(last) = row.last_message() {
        row.membership().set_last_read_message(last).await?;
        if last.author_id().is_some_and(|id| id.as_str() == GUEST) {
            last.toggle_reaction("👍").await?;
        }
    }
    // Public channels have no typing indicators.
    if !row.channel().is_public() {
        row.channel().start_typing().await?;
        sleep(Duration::from_secs(3)).await;
    }
    row.channel().send_text(SMALL_TALK[fastrand::usize(..SMALL_TALK.len())]).await.map(drop)
}
