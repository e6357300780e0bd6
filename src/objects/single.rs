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
}

awaitable!(GetObject<T> -> T, |get| get.objects.read(&get.owner, get.include, get.timeout).await.map(get.convert));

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
}

awaitable!(RemoveObject -> (), |remove| remove.objects.remove(&remove.owner, remove.timeout).await);

macro_rules! set_builder {
    ($(#[$doc:meta])* $builder:ident, $owner:ident($id:ty) -> $data:ty, $setters:ident, $convert:expr) => {
        $(#[$doc])*
        #[must_use = "does nothing until awaited"]
        #[derive(Debug)]
        pub struct $builder {
            objects: Objects,
            owner: Owner,
            edit: Edit,
            options: WriteOptions,
        }

        impl $builder {
            pub(super) fn new(objects: &Objects, id: $id) -> Self {
                let (edit, options) = Default::default();
                Self { objects: objects.clone(), owner: Owner::$owner(id), edit, options }
            }

            $setters!();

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
        }

        awaitable!($builder -> $data, |set| {
            set.edit.check()?;
            set.objects.write(&set.owner, &set.edit.patch, set.options).await.map($convert)
        });
    };
}

set_builder!(
    /// Creates or updates a user. See [`Objects::set_user`].
    SetUser, User(UserId) -> UserData, user_setters, Entry::into_user
);
set_builder!(
    /// Creates or updates a channel. See [`Objects::set_channel`].
    SetChannel, Channel(ChannelId) -> ChannelData, channel_setters, Entry::into_channel
);

/// An empty tag would guard nothing, and anything but visible ASCII cannot go into a header.
pub(crate) fn check_etag(etag: &str) -> Result<()> {
    if etag.is_empty() || !etag.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Error::invalid("if_match", format!("needs a tag from `etag()`, not {etag:?}")));
    }
    Ok(())
}
