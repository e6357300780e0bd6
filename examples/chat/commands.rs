//! What a submitted line does.

use futures::{
    FutureExt, TryFutureExt,
    future::{self, BoxFuture},
};
use pubnub_chat::{Channel, ChannelId, Chat, Draft, Membership, Message, SendState};

use crate::{Result, text::channel_name};

const NO_CHANNEL: &str = "no channel is open: try /join lobby";

/// What the user was looking at when they pressed Enter.
pub(crate) struct Context {
    pub(crate) chat: Chat,
    pub(crate) membership: Option<Membership>,
    pub(crate) draft: Option<Draft>,
    pub(crate) last_message: Option<Message>,
    pub(crate) my_last_message: Option<Message>,
}

pub(crate) enum Outcome {
    Done,
    Said(String),
    Open(ChannelId),
    OpenThread(Channel),
}

/// A message is in the outbox when this returns, so quitting at once does not lose it.
pub(crate) fn start(line: &str, context: Context) -> BoxFuture<'static, Result<Outcome>> {
    if let Some((command, argument)) = parse(line) {
        let (command, argument) = (command.to_owned(), argument.map(str::to_owned));
        return async move { execute(&command, argument.as_deref(), context).await }.boxed();
    }
    match context.membership.zip(context.draft) {
        None => future::err(NO_CHANNEL.into()).boxed(),
        Some((mine, _)) if mine.is_pending() => {
            future::err("/accept the invitation first".into()).boxed()
        }
        Some((_, draft)) => {
            draft.queue().into_future().map_ok(|_| Outcome::Done).err_into().boxed()
        }
    }
}

/// The message that a line stands for, which is none if it is a command.
pub(crate) fn text_of(line: &str) -> &str {
    if parse(line).is_some() { "" } else { line.strip_prefix('/').unwrap_or(line) }
}

pub(crate) fn line_of(text: &str) -> String {
    if text.starts_with('/') { format!("/{text}") } else { text.to_owned() }
}

async fn execute(command: &str, argument: Option<&str>, context: Context) -> Result<Outcome> {
    let Context { chat, membership, draft, last_message, my_last_message } = context;
    let open = draft.map(|draft| draft.channel().clone()).ok_or(NO_CHANNEL);
    let last = last_message.ok_or("there is no message here");
    let membership = membership.ok_or(NO_CHANNEL);
    let mine = my_last_message.ok_or("you have no message here");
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
        ("react", emoji) => drop(last?.toggle_reaction(emoji.unwrap_or("👍")).await?),
        ("thread", None) => return Ok(Outcome::OpenThread(last?.thread()?)),
        ("pin", None) => drop(last?.pin().await?),
        ("unpin", None) => drop(open?.unpin_message().await?),
        ("retry" | "discard", None) => {
            let channel = open?.id().clone();
            for queued in chat.outbox() {
                if queued.state() == SendState::Failed && *queued.channel_id() == channel {
                    if command == "retry" { queued.retry().await? } else { queued.cancel().await? }
                }
            }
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
    let channel = chat.get_or_create_channel(id).name(id).kind("group").await?;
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
