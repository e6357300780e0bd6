//! Builders that create and update entities.

use super::{channel::Channel, membership::Membership, user::User};
use crate::{
    awaitable::awaitable,
    backend_format::{Errand, Fields, NewId, Start},
    chat::client::{chat::Chat, records::resolve_membership},
    conventions::references::thread_parent,
    model::{
        ChannelId, Edit, Owner, Result, UserId, channel_setters, record_setters, user_setters,
    },
    transport::BackendLink,
};

/// Setters for single keys of the custom data. The builder has a field `edit: Edit`.
macro_rules! custom_key_setters {
    () => {
        /// Sets one key of the custom data as it is stored now, to a string, number or boolean.
        pub fn set_custom(
            mut self,
            key: impl Into<String>,
            value: impl Into<serde_json::Value>,
        ) -> Self {
            self.edit.custom_keys.push((key.into(), Some(value.into())));
            self
        }

        /// Removes one key of the custom data as it is stored now.
        pub fn remove_custom(mut self, key: impl Into<String>) -> Self {
            self.edit.custom_keys.push((key.into(), None));
            self
        }
    };
}

pub(crate) use custom_key_setters;

/// See [`Chat::create_user`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct CreateUser {
    chat: Chat,
    id: UserId,
    edit: Edit,
}

impl CreateUser {
    pub(crate) fn new(chat: &Chat, id: UserId) -> Self {
        Self { chat: chat.clone(), id, edit: Edit::default() }
    }

    user_setters!();
    custom_key_setters!();

    async fn run(self) -> Result<User> {
        let entry = self.chat.create_object(&Owner::User(self.id), &self.edit).await?;
        Ok(self.chat.user_from(entry.into_user()))
    }
}

awaitable!(CreateUser -> User);

/// See [`User::update`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct UpdateUser {
    chat: Chat,
    id: UserId,
    edit: Edit,
    if_match: Option<String>,
}

impl UpdateUser {
    pub(crate) fn new(chat: &Chat, id: UserId) -> Self {
        Self { chat: chat.clone(), id, edit: Edit::default(), if_match: None }
    }

    user_setters!();
    custom_key_setters!();

    /// Writes only if the stored `etag()` is still this one, and fails with
    /// [`Conflict`](crate::ErrorKind::Conflict) otherwise.
    pub fn if_match(self, etag: impl Into<String>) -> Self {
        Self { if_match: Some(etag.into()), ..self }
    }

    async fn run(self) -> Result<User> {
        let entry =
            self.chat.update_object(&Owner::User(self.id), &self.edit, self.if_match).await?;
        Ok(self.chat.user_from(entry.into_user()))
    }
}

awaitable!(UpdateUser -> User);

/// See [`Chat::create_channel`] and [`Chat::get_or_create_channel`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct CreateChannel {
    chat: Chat,
    id: ChannelId,
    edit: Edit,
    may_exist: bool,
}

impl CreateChannel {
    pub(crate) fn new(chat: &Chat, id: ChannelId) -> Self {
        Self { chat: chat.clone(), id, edit: Edit::default(), may_exist: false }
    }

    pub(crate) fn or_get(self) -> Self {
        Self { may_exist: true, ..self }
    }

    channel_setters!();
    custom_key_setters!();

    async fn run(self) -> Result<Channel> {
        self.chat.new_channel(self.id, &self.edit, self.may_exist).await
    }
}

awaitable!(CreateChannel -> Channel);

impl Chat {
    /// Has the back end create a channel for `users`, and gets a token that covers it.
    pub(crate) async fn start_through(
        &self,
        backend: &BackendLink,
        id: NewId,
        users: Vec<UserId>,
        edit: &Edit,
        may_exist: bool,
    ) -> Result<Channel> {
        edit.check()?;
        let mut fields = Fields(edit.patch.values.clone());
        fields.0.custom = edit.apply_custom_keys(fields.0.custom);
        let errand = Errand::Start(Start { id, users, fields, may_exist });
        let channel = self.write_channel_through(backend, &errand).await?.into_channel();
        if !self.is_covered_by_pattern(&channel.id) {
            // If this fails, the first refusal asks again.
            let _ = self.refresh_token().await;
        }
        Ok(self.channel_from(channel))
    }

    pub(crate) async fn new_channel(
        &self,
        id: ChannelId,
        edit: &Edit,
        may_exist: bool,
    ) -> Result<Channel> {
        if let Some(backend) = self.backend().filter(|_| thread_parent(&id).is_none()) {
            id.check_writable()?;
            if may_exist && let Ok(Some(found)) = self.get_channel(&id).await {
                return Ok(found);
            }
            return self
                .start_through(backend, NewId::Chosen(id), Vec::new(), edit, may_exist)
                .await;
        }
        let owner = Owner::Channel(id);
        let entry = if may_exist {
            self.find_or_create_object(&owner, edit).await?.0
        } else {
            self.create_object(&owner, edit).await?
        };
        Ok(self.channel_from(entry.into_channel()))
    }
}

/// See [`Channel::update`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct UpdateChannel {
    chat: Chat,
    id: ChannelId,
    edit: Edit,
    if_match: Option<String>,
}

impl UpdateChannel {
    pub(crate) fn new(chat: &Chat, id: ChannelId) -> Self {
        Self { chat: chat.clone(), id, edit: Edit::default(), if_match: None }
    }

    channel_setters!();
    custom_key_setters!();

    /// Writes only if the stored `etag()` is still this one, and fails with
    /// [`Conflict`](crate::ErrorKind::Conflict) otherwise.
    pub fn if_match(self, etag: impl Into<String>) -> Self {
        Self { if_match: Some(etag.into()), ..self }
    }

    async fn run(self) -> Result<Channel> {
        let entry =
            self.chat.update_object(&Owner::Channel(self.id), &self.edit, self.if_match).await?;
        Ok(self.chat.channel_from(entry.into_channel()))
    }
}

awaitable!(UpdateChannel -> Channel);

/// See [`Membership::update`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct UpdateMembership {
    membership: Membership,
    edit: Edit,
}

impl UpdateMembership {
    pub(crate) fn new(membership: Membership) -> Self {
        Self { membership, edit: Edit::default() }
    }

    record_setters!();
    custom_key_setters!();

    async fn run(self) -> Result<Membership> {
        self.edit.check()?;
        self.membership.modify(|stored| resolve_membership(&self.edit, Some(stored))).await
    }
}

awaitable!(UpdateMembership -> Membership);
