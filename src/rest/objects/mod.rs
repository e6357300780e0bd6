//! The raw App Context API: one typed call per REST route.

mod list;
mod manage;
mod query;
mod routes;
mod single;
mod walk;

use std::fmt;

use crate::{
    config::Config,
    model::{
        ChannelData, ChannelId, Entry, Listing, MembershipData, Owner, Result, UserData, UserId,
    },
    transport::Transport,
};

#[cfg(fuzzing)]
pub(crate) use self::routes::ListAnswer;
pub use self::{
    list::ListRequest,
    manage::{ManageMemberships, MembershipEntry},
    single::{GetObject, RemoveObject, SetChannel, SetUser},
};
pub(crate) use self::{query::Query, routes::WriteOptions, single::check_etag, walk::Walk};

/// The App Context API as it is, with none of the chat conventions.
///
/// Each call is one request. A `set` creates or updates, a `remove` of nothing succeeds, and a
/// `get` of nothing is [`NotFound`](crate::ErrorKind::NotFound). Answers include every field unless
/// `include` narrows them. It is cheap to clone.
///
/// ```
/// # use pubnub_chat::*;
/// # #[tokio::main] async fn main() -> Result<()> {
/// # let server = LocalServer::start().await?;
/// # let config = server.config("admin");
/// let objects = Objects::new(config)?;
/// objects.set_user("ada").name("Ada").await?;
/// objects.set_members("lab", [MembershipEntry::new("ada").status("host")]).await?;
///
/// let page = objects.get_members("lab").sort(SortBy::Name).count(true).await?;
/// assert_eq!(page.total(), Some(1));
/// assert_eq!(page.items()[0].user().name(), Some("Ada"));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Objects {
    transport: Transport,
}

impl Objects {
    /// Checks `config` and sends nothing. Must be called inside a Tokio runtime.
    #[expect(
        clippy::needless_pass_by_value,
        reason = "matches `Chat::connect`, and leaves room to keep it"
    )]
    pub fn new(config: Config) -> Result<Self> {
        Transport::new(&config).map(Self::over)
    }

    pub(crate) fn over(transport: Transport) -> Self {
        Self { transport }
    }

    /// Replaces the Access Manager token for all later requests.
    pub fn set_auth_token(&self, token: impl Into<String>) {
        self.transport.set_auth_token(token.into());
    }

    /// Lists the keyset's users.
    pub fn get_users(&self) -> ListRequest<UserData> {
        ListRequest::new(self, Listing::Users, Entry::into_user)
    }

    /// Reads one user.
    pub fn get_user(&self, id: impl Into<UserId>) -> GetObject<UserData> {
        GetObject::new(self, Owner::User(id.into()), Entry::into_user)
    }

    /// Creates a user, or changes the fields that are set.
    pub fn set_user(&self, id: impl Into<UserId>) -> SetUser {
        SetUser::new(self, id.into())
    }

    /// Deletes a user.
    pub fn remove_user(&self, id: impl Into<UserId>) -> RemoveObject {
        RemoveObject::new(self, Owner::User(id.into()))
    }

    /// Lists the keyset's channels.
    pub fn get_channels(&self) -> ListRequest<ChannelData> {
        ListRequest::new(self, Listing::Channels, Entry::into_channel)
    }

    /// Reads one channel.
    pub fn get_channel(&self, id: impl Into<ChannelId>) -> GetObject<ChannelData> {
        GetObject::new(self, Owner::Channel(id.into()), Entry::into_channel)
    }

    /// Creates a channel, or changes the fields that are set.
    pub fn set_channel(&self, id: impl Into<ChannelId>) -> SetChannel {
        SetChannel::new(self, id.into())
    }

    /// Deletes a channel.
    pub fn remove_channel(&self, id: impl Into<ChannelId>) -> RemoveObject {
        RemoveObject::new(self, Owner::Channel(id.into()))
    }

    /// Lists a user's memberships.
    pub fn get_memberships(&self, user: impl Into<UserId>) -> ListRequest<MembershipData> {
        self.memberships_of(Owner::User(user.into()))
    }

    /// Sets and removes a user's memberships in one request.
    pub fn manage_memberships(&self, user: impl Into<UserId>) -> ManageMemberships<ChannelId> {
        ManageMemberships::new(self, Owner::User(user.into()))
    }

    /// Adds a user to channels, or changes those memberships. Takes ids or [`MembershipEntry`]s.
    pub fn set_memberships(
        &self,
        user: impl Into<UserId>,
        channels: impl IntoIterator<Item = impl Into<MembershipEntry<ChannelId>>>,
    ) -> ManageMemberships<ChannelId> {
        self.manage_memberships(user).set(channels)
    }

    /// Removes a user from channels.
    pub fn remove_memberships(
        &self,
        user: impl Into<UserId>,
        channels: impl IntoIterator<Item = impl Into<ChannelId>>,
    ) -> ManageMemberships<ChannelId> {
        self.manage_memberships(user).remove(channels)
    }

    /// Lists a channel's members.
    pub fn get_members(&self, channel: impl Into<ChannelId>) -> ListRequest<MembershipData> {
        self.memberships_of(Owner::Channel(channel.into()))
    }

    /// Sets and removes a channel's members in one request.
    pub fn manage_members(&self, channel: impl Into<ChannelId>) -> ManageMemberships<UserId> {
        ManageMemberships::new(self, Owner::Channel(channel.into()))
    }

    /// Adds users to a channel, or changes their memberships. Takes ids or [`MembershipEntry`]s.
    pub fn set_members(
        &self,
        channel: impl Into<ChannelId>,
        users: impl IntoIterator<Item = impl Into<MembershipEntry<UserId>>>,
    ) -> ManageMemberships<UserId> {
        self.manage_members(channel).set(users)
    }

    /// Removes users from a channel.
    pub fn remove_members(
        &self,
        channel: impl Into<ChannelId>,
        users: impl IntoIterator<Item = impl Into<UserId>>,
    ) -> ManageMemberships<UserId> {
        self.manage_members(channel).remove(users)
    }

    fn memberships_of(&self, owner: Owner) -> ListRequest<MembershipData> {
        ListRequest::new(self, Listing::Memberships(owner.clone()), move |entry| {
            owner.membership_data(entry)
        })
    }
}

impl fmt::Debug for Objects {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Objects").field("user_id", self.transport.user_id()).finish_non_exhaustive()
    }
}
