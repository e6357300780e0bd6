//! Joining, leaving, listing and managing members.

use foldhash::HashSet;
use smol_str::SmolStr;

use super::{
    channel::Channel,
    conventions::{MODERATION_PREFIX, PENDING, is_hidden_channel},
    directory::Find,
    membership::Membership,
    store::resolve_membership,
    user::User,
    writes::custom_key_setters,
};
use crate::{
    awaitable::{awaitable, plain_calls},
    model::{
        ChannelId, Edit, Entry, Error, Field, Filter, Listing, Owner, Patch, Result, UserId,
        record_setters,
    },
    objects::ListRequest,
    transport::chunks,
};

plain_calls! {
    /// See [`Channel::leave`].
    Leave -> ();
    /// See [`Channel::has_member`] and [`User::is_member_of`].
    IsMember -> bool;
    /// See [`Channel::remove_members`].
    RemoveMembers -> ();
}

impl Channel {
    /// Makes the current user a member, or updates their membership.
    ///
    /// It ends a pending invitation and otherwise changes only what is set on the builder. It takes
    /// one request, plus one if an invitation was pending and one if custom data is given.
    pub fn join(&self) -> Join {
        Join { channel: self.clone(), edit: Edit::default() }
    }

    /// Removes the current user's membership, if there is one.
    pub fn leave(&self) -> Leave {
        let (chat, id) = (self.chat.clone(), self.id().0.clone());
        Leave::new(
            async move { chat.remove_rows(&Owner::User(chat.user_id().clone()), &[id]).await },
        )
    }

    /// Lists the members, pending ones included.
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
    pub fn get_members(&self) -> ListRequest<Membership> {
        let channel = self.clone();
        ListRequest::new(self.chat.objects(), Listing::Memberships(self.owner()), move |entry| {
            channel.row(entry)
        })
        .count(true)
    }

    /// One user's membership.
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

    /// Whether a user is a member. A pending invitee is one.
    pub fn has_member(&self, user: impl Into<UserId>) -> IsMember {
        is_some(self.get_member(user))
    }

    /// Makes any number of users members, with no invitation, and returns them in the order given.
    ///
    /// Those who are members already change only in the fields set on the builder. It writes 100 to
    /// a request; if one fails, [`Error::written`] names the users written before it.
    pub fn add_members(&self, users: impl IntoIterator<Item = impl Into<UserId>>) -> AddMembers {
        AddMembers { channel: self.clone(), users: Users::new(users), edit: Edit::default() }
    }

    /// Removes any number of members, 100 to a request. If one fails, [`Error::written`] names the
    /// users removed before it.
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

impl User {
    /// Lists the user's memberships, without the official SDK's internal moderation channels.
    pub fn get_memberships(&self) -> ListRequest<Membership> {
        let user = self.clone();
        ListRequest::new(self.chat.objects(), Listing::Memberships(self.owner()), move |entry| {
            user.row(entry)
        })
        .filter(!Filter::channel().id().starts_with(MODERATION_PREFIX))
        .count(true)
    }

    /// The user's membership of one channel.
    pub fn get_membership(&self, channel: impl Into<ChannelId>) -> Find<Membership> {
        let (user, channel) = (self.clone(), channel.into());
        Find::new(async move {
            let entry = user.chat.find_row(&user.owner(), &channel.0).await?;
            Ok(entry.filter(|entry| !is_hidden_channel(&entry.id)).map(|entry| user.row(entry)))
        })
    }

    /// Whether the user is a member of a channel. A pending invitee is one.
    pub fn is_member_of(&self, channel: impl Into<ChannelId>) -> IsMember {
        is_some(self.get_membership(channel))
    }
}

fn is_some(find: Find<Membership>) -> IsMember {
    IsMember::new(async move { Ok(find.await?.is_some()) })
}

/// See [`Channel::join`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct Join {
    channel: Channel,
    pub(super) edit: Edit,
}

impl Join {
    record_setters!();
    custom_key_setters!();
}

awaitable!(Join -> Membership, |Join { channel, edit }| {
    edit.check()?;
    let (chat, id) = (&channel.chat, &channel.id().0);
    let me = chat.current_user();
    let owner = me.owner();
    let _turn = chat.0.row_locks.lock(&owner, std::slice::from_ref(id)).await;
    let stored = if edit.touches_custom() { chat.find_row(&owner, id).await? } else { None };
    let mut patch = resolve_membership(&edit, stored.as_ref());
    let keeps_status = !patch.names(Field::Status);
    if keeps_status && stored.as_ref().is_some_and(is_pending) {
        end_invitation(&mut patch);
    }
    let mut entry = chat.set_row(&owner, id, patch).await?;
    if keeps_status && is_pending(&entry) {
        let mut patch = Patch::default();
        end_invitation(&mut patch);
        entry = chat.set_row(&owner, id, patch).await?;
    }
    Ok(me.row(entry))
});

pub(super) fn is_pending(entry: &Entry) -> bool {
    entry.record.text(Field::Status) == Some(PENDING)
}

/// An empty status, as the official SDK writes it.
pub(super) fn end_invitation(patch: &mut Patch) {
    patch.set_text(Field::Status, Some(SmolStr::default()));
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
}

awaitable!(AddMembers -> Vec<Membership>, |AddMembers { channel, users, edit }| {
    edit.check()?;
    let (chat, owner) = (&channel.chat, channel.owner());
    let (mut progress, mut members) = (Progress::default(), Vec::new());
    for ids in users.batches()? {
        let write = async {
            let _turn = chat.0.row_locks.lock(&owner, ids).await;
            let stored = if edit.touches_custom() { chat.find_rows(&owner, ids).await? } else { Vec::new() };
            let patch = |id: &SmolStr| (id.clone(), resolve_membership(&edit, stored.iter().find(|entry| entry.id == *id)));
            chat.set_rows(&owner, &ids.iter().map(patch).collect::<Vec<_>>()).await
        };
        let entries = write.await.map_err(|error| progress.explain(error))?;
        progress.record(ids);
        members.extend(in_order(ids, entries).map(|entry| channel.row(entry)));
    }
    Ok(members)
});

/// The users of a bulk call, each once.
#[derive(Debug)]
pub(super) struct Users(Vec<SmolStr>);

impl Users {
    pub(super) fn new(users: impl IntoIterator<Item = impl Into<UserId>>) -> Self {
        let mut seen = HashSet::default();
        Self(
            users
                .into_iter()
                .map(|user| user.into().0)
                .filter(|id| seen.insert(id.clone()))
                .collect(),
        )
    }

    /// One for each request. Every id is checked first, so that a bad one writes nothing.
    pub(super) fn batches(&self) -> Result<Vec<&[SmolStr]>> {
        self.0.iter().try_for_each(|id| UserId(id.clone()).check())?;
        Ok(chunks(&self.0, SmolStr::as_str))
    }
}

/// How far a bulk call has come.
#[derive(Default)]
pub(super) struct Progress(Vec<UserId>);

impl Progress {
    pub(super) fn record<'a>(&mut self, written: impl IntoIterator<Item = &'a SmolStr>) {
        self.0.extend(written.into_iter().cloned().map(UserId));
    }

    pub(super) fn explain(&self, error: Error) -> Error {
        error.with_written(self.0.clone())
    }
}

pub(super) fn in_order(
    ids: &[SmolStr],
    mut entries: Vec<Entry>,
) -> impl Iterator<Item = Entry> + use<> {
    entries.sort_by_cached_key(|entry| ids.iter().position(|id| *id == entry.id));
    entries.into_iter()
}
