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
    /// The users who are present, ordered by id. PubNub's answer can be 3 s old.
    ///
    /// A stream on the channel makes a user present. If one of their clients leaves it, they are
    /// absent until another's next poll or heartbeat.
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

    /// The users who are present now, ordered by id, and again whenever that changes.
    ///
    /// This stream alone does not make the current user present.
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
