//! Who is there, in which rooms, and with what rights.

use std::time::Duration;

use pubnub_chat::{Chat, Config, Permissions, Resource};

use crate::Result;

pub(crate) const CLIENTS: usize = 50;
/// So many are never killed, so that a leak would show in them.
pub(crate) const SURVIVORS: usize = 10;
pub(crate) const ROOMS: usize = 12;
pub(crate) const GROUP: &str = "first-rooms";
pub(crate) const SECRET_KEY: &str = "sec-soak";
/// The shortest that there is.
pub(crate) const TOKEN_LIFE: Duration = Duration::from_mins(1);

pub(crate) fn user(index: usize) -> String {
    format!("user-{index:02}")
}

pub(crate) fn room(index: usize) -> String {
    format!("room-{:02}", index % ROOMS)
}

/// A client keeps these open and never leaves them.
pub(crate) fn home_rooms(index: usize) -> [String; 2] {
    [room(index), room(index + 1 + index / ROOMS)]
}

pub(crate) fn config(origin: &str, user: &str) -> Config {
    Config::new("sub-local", user).publish_key("pub-local").origin(origin).cipher_key("soak")
}

pub(crate) async fn back_end(origin: &str) -> pubnub_chat::Result<Chat> {
    Chat::connect(config(origin, "admin").secret_key(SECRET_KEY)).await
}

pub(crate) async fn grant(origin: &str, user: &str) -> pubnub_chat::Result<String> {
    let grant =
        back_end(origin).await?.grant_token(TOKEN_LIFE).chat_member(user, (0..ROOMS).map(room));
    let grant = grant
        .may_notify((0..CLIENTS).map(self::user))
        .prefix(Resource::User, "user-", Permissions::GET)
        .channel_group(GROUP, Permissions::READ);
    let channels =
        (0..ROOMS).fold(grant, |grant, index| grant.channel(room(index), Permissions::ALL));
    // Two equal grants in one second would give one token, and revoking it would revoke both.
    let token = channels
        .meta("serial", fastrand::u32(..))
        .prefix(Resource::Channel, "direct.", Permissions::ALL)
        .prefix(Resource::Channel, "scratch-", Permissions::ALL)
        .await?;
    Ok(token.into())
}

pub(crate) async fn furnish(admin: &Chat) -> Result {
    for index in 0..ROOMS {
        admin.create_channel(room(index)).kind("group").await?;
    }
    admin.get_channel_group(GROUP).add_channels([room(0), room(1)]).await?;
    for index in 0..CLIENTS {
        admin.create_user(user(index)).await?;
        admin.objects().set_memberships(user(index), home_rooms(index)).await?;
    }
    Ok(())
}
