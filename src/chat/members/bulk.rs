//! Adding and removing other users, any number at a time.

use foldhash::HashSet;
use smol_str::SmolStr;

use crate::{
    awaitable::{awaitable, plain_calls},
    chat::{
        client::records::resolve_membership,
        entities::{channel::Channel, membership::Membership, writes::custom_key_setters},
    },
    model::{ChannelId, Edit, Entry, Error, Result, UserId, record_setters},
    transport::chunks,
};

plain_calls! {
    /// See [`Channel::remove_members`].
    RemoveMembers -> ();
}

impl Channel {
    /// Makes any number of users members, and returns their memberships in the order given.
    ///
    /// The users are neither asked nor notified. Use [`invite`](Self::invite) to let them decide.
    /// With a back end, use [`Backend::add_members`](crate::Backend::add_members), since only that
    /// gives them access.
    ///
    /// Those who are members already change only in the fields that are set on the builder. It
    /// takes one request for each 100 users, or two if any field is set.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let added = room.add_members(["bob", "carol"]).set_custom("role", "agent").await?;
    /// assert_eq!(added[1].user().id(), "carol");
    /// assert!(!added[1].is_pending());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if an id or a field breaks its limits.
    /// - `AccessDenied` without the `manage` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    ///
    /// If the call fails part of the way through, [`Error::written`] names the users who were
    /// added.
    pub fn add_members(&self, users: impl IntoIterator<Item = impl Into<UserId>>) -> AddMembers {
        AddMembers { channel: self.clone(), users: Users::new(users), edit: Edit::default() }
    }

    /// Removes any number of members, at one request for each 100.
    ///
    /// Use [`leave`](Self::leave) for the current user. On a server with a back end, use
    /// [`Backend::remove_members`](crate::Backend::remove_members), which also takes away their
    /// access.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.add_members(["bob", "carol"]).await?;
    /// room.remove_members(["bob"]).await?;
    /// assert_eq!(room.get_members().await?.total(), Some(1));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if an id is not valid.
    /// - `AccessDenied` without the `manage` permission on the channel. Under a back end, only
    ///   moderators may remove others.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    ///
    /// If the call fails part of the way through, [`Error::written`] names the users who were
    /// removed.
    pub fn remove_members(
        &self,
        users: impl IntoIterator<Item = impl Into<UserId>>,
    ) -> RemoveMembers {
        let (channel, users) = (self.clone(), Users::new(users));
        RemoveMembers::new(async move {
            let mut progress = Progress::default();
            for ids in users.batches()? {
                channel
                    .chat
                    .remove_rows(&channel.owner(), ids)
                    .await
                    .map_err(|error| progress.explain(error))?;
                progress.record(ids);
            }
            Ok(())
        })
    }
}

/// See [`Channel::add_members`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct AddMembers {
    channel: Channel,
    users: Users,
    edit: Edit,
}

impl AddMembers {
    record_setters!();
    custom_key_setters!();

    async fn run(self) -> Result<Vec<Membership>> {
        let Self { channel, users, edit } = self;
        edit.check()?;
        let (chat, owner) = (&channel.chat, channel.owner());
        let (mut progress, mut members) = (Progress::default(), Vec::new());
        for ids in users.batches()? {
            let write = async {
                let _turn = chat.turn_at_rows(&owner, ids).await;
                let stored =
                    if edit.is_empty() { Vec::new() } else { chat.find_rows(&owner, ids).await? };
                let patch = |id: &SmolStr| {
                    (
                        id.clone(),
                        resolve_membership(&edit, stored.iter().find(|entry| entry.id == *id)),
                    )
                };
                chat.set_rows(&owner, &ids.iter().map(patch).collect::<Vec<_>>()).await
            };
            let entries = write.await.map_err(|error| progress.explain(error))?;
            progress.record(ids);
            members.extend(in_order(ids, entries).map(|entry| channel.row(entry)));
        }
        Ok(members)
    }
}

awaitable!(AddMembers -> Vec<Membership>);

/// The users of a bulk call, each once.
#[derive(Debug)]
pub(crate) struct Users {
    ids: Vec<SmolStr>,
}

impl Users {
    pub(crate) fn new(users: impl IntoIterator<Item = impl Into<UserId>>) -> Self {
        let mut seen = HashSet::default();
        Self {
            ids: users
                .into_iter()
                .map(|user| user.into().0)
                .filter(|id| seen.insert(id.clone()))
                .collect(),
        }
    }

    pub(crate) fn first(&self, count: usize) -> Vec<UserId> {
        self.ids.iter().take(count).cloned().map(UserId).collect()
    }

    /// One for each request. Every id is checked first, so that a bad one writes nothing.
    pub(crate) fn batches(&self) -> Result<Vec<&[SmolStr]>> {
        self.ids.iter().try_for_each(|id| UserId(id.clone()).check_writable())?;
        Ok(chunks(&self.ids, SmolStr::as_str))
    }

    /// An invitation goes to the channel that has the user's id.
    pub(crate) fn check_invitable(&self) -> Result<()> {
        self.batches()?;
        self.ids.iter().try_for_each(|id| ChannelId(id.clone()).check_not_presence())
    }
}

/// How far a bulk call has come.
#[derive(Default)]
pub(crate) struct Progress {
    ids: Vec<UserId>,
}

impl Progress {
    pub(crate) fn record<'a>(&mut self, written: impl IntoIterator<Item = &'a SmolStr>) {
        self.ids.extend(written.into_iter().cloned().map(UserId));
    }

    pub(crate) fn explain(&self, error: Error) -> Error {
        error.with_written(self.ids.clone())
    }
}

pub(crate) fn in_order(
    ids: &[SmolStr],
    mut entries: Vec<Entry>,
) -> impl Iterator<Item = Entry> + use<> {
    entries.sort_by_cached_key(|entry| ids.iter().position(|id| *id == entry.id));
    entries.into_iter()
}
