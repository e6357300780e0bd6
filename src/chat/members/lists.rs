//! Listing and looking up memberships.

use crate::{
    awaitable::plain_calls,
    chat::entities::{channel::Channel, directory::Find, membership::Membership, user::User},
    conventions::{MODERATION_PREFIX, following::not_followed, is_hidden_channel},
    model::{ChannelId, Filter, Listing, UserId},
    rest::objects::ListRequest,
};

plain_calls! {
    /// See [`Channel::has_member`] and [`User::is_member_of`].
    IsMember -> bool;
}

impl Channel {
    /// Lists the members, including those whose invitation is pending.
    ///
    /// Use this to read the list once, or to filter a large one on the service. Use
    /// [`live_members`](Self::live_members) for a list that stays up to date.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.add_members(["bob", "carol"]).set_custom("plan", "premium").await?;
    /// let page = room.get_members().filter(Filter::custom("plan").eq("premium")).limit(1).await?;
    /// assert_eq!((page.items().len(), page.total()), (1, Some(2)));
    ///
    /// let mut everyone = room.get_members().stream();
    /// while let Some(member) = everyone.next().await {
    ///     member?.delete().await?;
    /// }
    /// assert!(!room.has_member("carol").await?);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the filter, the sort order or the limit is not valid.
    /// - `AccessDenied` without the `get` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn get_members(&self) -> ListRequest<Membership> {
        ListRequest::new(self.chat.objects(), Listing::Memberships(self.owner()), self.rows())
            .count(true)
    }

    /// Reads one user's membership, pending or not, in one request.
    pub fn get_member(&self, user: impl Into<UserId>) -> Find<Membership> {
        let (channel, user) = (self.clone(), user.into());
        Find::new(async move {
            Ok(channel
                .chat
                .find_row(&channel.owner(), &user.0)
                .await?
                .map(|entry| channel.row(entry)))
        })
    }

    /// Asks whether a user is a member, in one request. A pending invitation counts.
    pub fn has_member(&self, user: impl Into<UserId>) -> IsMember {
        is_some(self.get_member(user))
    }
}

impl User {
    /// Lists the user's memberships, including pending invitations.
    ///
    /// Use this to read the list once. Use [`live_memberships`](Self::live_memberships) for a list
    /// that stays up to date, or [`Chat::live_conversations`](crate::Chat::live_conversations) to
    /// also get last messages and unread counts.
    ///
    /// It leaves out the Chat SDK's internal moderation channels, and the [threads that the user
    /// follows](crate::Chat::live_threads) but has not joined.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.join().await?;
    /// let page = chat.current_user().get_memberships().await?;
    /// assert_eq!(page.items()[0].channel().id(), "support");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the filter, the sort order or the limit is not valid.
    /// - `AccessDenied` without the `get` permission on the user.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn get_memberships(&self) -> ListRequest<Membership> {
        self.memberships_and_followed_threads().filter(not_followed())
    }

    pub(crate) fn memberships_and_followed_threads(&self) -> ListRequest<Membership> {
        let user = self.clone();
        ListRequest::new(self.chat.objects(), Listing::Memberships(self.owner()), move |entry| {
            user.row(entry)
        })
        .filter(!Filter::channel().id().starts_with(MODERATION_PREFIX))
        .count(true)
    }

    /// Reads the user's membership of one channel, pending or not, in one request.
    pub fn get_membership(&self, channel: impl Into<ChannelId>) -> Find<Membership> {
        let (user, channel) = (self.clone(), channel.into());
        Find::new(async move {
            let entry = user.chat.find_row(&user.owner(), &channel.0).await?;
            Ok(entry.filter(|entry| !is_hidden_channel(&entry.id)).map(|entry| user.row(entry)))
        })
    }

    /// Asks whether the user is a member of a channel, in one request. A pending invitation counts.
    pub fn is_member_of(&self, channel: impl Into<ChannelId>) -> IsMember {
        is_some(self.get_membership(channel))
    }
}

fn is_some(find: Find<Membership>) -> IsMember {
    IsMember::new(async move { Ok(find.await?.is_some()) })
}
