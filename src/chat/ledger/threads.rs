//! Threads that have lost their mark or their channel. Their messages stay, and nothing else names them.

use super::books::{self, stand_in};
use crate::{
    chat::client::chat::Chat,
    conventions::references::thread_id,
    model::{ChannelId, Custom, Owner, Result, Timetoken},
    rest::objects::Query,
};

const BOOK: &str = "threads";

fn book(channel: &ChannelId) -> Owner {
    Owner::Channel(ChannelId(stand_in(BOOK, channel.as_str())))
}

pub(crate) async fn record(chat: &Chat, channel: &ChannelId, parent: Timetoken) -> Result<()> {
    let thread = thread_id(channel, parent);
    let custom = Custom::from_struct(&serde_json::json!({ "thread": thread }))?;
    chat.put_private_rows(&book(channel), [(stand_in(BOOK, thread.as_str()), custom)])
        .await
        .map(drop)
}

pub(crate) async fn of_channel(chat: &Chat, channel: &ChannelId) -> Result<Vec<ChannelId>> {
    let rows = books::rows(chat, book(channel), Query::default()).await?;
    Ok(rows.iter().filter_map(|row| Some(row.record.custom.get_str("thread")?.into())).collect())
}

pub(crate) async fn forget_all(chat: &Chat, channel: &ChannelId) -> Result<()> {
    let rows = books::rows(chat, book(channel), Query::default()).await?;
    let ids: Vec<_> = rows.into_iter().map(|row| row.id).collect();
    books::remove(chat, &book(channel), &ids).await
}
