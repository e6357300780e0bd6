//! A user's devices. The service cannot say which devices a channel is pushed to.

use serde_json::json;

use super::{
    books::{self, stand_in},
    try_all,
};
use crate::{
    backend_format::WireDevice,
    chat::client::chat::Chat,
    conventions::{references::is_within, settings::audible},
    model::{ChannelId, Custom, Owner, PushDevice, Result, UserId},
    rest::{objects::Query, push},
};

const BOOK: &str = "devices";
/// Beyond this many, the one that was registered longest ago is forgotten.
pub(crate) const MOST_DEVICES: usize = 20;

fn book(user: &UserId) -> Owner {
    Owner::User(UserId(stand_in(BOOK, user.as_str())))
}

/// The device's stand-in. A push that is published there reaches no other device.
pub(crate) fn own_channel(device: &PushDevice) -> ChannelId {
    let target = device.apns.as_ref().map(|(topic, environment)| (topic, environment.wire_name()));
    ChannelId(stand_in(BOOK, &json!([device.token, target]).to_string()))
}

/// Oldest first.
pub(crate) async fn of_user(chat: &Chat, user: &UserId) -> Result<Vec<PushDevice>> {
    let mut rows = books::rows(chat, book(user), Query::default()).await?;
    rows.sort_by_key(|row| row.record.stamp());
    let devices = rows.iter().filter_map(|row| row.record.custom.to_struct::<WireDevice>().ok());
    Ok(devices.map(PushDevice::from).collect())
}

/// A device serves one user, so whoever had it before stops being pushed to it.
pub(crate) async fn record(chat: &Chat, user: &UserId, device: &PushDevice) -> Result<()> {
    let (book, channel) = (book(user), own_channel(device));
    let holders = books::rows(chat, Owner::Channel(channel.clone()), Query::default()).await?;
    if holders.iter().any(|holder| holder.id != *book.id()) {
        forget(chat, device).await?;
    }
    chat.put_private_rows(&book, [(channel.0, Custom::from_struct(&WireDevice::from(device))?)])
        .await?;
    let mut oldest = of_user(chat, user).await?;
    oldest.truncate(oldest.len().saturating_sub(MOST_DEVICES));
    try_all(oldest.iter().map(|device| forget(chat, device))).await
}

pub(crate) async fn forget(chat: &Chat, device: &PushDevice) -> Result<()> {
    unless_refused(push::forget(&chat.client.transport, device).await)?;
    let owner = Owner::Channel(own_channel(device));
    let holders = books::rows(chat, owner.clone(), Query::default()).await?;
    let holders: Vec<_> = holders.into_iter().map(|holder| holder.id).collect();
    books::remove(chat, &owner, &holders).await
}

/// For the channel and its threads.
pub(crate) async fn stop_pushes(chat: &Chat, user: &UserId, channel: &ChannelId) -> Result<()> {
    let devices = of_user(chat, user).await?;
    try_all(devices.iter().map(|device| stop_pushes_to(chat, device, channel))).await
}

async fn stop_pushes_to(chat: &Chat, device: &PushDevice, channel: &ChannelId) -> Result<()> {
    let mut channels = channels(chat, device).await?;
    channels.retain(|registered| is_within(&audible(registered), channel));
    push::change(&chat.client.transport, device, "remove", &channels).await
}

pub(crate) async fn channels(chat: &Chat, device: &PushDevice) -> Result<Vec<ChannelId>> {
    unless_refused(push::list(&chat.client.transport, device).await)
}

/// A user can name a device that the service refuses. It has no channels, and must block nothing.
fn unless_refused<T: Default>(outcome: Result<T>) -> Result<T> {
    match outcome {
        Err(error) if error.status() == Some(400) => Ok(T::default()),
        outcome => outcome,
    }
}
