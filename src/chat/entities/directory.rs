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
    /// Creates a user.
    pub fn create_user(&self, id: impl Into<UserId>) -> CreateUser {
        CreateUser::new(self, id.into())
    }

    /// Reads a user.
    pub fn get_user(&self, id: impl Into<UserId>) -> Find<User> {
        let (chat, owner) = (self.clone(), Owner::User(id.into()));
        Find::new(async move {
            Ok(chat.objects().find(&owner).await?.map(|entry| chat.user_from(entry.into_user())))
        })
    }

    /// As [`User::update`], by id.
    pub fn update_user(&self, id: impl Into<UserId>) -> UpdateUser {
        UpdateUser::new(self, id.into())
    }

    /// As [`User::delete`], by id.
    pub fn delete_user(&self, id: impl Into<UserId>) -> DeleteUser {
        DeleteUser::new(self.clone().delete_object(Owner::User(id.into())))
    }

    /// Lists the keyset's users.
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
    pub fn get_users(&self) -> ListRequest<User> {
        let chat = self.clone();
        ListRequest::new(self.objects(), Listing::Users, move |entry| {
            chat.user_from(entry.into_user())
        })
        .count(true)
    }

    /// Creates a channel with no members.
    pub fn create_channel(&self, id: impl Into<ChannelId>) -> CreateChannel {
        CreateChannel::new(self, id.into())
    }

    /// Reads a channel, and creates it if there is none. The builder's fields apply only then.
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
    pub fn get_or_create_channel(&self, id: impl Into<ChannelId>) -> CreateChannel {
        self.create_channel(id).or_get()
    }

    /// Reads a channel.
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

    /// As [`Channel::update`], by id.
    pub fn update_channel(&self, id: impl Into<ChannelId>) -> UpdateChannel {
        UpdateChannel::new(self, id.into())
    }

    /// As [`Channel::delete`], by id.
    pub fn delete_channel(&self, id: impl Into<ChannelId>) -> DeleteChannel {
        DeleteChannel::new(self.clone().delete_object(Owner::Channel(id.into())))
    }

    /// Lists the keyset's channels.
    pub fn get_channels(&self) -> ListRequest<Channel> {
        let chat = self.clone();
        ListRequest::new(self.objects(), Listing::Channels, move |entry| {
            chat.channel_from(entry.into_channel())
        })
        .count(true)
    }
}
