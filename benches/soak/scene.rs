//! Who is there, and in which rooms.

use std::{env, sync::LazyLock, time::Duration};

use pubnub_chat::{Backend, Chat, Config};

use crate::Result;

pub(crate) static CLIENTS: LazyLock<usize> = LazyLock::new(|| {
    let count = env::var("SOAK_CLIENTS").map_or(Ok(50), |count| count.parse());
    count.ok().filter(|count| (5..=100).contains(count)).expect("SOAK_CLIENTS must be 5 to 100")
});
pub(crate) const ROOMS: usize = 12;
pub(crate) const OPEN: &str = "open.";
pub(crate) const SECRET_KEY: &str = "sec-soak";
/// The shortest that there is.
pub(crate) const TOKEN_LIFE: Duration = Duration::from_mins(1);

/// So many clients are never killed, so that a leak would show in them.
pub(crate) fn survivors() -> usize {
    *CLIENTS / 5
}

pub(crate) fn user(index: usize) -> String {
    format!("user-{index:02}")
}

/// A token names a private room, and covers an open one by a pattern.
pub(crate) fn room(index: usize) -> String {
    format!("{}room-{:02}", if index.is_multiple_of(3) { OPEN } else { "" }, index % ROOMS)
}

/// A client keeps these open and never leaves them, though it can be removed.
pub(crate) fn home_rooms(index: usize) -> [String; 2] {
    [room(index), room(index + 1 + index / ROOMS)]
}

pub(crate) fn config(origin: &str, user: &str) -> Config {
    Config::new("sub-local", user).publish_key("pub-local").origin(origin)
}

pub(crate) fn reading_config(origin: &str, user: &str) -> Config {
    config(origin, user).cipher_key("soak")
}

pub(crate) fn backend(admin: Chat) -> Backend {
    Backend::new(admin).open_prefixes([OPEN]).token_life(TOKEN_LIFE)
}

pub(crate) async fn furnish(admin: &Chat) -> Result {
    let backend = backend(admin.clone());
    for index in 0..ROOMS {
        admin.create_channel(room(index)).kind("group").await?;
    }
    for index in 0..*CLIENTS {
        admin.create_user(user(index)).await?;
        for room in home_rooms(index) {
            backend.add_members(room, [user(index)]).await?;
        }
    }
    Ok(())
}
