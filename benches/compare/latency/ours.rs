//! This crate's part in each piece of work. What it gets is checked, so that no figure is for less.

use std::time::Duration;

use futures::future::try_join_all;
use pubnub_chat::{
    Channel, Chat, ConversationSummary, Gap, LiveList, Membership, Message, TimelineItem,
    UnreadCount, Updates,
};

use super::{
    Cost, Work,
    scene::{CHANNELS, INVITEES, MEMBERS, MESSAGES_EACH, Scene, THREADS, ids},
};
use crate::Result;

/// By then the connections that `connect` opened ahead are closed, so the work pays for its own.
const SPARES_GONE: Duration = Duration::from_secs(9);
const LOST: &str = "lost";
const UNREAD: usize = CHANNELS * MESSAGES_EACH;

pub(super) async fn measure(work: Work, scene: &Scene) -> Result<Cost> {
    let link = &scene.link;
    let chat = Chat::connect(scene.config()).await?;
    let (me, room) = (chat.current_user(), chat.get_channel("room").await?.ok_or("no room")?);
    if link.url.starts_with("https:") {
        tokio::time::sleep(SPARES_GONE).await;
    }
    match work {
        Work::MyChannels => {
            Cost::of(link, async { with_rows(me.live_memberships().await?, CHANNELS) }).await
        }
        Work::OpenConversation => {
            Cost::of(link, async { with_rows(room.live_messages().limit(25).await?, 25) }).await
        }
        Work::Jump | Work::OpenAtUnread | Work::PageForwards => scroll(work, &room, scene).await,
        Work::Details => Cost::of(link, details(&room)).await,
        Work::React => {
            let messages = room.live_messages().await?;
            Cost::of(link, async { Ok(messages.items()[0].toggle_reaction("x").await?) }).await
        }
        Work::Members => {
            Cost::of(link, async { with_rows(room.live_members().await?, MEMBERS) }).await
        }
        Work::Unread => {
            let count = async {
                expect(
                    chat.get_unread_messages_counts().await?.iter().map(UnreadCount::count).sum(),
                    UNREAD,
                )
            };
            Cost::of(link, count).await
        }
        Work::Invite => {
            Cost::of(link, async {
                expect(room.invite_multiple(ids("m", INVITEES)).await?.len(), INVITEES)
            })
            .await
        }
        Work::Listen => {
            Cost::of(link, listen(&me.get_memberships().stream().into_vec().await?)).await
        }
        Work::CatchUp => {
            let mut streams = listen(&me.get_memberships().stream().into_vec().await?).await?;
            link.settle().await;
            scene.lose(LOST).await?;
            let catch_up = async {
                chat.reconnect();
                for stream in &mut streams {
                    stream
                        .next()
                        .await
                        .and_then(std::result::Result::ok)
                        .filter(|message| message.text() == LOST)
                        .ok_or("a message was missed")?;
                }
                Ok(())
            };
            Cost::of(link, catch_up).await
        }
        Work::List => Cost::of(link, conversations(&chat)).await,
        Work::ListAfterLoss => {
            let mut list = conversations(&chat).await?;
            link.settle().await;
            scene.lose(LOST).await?;
            let catch_up = async {
                chat.reconnect();
                while list.total_unread() != UNREAD + CHANNELS
                    || !list.items()[..30].iter().all(ConversationSummary::is_exact)
                {
                    list.next().await.ok_or("the list ended")?;
                }
                Ok(())
            };
            Cost::of(link, catch_up).await
        }
        Work::WarmStart => {
            let directory = tempfile::tempdir()?;
            let start = async || {
                let chat = Chat::connect(scene.config().store(directory.path())).await?;
                Result::Ok((conversations(&chat).await?, chat))
            };
            let (_list, first_run) = start().await?;
            first_run.close().await?;
            Cost::of(link, start()).await
        }
    }
}

async fn scroll(work: Work, room: &Channel, scene: &Scene) -> Result<Cost> {
    if work == Work::OpenAtUnread {
        let open = async { with_rows(room.live_timeline().from_unread().await?, 12) };
        return Cost::of(&scene.link, open).await;
    }
    let oldest = room.get_history().from_oldest().await?;
    let open = async { with_rows(room.live_timeline().around(&oldest.items()[24]).await?, 25) };
    if work == Work::Jump {
        return Cost::of(&scene.link, open).await;
    }
    let mut timeline = open.await?;
    let page = async {
        timeline.load_newer(25).await?;
        timeline.try_recv();
        expect(timeline.items().len(), 50)
    };
    Cost::of(&scene.link, page).await
}

async fn details(room: &Channel) -> Result<LiveList<TimelineItem>> {
    let mut timeline = room.live_timeline().detailed().await?;
    let lacks = |row: &TimelineItem| row.author().is_none() || !row.is_seen_by_exact();
    while timeline.items().iter().any(lacks)
        || timeline.items().iter().map(TimelineItem::reply_count).sum::<usize>() < THREADS
    {
        timeline.next().await.ok_or("the list ended")?;
    }
    with_rows(timeline, 25)
}

async fn listen(mine: &[Membership]) -> Result<Vec<Updates<pubnub_chat::Result<Message, Gap>>>> {
    expect(mine.len(), CHANNELS)?;
    Ok(try_join_all(mine.iter().map(|row| row.channel().on_message_received().into_future()))
        .await?)
}

async fn conversations(chat: &Chat) -> Result<LiveList<ConversationSummary>> {
    let list = chat.live_conversations().await?;
    expect(list.total_unread(), UNREAD)?;
    Ok(list)
}

fn with_rows<T: Clone>(list: LiveList<T>, rows: usize) -> Result<LiveList<T>> {
    expect(list.items().len(), rows).map(|()| list)
}

pub(super) fn expect(found: usize, expected: usize) -> Result {
    if found == expected { Ok(()) } else { Err(format!("found {found}, not {expected}").into()) }
}
