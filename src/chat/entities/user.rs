//! The `User` entity.

use std::{borrow::Borrow, sync::Arc};

use super::{
    entity::{
        DeleteUser, Entity, Refresh, changes, compared_by_data, deletions, updates, watch_list,
    },
    membership::Membership,
    writes::UpdateUser,
};
use crate::{
    chat::client::chat::Chat,
    model::{
        ChannelData, ChannelId, Entry, Key, Owner, Record, Result, UserData, UserId, user_getters,
    },
    stream::Updates,
};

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
    pub(crate) chat: Chat,
    pub(crate) data: UserData,
}

compared_by_data!(User);

impl User {
    /// The id.
    pub fn id(&self) -> &UserId {
        self.data.id()
    }

    user_getters!();

    /// The plain record, to store or compare.
    pub fn data(&self) -> &UserData {
        &self.data
    }

    /// Reads it again. Gives `None` if it has been deleted.
    pub fn refresh(&self) -> Refresh<Self> {
        Refresh::new(self.chat.get_user(self).into_future())
    }

    /// Changes the fields that are set on the builder, and returns the new snapshot.
    ///
    /// A change to the custom data builds on what is stored now, not on this snapshot. If another
    /// client writes in between, the call starts again, for up to 10 tries, so that client's keys
    /// survive. Replacing the custom data keeps the time at which the user was [last
    /// active](Self::last_active).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// let me = chat.current_user().update().name("Alice").set_custom("team", "blue").await?;
    /// assert_eq!((me.name(), me.custom().get_str("team")), (Some("Alice"), Some("blue")));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `NotFound` if the user does not exist.
    /// - `InvalidInput` if a field breaks its limits.
    /// - `Conflict` if [`if_match`](UpdateUser::if_match) names an old state, or if other clients
    ///   won all 10 tries.
    /// - `AccessDenied` without the `get` and `update` permissions on the user.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn update(&self) -> UpdateUser {
        self.chat.update_user(self)
    }

    /// Deletes the user, and succeeds if they are gone already. Their memberships go too only if
    /// the keyset has referential integrity on.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = chat.create_user("bob").await?;
    /// bob.delete().await?;
    /// assert_eq!(chat.get_user("bob").await?, None);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `delete` permission on the user.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn delete(&self) -> DeleteUser {
        self.chat.delete_user(self)
    }

    /// Yields each later state of the user, in order. It begins with any change since this snapshot
    /// was taken.
    ///
    /// It does not report a deletion, and goes on if the user is created again. Use
    /// [`stream_updates`](Self::stream_updates) to hear of both. To follow the names of a channel's
    /// members, use [`Channel::live_members`](crate::Channel::live_members), which needs no
    /// permission on each user.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// let mut updates = chat.current_user().on_updated();
    /// chat.current_user().update().name("Alice").await?;
    /// assert_eq!(updates.next().await.unwrap().name(), Some("Alice"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It cannot fail. Trouble with the connection shows in [`Chat::status`].
    pub fn on_updated(&self) -> Updates<Self> {
        updates(self)
    }

    /// Yields one item each time the user is deleted, including a deletion since this snapshot was
    /// taken. Use [`stream_updates`](Self::stream_updates) to hear of changes too.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = chat.create_user("bob").await?;
    /// let mut deletions = bob.on_deleted();
    /// bob.delete().await?;
    /// assert_eq!(deletions.next().await, Some(()));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It cannot fail. Trouble with the connection shows in [`Chat::status`].
    pub fn on_deleted(&self) -> Updates<()> {
        deletions(self)
    }

    /// [`on_updated`](Self::on_updated) and [`on_deleted`](Self::on_deleted) in one stream, where
    /// `None` is a deletion.
    pub fn stream_updates(&self) -> Updates<Option<Self>> {
        changes(self)
    }

    /// The whole list, in the order given, whenever one of its users changes.
    ///
    /// A deleted one is left out until it is created again. Fails if the list is empty.
    pub fn stream_updates_on(
        list: impl IntoIterator<Item = impl Borrow<Self>>,
    ) -> Result<Updates<Vec<Self>>> {
        watch_list(list)
    }

    fn record(&self) -> &Record {
        &self.data.record
    }

    pub(crate) fn owner(&self) -> Owner {
        Owner::User(self.id().clone())
    }

    /// Makes a membership of a row of its own list.
    pub(crate) fn row(&self, entry: Entry) -> Membership {
        let channel = self.chat.channel_from(ChannelData::new(ChannelId(entry.id), entry.side));
        Membership::new(self.clone(), channel, entry.record)
    }
}

impl Chat {
    /// The user that this client acts as, as of connecting or this client's last write to it.
    pub fn current_user(&self) -> User {
        self.user_from(self.client.me.lock().clone())
    }

    pub(crate) fn user_from(&self, data: UserData) -> User {
        User { chat: self.clone(), data }
    }
}

impl Entity for User {
    const NAME: &str = "user";

    fn chat(&self) -> &Chat {
        &self.chat
    }

    fn key(&self) -> Key {
        self.owner().key()
    }

    fn shared_record(&self) -> &Arc<Record> {
        &self.data.record
    }

    fn with_record(&self, record: Arc<Record>) -> Self {
        self.chat.user_from(UserData::new(self.id().clone(), Some(record)))
    }
}

impl From<&User> for UserId {
    fn from(user: &User) -> Self {
        user.id().clone()
    }
}
