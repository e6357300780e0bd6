//! Lists of memberships that follow the service.

use crate::{
    awaitable::awaitable,
    chat::{
        client::chat::Chat,
        entities::{channel::Channel, membership::Membership, user::User},
    },
    conventions::{following::is_followed, is_hidden_channel},
    live::followers::roster::{Roster, RosterSettings},
    model::{ChannelId, Entry, Owner, Result},
    stream::{Arrangement, Changes, LiveList, list_arrangement_setters, mailbox},
};

impl Channel {
    /// Loads every member, and then follows joins, changes, departures and the members' own
    /// renames.
    ///
    /// Use this for a list on screen. Use [`get_members`](Self::get_members) to read one page, or
    /// to filter a large channel on the service.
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
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `read` and `get` permissions on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    ///
    /// A list that starts from the store opens at once, and such trouble then shows in
    /// [`Chat::status`].
    pub fn live_members(&self) -> LiveMembers {
        LiveMembers {
            channel: self.clone(),
            arrangement: Arrangement::new(|a, b| a.user().id().cmp(b.user().id())),
        }
    }
}

impl User {
    /// Loads every membership of the user, and then follows additions, changes and removals.
    ///
    /// It has the same rows as [`get_memberships`](Self::get_memberships), which reads them once.
    /// For a sidebar with last messages and unread counts, use [`Chat::live_conversations`].
    ///
    /// The default order is by channel id. Each row's `user()` stays this snapshot.
    ///
    /// It subscribes only to the channel that has the user's id. So it misses a channel's rename
    /// until it next reads the list again. With referential integrity on, it may miss a channel's
    /// deletion too. [`follow_channels`](LiveMemberships::follow_channels) shows both at once.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut memberships = chat.current_user().live_memberships().await?;
    /// room.join().await?;
    /// memberships.next().await;
    /// assert!(memberships.get("support").is_some());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `get` permission on the user, or without `read` on the channel
    ///   that has their id.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    ///
    /// A list that starts from the store opens at once, and such trouble then shows in
    /// [`Chat::status`].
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
        let is_users = matches!(owner, Owner::User(_));
        let hides = if is_users { is_hidden_channel } else { |_: &str| false };
        let is_plain = |id: &str| ChannelId::from(id).check_not_presence().is_ok();
        let follows = if follow_channels { is_plain } else { |_: &str| false };
        let cached = match self.cache() {
            Some(cache) => cache.roster(owner.clone()).await,
            None => None,
        };
        let is_own = owner == Owner::User(self.user_id().clone());
        let settings = RosterSettings {
            follows,
            hides,
            is_own,
            cache: self.cache(),
            ..RosterSettings::new(owner)
        };
        let (sender, receiver) = mailbox(Changes::new());
        let is_cached = cached.is_some();
        let following =
            self.hub().open_unless(is_cached, Roster::new(settings, cached, Some(sender))).await?;
        Ok(LiveList::new(receiver, following, arrangement, move |entry: Entry| {
            (!(is_users && is_followed(&entry.record))).then(|| row(entry))
        }))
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

    async fn run(self) -> Result<LiveList<Membership>> {
        let Self { channel, arrangement } = self;
        channel.chat.open_roster(channel.owner(), false, arrangement, channel.rows()).await
    }
}

awaitable!(LiveMembers -> LiveList<Membership>);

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

    async fn run(self) -> Result<LiveList<Membership>> {
        let Self { user, follow_channels, arrangement } = self;
        user.chat
            .clone()
            .open_roster(user.owner(), follow_channels, arrangement, move |entry| user.row(entry))
            .await
    }
}

awaitable!(LiveMemberships -> LiveList<Membership>);

impl LiveList<Membership> {
    /// The row of this user in a list of members, or of this channel in a list of memberships.
    pub fn get(&self, id: impl AsRef<str>) -> Option<&Membership> {
        self.row(id.as_ref())
    }
}
