//! Lists that follow the service.

use std::sync::Arc;

use super::{
    channel::Channel, client::Chat, conventions::is_hidden_channel, membership::Membership,
    message::Message, user::User,
};
use crate::{
    awaitable::{awaitable, plain_calls},
    live::{Roster, Timeline},
    model::{Entry, Error, Owner, Result},
    stream::{Arrangement, Changes, LiveList, list_arrangement_setters, mailbox},
};

impl Channel {
    /// Loads every member, then follows joins, changes, departures and the members' own renames.
    ///
    /// The default order is by user id. Each row's `channel()` stays this snapshot.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut members = room
    ///     .live_members()
    ///     .retain(|member| !member.is_pending())
    ///     .sort_by(|a, b| a.user().name().cmp(&b.user().name()))
    ///     .await?;
    /// room.join().await?;
    ///
    /// let diffs = members.next().await.unwrap();
    /// assert!(matches!(diffs[..], [ListDiff::Insert { index: 0, .. }]));
    /// assert_eq!(members.items()[0].user().name(), Some("alice"));
    /// # Ok(()) }
    /// ```
    pub fn live_members(&self) -> LiveMembers {
        LiveMembers {
            channel: self.clone(),
            arrangement: Arrangement::new(|a, b| a.user().id().cmp(b.user().id())),
        }
    }

    /// Loads the latest text messages, then follows new ones, edits, deletions and reactions.
    ///
    /// The default order is oldest first. Deleted messages stay, with `is_deleted()` set. It needs
    /// history to be on for the keyset.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.send_text("one").await?;
    /// room.send_text("two").await?;
    /// let mut timeline = room.live_messages().limit(1).await?;
    /// assert_eq!(timeline.items()[0].text(), "two");
    ///
    /// let may_be_more = timeline.load_older(25).await?;
    /// timeline.next().await;
    /// assert_eq!((timeline.items()[0].text(), may_be_more), ("one", false));
    /// # Ok(()) }
    /// ```
    pub fn live_messages(&self) -> LiveMessages {
        let arrangement = Arrangement::new(|a: &Message, b| a.timetoken().cmp(&b.timetoken()));
        LiveMessages { channel: self.clone(), limit: 25, capacity: 1000, arrangement }
    }
}

impl User {
    /// Loads every membership, then follows additions, changes and removals.
    ///
    /// The default order is by channel id. Each row's `user()` stays this snapshot. It subscribes
    /// only to the user's own channel, so a channel's rename shows only with
    /// [`follow_channels`](LiveMemberships::follow_channels).
    pub fn live_memberships(&self) -> LiveMemberships {
        let arrangement =
            Arrangement::new(|a: &Membership, b| a.channel().id().cmp(b.channel().id()));
        LiveMemberships { user: self.clone(), follow_channels: false, arrangement }
    }
}

impl Chat {
    async fn open_roster(
        &self,
        owner: Owner,
        follow_channels: bool,
        arrangement: Arrangement<Membership>,
        row: impl Fn(Entry) -> Membership + Send + Sync + 'static,
    ) -> Result<LiveList<Membership>> {
        owner.check()?;
        let hides =
            if matches!(owner, Owner::User(_)) { is_hidden_channel } else { |_: &str| false };
        let (sender, receiver) = mailbox(Changes::new());
        let following = self.0.hub.open(Roster::new(owner, follow_channels, hides, sender)).await?;
        Ok(LiveList::new(receiver, following, arrangement, move |entry| Some(row(entry))))
    }
}

/// See [`Channel::live_members`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct LiveMembers {
    channel: Channel,
    arrangement: Arrangement<Membership>,
}

impl LiveMembers {
    list_arrangement_setters!(Membership);
}

awaitable!(LiveMembers -> LiveList<Membership>, |LiveMembers { channel, arrangement }| {
    channel.chat.clone().open_roster(channel.owner(), false, arrangement, move |entry| channel.row(entry)).await
});

/// See [`User::live_memberships`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct LiveMemberships {
    user: User,
    follow_channels: bool,
    arrangement: Arrangement<Membership>,
}

impl LiveMemberships {
    list_arrangement_setters!(Membership);

    /// Also subscribes to every listed channel, to follow its changes.
    ///
    /// That makes the current user present on each, brings in its messages, and takes one
    /// connection for every 100 channels.
    pub fn follow_channels(self) -> Self {
        Self { follow_channels: true, ..self }
    }
}

awaitable!(LiveMemberships -> LiveList<Membership>, |LiveMemberships { user, follow_channels, arrangement }| {
    user.chat.clone().open_roster(user.owner(), follow_channels, arrangement, move |entry| user.row(entry)).await
});

/// See [`Channel::live_messages`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct LiveMessages {
    channel: Channel,
    limit: usize,
    capacity: usize,
    arrangement: Arrangement<Message>,
}

impl LiveMessages {
    list_arrangement_setters!(Message);

    /// How many messages to load at first, counting payloads that are not text. Default: 25.
    pub fn limit(self, messages: usize) -> Self {
        Self { limit: messages, ..self }
    }

    /// How many messages the list holds before it drops its oldest. Loading older ones raises it
    /// by as many. Default: 1,000.
    pub fn capacity(self, messages: usize) -> Self {
        Self { capacity: messages, ..self }
    }
}

awaitable!(LiveMessages -> LiveList<Message>, |LiveMessages { channel, limit, capacity, arrangement }| {
    channel.id().check()?;
    check_count("limit", limit)?;
    let (sender, receiver) = mailbox(Changes::new());
    let timeline = Timeline::latest(channel.id().clone(), limit, capacity, sender);
    let following = Arc::new(channel.chat.0.hub.open(timeline).await?);
    let mut list = LiveList::new(receiver, following.clone(), arrangement, move |post| Message::if_text(&channel.chat, channel.id(), post));
    list.extend = Some(Box::new(move |count| {
        let following = following.clone();
        Box::pin(async move { following.load_older(count).await })
    }));
    Ok(list)
});

plain_calls! {
    /// See [`LiveList::load_older`].
    LoadOlder -> bool;
}

impl LiveList<Message> {
    /// Loads up to `count` messages from before the oldest, and says whether there may be more.
    ///
    /// They arrive as diffs, like any other change. The call does not borrow the list, so it can
    /// be spawned.
    pub fn load_older(&self, count: usize) -> LoadOlder {
        let loading = self.extend.as_ref().map(|extend| extend(count));
        LoadOlder::new(async move {
            check_count("count", count)?;
            loading.ok_or_else(Error::closed)?.await
        })
    }
}

fn check_count(field: &str, count: usize) -> Result<()> {
    if count == 0 { Err(Error::invalid(field, "must be at least 1")) } else { Ok(()) }
}
