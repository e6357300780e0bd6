//! What a submitted line does.

use pubnub_chat::{ChannelId, Chat, ErrorKind, Membership, Message};

use crate::{Result, text::channel_name};

/// What the user was looking at when they pressed Enter.
pub(crate) struct Context {
    pub(crate) chat: Chat,
    pub(crate) membership: Option<Membership>,
    pub(crate) last_message: Option<Message>,
    pub(crate) my_last_message: Option<Message>,
}

pub(crate) enum Outcome {
    Done,
    Said(String),
    Open(ChannelId),
}

pub(crate) async fn execute(line: &str, context: Context) -> Result<Outcome> {
    let Context { chat, membership, last_message, my_last_message } = context;
    let membership = membership.ok_or("no channel is open: try /join lobby");
    let mine = my_last_message.ok_or("you have no message here");

    let Some((command, argument)) = parse(line) else {
        let membership = membership?;
        if membership.is_pending() {
            return Err("/accept the invitation first".into());
        }
        membership.channel().send_text(line.strip_prefix('/').unwrap_or(line)).await?;
        return Ok(Outcome::Done);
    };
    match (command, argument) {
        ("join", Some(id)) => return join(&chat, id.trim_start_matches('#')).await,
        ("invite", Some(user)) => return invite(&chat, &membership?, user).await,
        ("leave", None) => {
            let channel = membership?.channel().clone();
            channel.leave().await?;
            return Ok(Outcome::Said(format!("Left {}", channel_name(&channel))));
        }
        ("accept", None) => drop(membership?.accept().await?),
        ("decline", None) => membership?.decline().await?,
        ("edit", Some(text)) => drop(mine?.edit_text(text).await?),
        ("delete", None) => drop(mine?.delete().await?),
        ("react", emoji) => {
            let message = last_message.ok_or("there is no message to react to")?;
            message.toggle_reaction(emoji.unwrap_or("👍")).await?;
        }
        _ => return Err("not a command: F1 lists them, Esc clears the line".into()),
    }
    Ok(Outcome::Done)
}

/// A command and its argument, or `None` for a message. `//` starts a message with a slash.
fn parse(line: &str) -> Option<(&str, Option<&str>)> {
    let command = line.strip_prefix('/').filter(|rest| !rest.starts_with('/'))?.trim_end();
    Some(command.split_once(' ').map_or((command, None), |(name, rest)| (name, Some(rest.trim()))))
}

async fn join(chat: &Chat, id: &str) -> Result<Outcome> {
    let channel = match chat.create_channel(id).name(id).kind("group").await {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            chat.get_channel(id).await?.ok_or("the channel has just been deleted")?
        }
        created => created?,
    };
    channel.join().await?;
    Ok(Outcome::Open(channel.id().clone()))
}

async fn invite(chat: &Chat, mine: &Membership, id: &str) -> Result<Outcome> {
    // The service takes any id, so a typo would leave a member who never comes.
    let user = chat.get_user(id).await?.ok_or_else(|| format!("no user has the id {id}"))?;
    let invited = mine.channel().invite(&user).await?;
    let standing = if invited.is_pending() { "invited" } else { "a member already" };
    Ok(Outcome::Said(format!("{id} is {standing}")))
}
