//! The `User` entity.

use super::{
    client::Chat,
    entity::{DeleteUser, Entity, Refresh, named_entity},
    writes::UpdateUser,
};
use crate::model::{UserData, UserId, user_getters};

/// A snapshot of a user. It is cheap to clone and never changes: a write returns the new one.
///
/// ```
/// # use pubnub_chat::*;
/// # #[tokio::main] async fn main() -> Result<()> {
/// # let server = LocalServer::start().await?;
/// # let chat = Chat::connect(server.config("alice")).await?;
/// let bob = chat.create_user("bob").name("Bob").email("bob@example.com").await?;
/// let mut updates = bob.on_updated();
///
/// let renamed = bob.update().name("Robert").clear_email().set_custom("team", "blue").await?;
/// assert_eq!((bob.name(), renamed.name()), (Some("Bob"), Some("Robert")));
/// assert_eq!(updates.next().await, Some(renamed));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct User {
    pub(super) chat: Chat,
    pub(super) data: UserData,
}

named_entity!(User, "user", UserId, UserData, user_getters, user, UpdateUser, DeleteUser);
