//! Answers `!echo` in every channel and thread that its user is in.
//!
//! It keeps nothing on disk. Its memberships say where it is, and their read positions how far it
//! has answered. A position moves after the answer, so being killed costs at most a repeated one.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use pubnub_chat::{ChannelId, Chat, ErrorKind, Membership, Mention, Message, Timetoken};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use crate::Result;

/// After a refusal. The client waits out an outage by itself.
const PAUSE: Duration = Duration::from_secs(30);

/// Runs until it is dropped or the client is closed.
pub(crate) async fn run(chat: Chat) -> Result {
    tokio::try_join!(serve_memberships(&chat), join_followed(&chat), join_mentioned(&chat))
        .map(drop)
}

/// Keeps one task for each membership, so that a busy channel holds up no other.
async fn serve_memberships(chat: &Chat) -> Result {
    let me = chat.current_user();
    let mut memberships = chat.keep_trying(move || me.live_memberships()).await?;
    let mut tasks = HashMap::new();
    loop {
        tasks.retain(|channel, _| memberships.get(channel).is_some());
        // A list from a store can hold positions that have moved since.
        for membership in memberships.items().iter().filter(|_| !memberships.is_stale()) {
            tasks.entry(membership.channel().id().clone()).or_insert_with(|| {
                AbortOnDropHandle::new(tokio::spawn(serve(chat.clone(), membership.clone())))
            });
        }
        memberships.next().await.ok_or("the client has closed")?;
    }
}

async fn serve(chat: Chat, membership: Membership) {
    let mut answered = start_of(&membership);
    while let Err(error) = answer_after(&chat, &membership, &mut answered).await {
        eprintln!("{:?}: {error}", membership.channel().id());
        sleep(PAUSE).await;
    }
}

/// Where it stopped. If it never began, a thread counts from its start and a channel from joining.
fn start_of(membership: &Membership) -> Timetoken {
    let joined = membership.updated().filter(|_| membership.channel().thread_parent().is_none());
    membership.last_read_message_timetoken().or(joined.map(Timetoken::from)).unwrap_or(0.into())
}

async fn answer_after(chat: &Chat, membership: &Membership, answered: &mut Timetoken) -> Result {
    if membership.is_pending() {
        let invitation = membership.clone();
        chat.keep_trying(move || invitation.accept()).await?;
    }
    let (channel, start) = (membership.channel().clone(), *answered);
    let mut messages = chat.keep_trying(move || channel.on_message_received().after(start)).await?;
    // After a gap it starts again from its last answer.
    while let Some(message) = messages.next().await.transpose()? {
        let Some(text) = answer_to(&message, chat) else { continue };
        match membership.channel().queue_text(text).quote(&message).await {
            Ok(queued) => {
                if let Err(refusal) = queued.sent().await {
                    queued.cancel().await?;
                    return Err(refusal.into());
                }
            }
            // Anyone can ask for an answer that is too long, and that must not stop the rest.
            Err(error) if error.kind() == ErrorKind::InvalidInput => eprintln!("{error}"),
            Err(error) => return Err(error.into()),
        }
        *answered = message.timetoken();
        membership.set_last_read_message(&message).await?;
    }
    Ok(())
}

fn answer_to(message: &Message, chat: &Chat) -> Option<String> {
    let text = message.plain_text();
    let (_, words) = text.split_once("!echo ")?;
    (message.author_id() != Some(chat.user_id())).then(|| words.to_owned())
}

/// Joins the threads that its user follows, such as those that begin on its answers.
async fn join_followed(chat: &Chat) -> Result {
    let reader = chat.clone();
    let mut threads = chat.keep_trying(move || reader.live_threads()).await?;
    let mut joined = HashSet::new();
    loop {
        for row in threads.items() {
            if joined.insert(row.channel().id().clone()) {
                join(chat, row.channel().id()).await;
            }
        }
        threads.next().await.ok_or("the client has closed")?;
    }
}

/// The list of threads looks at the newest notices only, so this reads every mention.
async fn join_mentioned(chat: &Chat) -> Result {
    let me = chat.current_user();
    let mut mentions = chat.keep_trying(move || me.on_mentioned()).await?;
    loop {
        let reader = chat.clone();
        let past = move || reader.get_current_user_mentions().limit(100).stream().into_vec();
        let past = chat.keep_trying(past).await?;
        for thread in past.iter().filter_map(thread_of).collect::<HashSet<_>>() {
            join(chat, thread).await;
        }
        // After a gap it reads them all again.
        while let Ok(mention) = mentions.next().await.ok_or("the client has closed")? {
            if let Some(thread) = thread_of(&mention) {
                join(chat, thread).await;
            }
        }
    }
}

fn thread_of(mention: &Mention) -> Option<&ChannelId> {
    mention.parent_channel_id().map(|_| mention.channel_id())
}

/// Joining again changes nothing. Anyone can send a mention, so a refusal is no reason to stop.
async fn join(chat: &Chat, thread: &ChannelId) {
    let channel = chat.channel(thread);
    if let Err(error) = chat.keep_trying(move || channel.join()).await {
        eprintln!("{thread:?}: {error}");
    }
}
