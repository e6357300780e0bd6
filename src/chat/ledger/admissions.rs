//! Who is admitted to which channel, and who is removed from one that a pattern would cover.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::books::{self, stand_in};
use crate::{
    chat::client::chat::Chat,
    model::{ChannelId, Custom, Entry, Owner, Result, UserId},
    rest::objects::Query,
};

const BOOK: &str = "admitted";
/// Stands for no user. Its row on a channel says that the channel has been deleted before.
const DELETIONS: &str = "deleted";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum State {
    Admitted,
    /// Also any state that a later release adds.
    #[serde(other)]
    Removed,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Admission {
    pub(crate) user: UserId,
    pub(crate) channel: ChannelId,
    pub(crate) state: State,
}

fn user_side(user: &UserId) -> Owner {
    Owner::User(UserId(stand_in(BOOK, user.as_str())))
}

fn channel_side(channel: &ChannelId) -> Owner {
    Owner::Channel(ChannelId(stand_in(BOOK, channel.as_str())))
}

fn read(rows: &[Entry]) -> Vec<Admission> {
    rows.iter().filter_map(|row| row.record.custom.to_struct().ok()).collect()
}

pub(crate) async fn of_user(chat: &Chat, user: &UserId) -> Result<Vec<Admission>> {
    Ok(read(&books::rows(chat, user_side(user), Query::default()).await?))
}

pub(crate) async fn of_user_in(
    chat: &Chat,
    user: &UserId,
    channels: &[ChannelId],
) -> Result<Vec<Admission>> {
    let ids: Vec<_> = channels.iter().map(|channel| stand_in(BOOK, channel.as_str())).collect();
    Ok(read(&chat.find_rows(&user_side(user), &ids).await?))
}

pub(crate) async fn of_channel(chat: &Chat, channel: &ChannelId) -> Result<Vec<Admission>> {
    Ok(read(&books::rows(chat, channel_side(channel), Query::default()).await?))
}

pub(crate) async fn set(
    chat: &Chat,
    channel: &ChannelId,
    users: &[UserId],
    state: State,
) -> Result<()> {
    let row = |user: &UserId| {
        let admission = Admission { user: user.clone(), channel: channel.clone(), state };
        Ok((stand_in(BOOK, user.as_str()), Custom::from_struct(&admission)?))
    };
    let rows = users.iter().map(row).collect::<Result<Vec<_>>>()?;
    chat.put_private_rows(&channel_side(channel), rows).await.map(drop)
}

pub(crate) async fn forget(chat: &Chat, channel: &ChannelId, users: &[UserId]) -> Result<()> {
    let ids: Vec<_> = users.iter().map(|user| stand_in(BOOK, user.as_str())).collect();
    books::remove(chat, &channel_side(channel), &ids).await
}

fn deletion_id(channel: &ChannelId) -> SmolStr {
    stand_in(DELETIONS, channel.as_str())
}

pub(crate) async fn note_deletion(chat: &Chat, channel: &ChannelId) -> Result<()> {
    let row = (deletion_id(channel), Custom::new());
    chat.put_private_rows(&channel_side(channel), [row]).await.map(drop)
}

pub(crate) async fn was_deleted(chat: &Chat, channel: &ChannelId) -> Result<bool> {
    Ok(chat.find_row(&channel_side(channel), &deletion_id(channel)).await?.is_some())
}
