//! Builders for one user or channel.

use std::time::Duration;

use super::{Objects, WriteOptions};
use crate::{
    awaitable::awaitable,
    model::{
        ChannelData, ChannelId, Edit, Entry, Error, Include, Owner, Result, UserData, UserId,
        channel_setters, user_setters,
    },
};

/// Reads one user or channel. See [`Objects::get_user`] and [`Objects::get_channel`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct GetObject<T> {
    objects: Objects,
    owner: Owner,
    include: Include,
    timeout: Option<Duration>,
    convert: fn(Entry) -> T,
}

impl<T> GetObject<T> {
    pub(super) fn new(objects: &Objects, owner: Owner, convert: fn(Entry) -> T) -> Self {
        Self { objects: objects.clone(), owner, include: Include::ALL, timeout: None, convert }
    }

    /// Which optional fields the answer carries. Default: all.
    pub fn include(self, include: Include) -> Self {
        Self { include, ..self }
    }

    /// Replaces [`Config::timeout`](crate::Config::timeout) for this call.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    async fn run(self) -> Result<T> {
        self.objects.read(&self.owner, self.include, self.timeout).await.map(self.convert)
    }
}

awaitable!(GetObject<T> -> T);

/// Deletes one user or channel. See [`Objects::remove_user`] and [`Objects::remove_channel`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct RemoveObject {
    objects: Objects,
    owner: Owner,
    timeout: Option<Duration>,
}

impl RemoveObject {
    pub(super) fn new(objects: &Objects, owner: Owner) -> Self {
        Self { objects: objects.clone(), owner, timeout: None }
    }

    /// Replaces [`Config::timeout`](crate::Config::timeout) for this call.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    async fn run(self) -> Result<()> {
        self.objects.remove(&self.owner, self.timeout).await
    }
}

awaitable!(RemoveObject -> ());

/// The builder has a field `options: WriteOptions`.
macro_rules! write_option_setters {
    () => {
        /// Writes only if the stored `etag()` is still this one, and fails with
        /// [`Conflict`](crate::ErrorKind::Conflict) otherwise.
        pub fn if_match(mut self, etag: impl Into<String>) -> Self {
            self.options.if_match = Some(etag.into());
            self
        }

        /// Which optional fields the answer carries. Default: all.
        pub fn include(mut self, include: Include) -> Self {
            self.options.include = include;
            self
        }

        /// Replaces [`Config::timeout`](crate::Config::timeout) for this call.
        pub fn timeout(mut self, timeout: Duration) -> Self {
            self.options.timeout = Some(timeout);
            self
        }
    };
}

/// Creates or updates a user. See [`Objects::set_user`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct SetUser {
    objects: Objects,
    id: UserId,
    edit: Edit,
    options: WriteOptions,
}

impl SetUser {
    pub(super) fn new(objects: &Objects, id: UserId) -> Self {
        let (edit, options) = Default::default();
        Self { objects: objects.clone(), id, edit, options }
    }

    user_setters!();
    write_option_setters!();

    async fn run(self) -> Result<UserData> {
        self.edit.check()?;
        let owner = Owner::User(self.id);
        Ok(self.objects.write(&owner, &self.edit.patch, self.options).await?.into_user())
    }
}

awaitable!(SetUser -> UserData);

/// Creates or updates a channel. See [`Objects::set_channel`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct SetChannel {
    objects: Objects,
    id: ChannelId,
    edit: Edit,
    options: WriteOptions,
}

impl SetChannel {
    pub(super) fn new(objects: &Objects, id: ChannelId) -> Self {
        let (edit, options) = Default::default();
        Self { objects: objects.clone(), id, edit, options }
    }

    channel_setters!();
    write_option_setters!();

    async fn run(self) -> Result<ChannelData> {
        self.edit.check()?;
        let owner = Owner::Channel(self.id);
        Ok(self.objects.write(&owner, &self.edit.patch, self.options).await?.into_channel())
    }
}

awaitable!(SetChannel -> ChannelData);

/// An empty tag would guard nothing, and anything but visible ASCII cannot go into a header.
pub(crate) fn check_etag(etag: &str) -> Result<()> {
    if etag.is_empty() || !etag.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Error::invalid("if_match", format!("needs a tag from `etag()`, not {etag:?}")));
    }
    Ok(())
}
