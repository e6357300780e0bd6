//! The `Membership` entity.

use std::sync::Arc;

use smol_str::SmolStr;

use super::{
    channel::Channel,
    client::Chat,
    conventions::PENDING,
    entity::{DeleteMembership, Entity, Refresh, entity_streams},
    store::not_found,
    user::User,
    writes::UpdateMembership,
};
use crate::model::{Entry, Key, MembershipData, Owner, Patch, Record, Result, record_getters};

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
    sides: Arc<(User, Channel)>,
    data: MembershipData,
}

entity_streams!(Membership);

impl Membership {
    /// The member, as known when this membership was fetched. It holds only an id if the user has
    /// no record.
    pub fn user(&self) -> &User {
        &self.sides.0
    }

    /// The channel, as known when this membership was fetched. It holds only an id if the channel
    /// has no record.
    pub fn channel(&self) -> &Channel {
        &self.sides.1
    }

    record_getters!();

    /// Whether the user has been invited and has not yet joined.
    pub fn is_pending(&self) -> bool {
        self.status() == Some(PENDING)
    }

    /// The plain record, to store or compare.
    pub fn data(&self) -> &MembershipData {
        &self.data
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
    /// Fails with [`NotFound`](crate::ErrorKind::NotFound) if it has been deleted.
    pub fn update(&self) -> UpdateMembership {
        UpdateMembership::new(self.clone())
    }

    /// Removes the user from the channel.
    pub fn delete(&self) -> DeleteMembership {
        let (chat, (owner, id)) = (self.chat().clone(), self.address());
        DeleteMembership::new(async move { chat.remove_rows(&owner, &[id]).await })
    }

    /// The side to reach it from. One's own needs `join` on the channel, and another's `manage`.
    pub(super) fn address(&self) -> (Owner, SmolStr) {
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
    pub(super) async fn modify(&self, change: impl FnOnce(&Entry) -> Patch) -> Result<Self> {
        let (chat, key, (owner, id)) = (self.chat(), self.key(), self.address());
        let _turn = chat.0.row_locks.lock(&owner, std::slice::from_ref(&id)).await;
        let stored = chat.find_row(&owner, &id).await?.ok_or_else(|| not_found(&key))?;
        let patch = change(&stored);
        Ok(self.with_entry(if patch.is_empty() {
            stored
        } else {
            chat.set_row(&owner, &id, patch).await?
        }))
    }
}

impl Chat {
    pub(super) fn membership(&self, data: MembershipData) -> Membership {
        Membership {
            sides: Arc::new((self.user(data.user().clone()), self.channel(data.channel().clone()))),
            data,
        }
    }
}

impl Entity for Membership {
    const NAME: &str = "membership";

    fn chat(&self) -> &Chat {
        &self.user().chat
    }

    fn key(&self) -> Key {
        self.data.key()
    }

    fn shared_record(&self) -> &Arc<Record> {
        &self.data.record
    }

    fn with_record(&self, record: Arc<Record>) -> Self {
        Self {
            sides: self.sides.clone(),
            data: MembershipData { sides: self.data.sides.clone(), record },
        }
    }
}
