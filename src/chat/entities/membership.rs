//! The `Membership` entity.

use std::{
    borrow::Borrow,
    fmt,
    sync::{Arc, OnceLock},
};

use smol_str::SmolStr;

use super::{
    channel::Channel,
    entity::{DeleteMembership, Entity, Refresh, changes, deletions, updates, watch_list},
    user::User,
    writes::UpdateMembership,
};
use crate::{
    chat::client::{chat::Chat, records::not_found},
    conventions::{
        PENDING,
        read_position::{keep_joining_time, without_joining_time},
    },
    model::{Entry, Key, MembershipData, Owner, Patch, Record, Result, record_getters},
    stream::Updates,
};

/// A snapshot of one user's place in one channel. It is cheap to clone and never changes.
///
/// ```
/// # use pubnub_chat::*;
/// # #[tokio::main] async fn main() -> Result<()> {
/// # let server = LocalServer::start().await?;
/// # let chat = Chat::connect(server.config("alice")).await?;
/// # let room = chat.create_channel("support").await?;
/// let mine = room.join().status("active").await?;
/// let mut changes = mine.stream_updates();
///
/// let mine = mine.update().status("away").set_custom("role", "host").await?;
/// mine.delete().await?;
/// assert_eq!(changes.next().await, Some(Some(mine)));
/// assert_eq!(changes.next().await, Some(None));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Membership {
    /// One pointer wide, since a long list shifts many of them for each join.
    parts: Arc<Parts>,
}

struct Parts {
    user: User,
    /// The rows of a long list of members share it.
    channel: Arc<Channel>,
    record: Arc<Record>,
    extras: OnceLock<Box<Extras>>,
}

/// What few rows ever need.
#[derive(Default)]
struct Extras {
    /// Stands in for the record, if that holds a key that apps should not see.
    shown: Option<Arc<Record>>,
    /// Made on demand.
    data: OnceLock<MembershipData>,
}

impl PartialEq for Membership {
    fn eq(&self, other: &Self) -> bool {
        let (one, other) = (&self.parts, &other.parts);
        one.record == other.record && one.user == other.user && one.channel == other.channel
    }
}

impl Eq for Membership {}

impl fmt::Debug for Membership {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Membership").field(self.data()).finish()
    }
}

impl Membership {
    pub(super) fn new(user: User, channel: impl Into<Arc<Channel>>, record: Arc<Record>) -> Self {
        let extras = match without_joining_time(&record) {
            None => OnceLock::new(),
            shown => OnceLock::from(Box::new(Extras { shown, data: OnceLock::new() })),
        };
        Self { parts: Arc::new(Parts { user, channel: channel.into(), record, extras }) }
    }

    /// The member, as known when this membership was fetched. It holds only an id if the user has
    /// no record.
    pub fn user(&self) -> &User {
        &self.parts.user
    }

    /// The channel, as known when this membership was fetched. It holds only an id if the channel
    /// has no record.
    pub fn channel(&self) -> &Channel {
        &self.parts.channel
    }

    record_getters!();

    /// Whether the user has been invited and has not yet joined.
    pub fn is_pending(&self) -> bool {
        self.status() == Some(PENDING)
    }

    /// The plain record, to store or compare.
    pub fn data(&self) -> &MembershipData {
        let Parts { user, channel, record, extras } = &*self.parts;
        let data = || MembershipData::new(user.data.clone(), channel.data.clone(), record.clone());
        extras.get_or_init(Box::default).data.get_or_init(data)
    }

    /// Reads it again. Gives `None` if it has been deleted.
    pub fn refresh(&self) -> Refresh<Self> {
        let membership = self.clone();
        Refresh::new(async move {
            let (owner, id) = membership.address();
            Ok(membership
                .chat()
                .find_row(&owner, &id)
                .await?
                .map(|entry| membership.with_entry(entry)))
        })
    }

    /// Changes the fields that are set on the builder, and returns the new snapshot.
    ///
    /// It reads the membership and then writes it, in two requests. PubNub cannot guard that write,
    /// so another client's change or removal between the two is undone. Replacing the custom data
    /// keeps the read position and the time of joining.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mine = room.join().await?;
    /// let mine = mine.update().status("away").set_custom("role", "host").await?;
    /// assert_eq!(mine.status(), Some("away"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `NotFound` if the membership has been deleted.
    /// - `InvalidInput` if a field breaks its limits.
    /// - `AccessDenied` without the `join` permission on the channel, or without `manage` for
    ///   another user's membership.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn update(&self) -> UpdateMembership {
        UpdateMembership::new(self.clone())
    }

    /// Removes the user from the channel in one request, and succeeds if they are gone already.
    ///
    /// If you have no membership at hand, use [`Channel::leave`] for the current user and
    /// [`Channel::remove_members`] for others.
    pub fn delete(&self) -> DeleteMembership {
        let (chat, (owner, id)) = (self.chat().clone(), self.address());
        DeleteMembership::new(async move { chat.remove_rows(&owner, &[id]).await })
    }

    /// Yields each later state of the membership, in order. It begins with any change since this
    /// snapshot was taken.
    ///
    /// It does not report a deletion, and goes on if the membership is created again. Use
    /// [`stream_updates`](Self::stream_updates) to hear of both. Each state keeps this snapshot's
    /// [`user`](Self::user) and [`channel`](Self::channel), so watch those for their own changes.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mine = room.join().await?;
    /// let mut updates = mine.on_updated();
    /// mine.update().status("away").await?;
    /// assert_eq!(updates.next().await.unwrap().status(), Some("away"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It cannot fail. Trouble with the connection shows in [`Chat::status`].
    pub fn on_updated(&self) -> Updates<Self> {
        updates(self)
    }

    /// Yields one item each time the membership is deleted, including a deletion since this
    /// snapshot was taken. Use [`stream_updates`](Self::stream_updates) to hear of changes too.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut deletions = room.join().await?.on_deleted();
    /// room.leave().await?;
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

    /// The whole list, in the order given, whenever one of its memberships changes.
    ///
    /// A deleted one is left out until it is created again. Fails if the list is empty.
    pub fn stream_updates_on(
        list: impl IntoIterator<Item = impl Borrow<Self>>,
    ) -> Result<Updates<Vec<Self>>> {
        watch_list(list)
    }

    fn record(&self) -> &Record {
        let Parts { record, extras, .. } = &*self.parts;
        extras.get().and_then(|extras| extras.shown.as_ref()).unwrap_or(record)
    }

    /// The side to reach it from. One's own needs `join` on the channel, and another's `manage`.
    pub(crate) fn address(&self) -> (Owner, SmolStr) {
        if self.user().id() == self.chat().user_id() {
            (self.user().owner(), self.channel().id().0.clone())
        } else {
            (self.channel().owner(), self.user().id().0.clone())
        }
    }

    /// Takes a row read or written at [`Self::address`].
    fn with_entry(&self, entry: Entry) -> Self {
        match self.address() {
            (Owner::User(_), _) => self.user().row(entry),
            (Owner::Channel(_), _) => self.channel().row(entry),
        }
    }

    /// Reads the membership, and writes what `change` makes of it. An empty patch is not sent.
    pub(crate) async fn modify(&self, change: impl FnOnce(&Entry) -> Patch) -> Result<Self> {
        let (chat, key, (owner, id)) = (self.chat(), self.key(), self.address());
        let _turn = chat.turn_at_rows(&owner, std::slice::from_ref(&id)).await;
        let stored = chat.find_row(&owner, &id).await?.ok_or_else(|| not_found(&key))?;
        let patch = keep_joining_time(change(&stored), &stored.record);
        Ok(self.with_entry(if patch.is_empty() {
            stored
        } else {
            chat.set_row(&owner, &id, patch).await?
        }))
    }
}

impl Entity for Membership {
    const NAME: &str = "membership";

    fn chat(&self) -> &Chat {
        &self.user().chat
    }

    fn key(&self) -> Key {
        Key::Membership(self.user().id().clone(), self.channel().id().clone())
    }

    fn shared_record(&self) -> &Arc<Record> {
        &self.parts.record
    }

    fn with_record(&self, record: Arc<Record>) -> Self {
        Self::new(self.user().clone(), self.parts.channel.clone(), record)
    }
}
