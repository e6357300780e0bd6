//! Finding, creating and deleting users and channels by id.

use super::{
    channel::Channel,
    entity::{DeleteChannel, DeleteUser},
    user::User,
    writes::{CreateChannel, CreateUser, UpdateChannel, UpdateUser},
};
use crate::{
    awaitable::plain_calls,
    chat::client::chat::Chat,
    model::{ChannelId, Listing, Owner, UserId},
    rest::objects::ListRequest,
};

plain_calls! {
    /// Looks up one user, channel, membership or message. Gives `None` if there is none.
    Find<T> -> Option<T>;
}

impl Chat {
    /// Creates a user. [`Chat::connect`] creates the current user, so this is for other users.
    ///
    /// PubNub has no call that only creates, so this reads first and then writes. Two clients that
    /// create the same id at the same moment can both succeed.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// let bob = chat.create_user("bob").name("Bob").email("bob@example.com").await?;
    /// assert_eq!(bob.name(), Some("Bob"));
    /// assert_eq!(chat.create_user("bob").await.unwrap_err().kind(), ErrorKind::AlreadyExists);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AlreadyExists` if the id is taken.
    /// - `InvalidInput` if the id or a field breaks its limits.
    /// - `AccessDenied` without the `get` and `update` permissions on that user.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn create_user(&self, id: impl Into<UserId>) -> CreateUser {
        CreateUser::new(self, id.into())
    }

    /// Reads a user in one request. Gives `None` if there is no such user.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # chat.create_user("bob").name("Bob").await?;
    /// assert_eq!(chat.get_user("bob").await?.unwrap().name(), Some("Bob"));
    /// assert_eq!(chat.get_user("nobody").await?, None);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the id is not [valid](UserId).
    /// - `AccessDenied` without the `get` permission on that user.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn get_user(&self, id: impl Into<UserId>) -> Find<User> {
        let (chat, owner) = (self.clone(), Owner::User(id.into()));
        Find::new(async move {
            Ok(chat.objects().find(&owner).await?.map(|entry| chat.user_from(entry.into_user())))
        })
    }

    /// Does the same as [`User::update`], for when you have only the id.
    pub fn update_user(&self, id: impl Into<UserId>) -> UpdateUser {
        UpdateUser::new(self, id.into())
    }

    /// Does the same as [`User::delete`], for when you have only the id.
    pub fn delete_user(&self, id: impl Into<UserId>) -> DeleteUser {
        DeleteUser::new(self.clone().delete_object(Owner::User(id.into())))
    }

    /// Lists the keyset's users. To list those of one channel, use [`Channel::get_members`].
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # chat.create_user("bob").name("Bob").await?;
    /// let page = chat.get_users().filter(Filter::name().starts_with("Bo")).limit(10).await?;
    /// assert_eq!(page.total(), Some(1));
    ///
    /// let everyone = chat.get_users().sort(SortBy::Updated.desc()).stream().into_vec().await?;
    /// assert_eq!(everyone[0].id(), "bob");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the filter, the sort order or the limit is not valid.
    /// - `AccessDenied` if the keyset disallows Get All User Metadata.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn get_users(&self) -> ListRequest<User> {
        let chat = self.clone();
        ListRequest::new(self.objects(), Listing::Users, move |entry| {
            chat.user_from(entry.into_user())
        })
        .count(true)
    }

    /// Creates a channel with no members, and fails if it exists.
    ///
    /// Use [`get_or_create_channel`](Self::get_or_create_channel) if it may exist already. Use
    /// [`create_group_conversation`](Self::create_group_conversation) to also join it and invite
    /// others.
    ///
    /// PubNub has no call that only creates, so this reads first and then writes. Two clients that
    /// create the same id at the same moment can both succeed.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// let room = chat.create_channel("support").name("Support").set_custom("tier", 2).await?;
    /// assert_eq!(room.name(), Some("Support"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AlreadyExists` if the id is taken.
    /// - `InvalidInput` if the id or a field breaks its limits.
    /// - `AccessDenied` without the `get` and `update` permissions on the channel. A
    ///   [`Backend`](crate::Backend) lets a member choose a new id only under an open prefix.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn create_channel(&self, id: impl Into<ChannelId>) -> CreateChannel {
        CreateChannel::new(self, id.into())
    }

    /// Reads a channel, and creates it if there is none. The builder's fields apply only to a new
    /// channel.
    ///
    /// Use this for a channel that every client expects, such as a lobby. Use
    /// [`create_channel`](Self::create_channel) if a taken id is a mistake, and
    /// [`get_channel`](Self::get_channel) if nothing should be created.
    ///
    /// It takes one request, and one more to create. Two clients that race both get the channel.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// let lobby = chat.get_or_create_channel("lobby").name("Lobby").await?;
    /// assert_eq!(chat.get_or_create_channel("lobby").name("Other").await?, lobby);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the id or a field breaks its limits.
    /// - `AccessDenied` if the user may not read the channel, or may not create it.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn get_or_create_channel(&self, id: impl Into<ChannelId>) -> CreateChannel {
        self.create_channel(id).or_get()
    }

    /// Reads a channel in one request. Gives `None` if there is no such channel.
    ///
    /// Use [`channel`](Self::channel) if you need none of its fields, and
    /// [`get_or_create_channel`](Self::get_or_create_channel) to create a missing one.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # chat.create_channel("support").name("Support").await?;
    /// assert_eq!(chat.get_channel("support").await?.unwrap().name(), Some("Support"));
    /// assert_eq!(chat.get_channel("nowhere").await?, None);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the id is not [valid](ChannelId).
    /// - `AccessDenied` without the `get` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn get_channel(&self, id: impl Into<ChannelId>) -> Find<Channel> {
        let (chat, owner) = (self.clone(), Owner::Channel(id.into()));
        Find::new(async move {
            Ok(chat
                .objects()
                .find(&owner)
                .await?
                .map(|entry| chat.channel_from(entry.into_channel())))
        })
    }

    /// Does the same as [`Channel::update`], for when you have only the id.
    pub fn update_channel(&self, id: impl Into<ChannelId>) -> UpdateChannel {
        UpdateChannel::new(self, id.into())
    }

    /// Does the same as [`Channel::delete`], for when you have only the id.
    pub fn delete_channel(&self, id: impl Into<ChannelId>) -> DeleteChannel {
        DeleteChannel::new(self.clone().delete_object(Owner::Channel(id.into())))
    }

    /// Lists the keyset's channels. To list those of one user, use [`User::get_memberships`].
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let page = chat.get_channels().filter(Filter::id().starts_with("sup")).await?;
    /// assert_eq!(page.items(), [room]);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the filter, the sort order or the limit is not valid.
    /// - `AccessDenied` if the keyset disallows Get All Channel Metadata.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn get_channels(&self) -> ListRequest<Channel> {
        let chat = self.clone();
        ListRequest::new(self.objects(), Listing::Channels, move |entry| {
            chat.channel_from(entry.into_channel())
        })
        .count(true)
    }
}
