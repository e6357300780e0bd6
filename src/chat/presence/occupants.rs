//! Who is subscribed to a channel. This has nothing to do with membership.

use crate::{
    awaitable::plain_calls,
    chat::entities::{channel::Channel, user::User},
    live::followers::occupancy::Occupancy,
    model::{ChannelId, UserId},
    stream::{States, Updates, mailbox},
};

plain_calls! {
    /// See [`Channel::who_is_present`].
    WhoIsPresent -> Vec<UserId>;
    /// See [`Channel::is_present`].
    IsPresent -> bool;
    /// See [`Channel::on_presence_changed`].
    OnPresenceChanged -> Updates<Vec<UserId>>;
    /// See [`User::where_present`].
    WherePresent -> Vec<ChannelId>;
}

impl Channel {
    /// Asks once which users are present, and gives them ordered by id. PubNub's answer can be 3 s
    /// old.
    ///
    /// Use [`on_presence_changed`](Self::on_presence_changed) to follow them. Use
    /// [`get_members`](Self::get_members) for those who belong to the channel, whether or not they
    /// are online.
    ///
    /// A stream on the channel makes a user present. The client then sends heartbeats, and leaves
    /// when its last stream on the channel is dropped. Presence goes by user id. So when one of a
    /// user's devices leaves, the user is absent until another device next polls or sends a
    /// heartbeat.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let mut present = room.on_presence_changed().await?;
    /// let _messages = room.on_message_received().await?;
    /// # while present.next().await.unwrap().is_empty() {}
    /// assert_eq!(room.who_is_present().await?, ["alice"]);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `read` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn who_is_present(&self) -> WhoIsPresent {
        let channel = self.clone();
        WhoIsPresent::new(async move {
            channel.id().check()?;
            Ok(channel
                .chat
                .messaging()
                .here_now(channel.id())
                .await?
                .into_iter()
                .map(|(_, user)| user)
                .collect())
        })
    }

    /// Whether a user is present.
    pub fn is_present(&self, user: impl Into<UserId>) -> IsPresent {
        let (channel, user) = (self.clone(), user.into());
        IsPresent::new(async move {
            channel.id().check_not_presence()?;
            Ok(channel.chat.messaging().where_now(&user).await?.contains(channel.id()))
        })
    }

    /// Yields the users who are present now, ordered by id, and again whenever that changes. Use
    /// [`who_is_present`](Self::who_is_present) to ask only once.
    ///
    /// This stream alone does not make the current user present.
    ///
    /// On a crowded channel, PubNub sends a periodic summary in place of each join and leave. A
    /// summary that changes nothing costs no request. Without Presence Deltas on the keyset, it has
    /// only a head count, so one user taking another's place goes unseen.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut present = room.on_presence_changed().await?;
    /// assert!(present.next().await.unwrap().is_empty());
    ///
    /// let messages = room.on_message_received().await?;
    /// assert_eq!(present.next().await.unwrap(), ["alice"]);
    /// drop(messages);
    /// assert!(present.next().await.unwrap().is_empty());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the channel's id ends in `-pnpres`, which PubNub would take for another
    ///   channel's presence. Calls on messages refuse such an id too.
    /// - `AccessDenied` without the `read` permission on the channel and on `{channel}-pnpres`.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn on_presence_changed(&self) -> OnPresenceChanged {
        let (client, id) = (self.chat.client.clone(), self.id().clone());
        OnPresenceChanged::new(async move {
            id.check_not_presence()?;
            let (sender, receiver) = mailbox(States::new(1));
            let occupancy = Occupancy::new(id, client.messaging.time().await?, sender);
            Ok(Updates::new(receiver, client.hub.open(occupancy).await?, |(_, present)| {
                Some(present?.into_iter().map(|(_, user)| user).collect())
            }))
        })
    }
}

impl User {
    /// The channels on which the user is present, ordered by id.
    pub fn where_present(&self) -> WherePresent {
        let user = self.clone();
        WherePresent::new(async move {
            Ok(user
                .chat
                .messaging()
                .where_now(user.id())
                .await?
                .into_iter()
                .filter(|channel| !channel.is_presence())
                .collect())
        })
    }
}
