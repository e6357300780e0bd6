//! Builders that create and update entities.

use super::{
    channel::Channel, client::Chat, membership::Membership, store::resolve_membership, user::User,
};
use crate::{
    awaitable::awaitable,
    model::{Edit, Owner, channel_setters, record_setters, user_setters},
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

pub(super) use custom_key_setters;

macro_rules! object_builders {
    ($create:ident, $update:ident, $entity:ident, $what:literal, $setters:ident, $wrap:ident, $data:ident) => {
        #[doc = concat!("Creates a ", $what, ". Fails with [`AlreadyExists`](crate::ErrorKind::AlreadyExists) if the id is taken.")]
        ///
        /// The service has no create-only call, so two clients that race can both succeed.
        #[must_use = "does nothing until awaited"]
        #[derive(Debug)]
        pub struct $create {
            chat: Chat,
            owner: Owner,
            edit: Edit,
        }

        impl $create {
            pub(super) fn new(chat: &Chat, owner: Owner) -> Self {
                Self { chat: chat.clone(), owner, edit: Edit::default() }
            }

            $setters!();
            custom_key_setters!();
        }

        awaitable!($create -> $entity, |create| {
            Ok(create.chat.$wrap(create.chat.create_object(&create.owner, &create.edit).await?.$data()))
        });

        #[doc = concat!("Updates a ", $what, ", sending only what is set.")]
        ///
        /// Replacing the custom data keeps the keys that the chat conventions reserve. Any change to
        /// it is made under `If-Match` and tried up to 10 times, so a rival's keys are never lost.
        #[must_use = "does nothing until awaited"]
        #[derive(Debug)]
        pub struct $update {
            chat: Chat,
            owner: Owner,
            edit: Edit,
            if_match: Option<String>,
        }

        impl $update {
            pub(super) fn new(chat: &Chat, owner: Owner) -> Self {
                Self { chat: chat.clone(), owner, edit: Edit::default(), if_match: None }
            }

            $setters!();
            custom_key_setters!();

            /// Writes only if the stored `etag()` is still this one, and fails with
            /// [`Conflict`](crate::ErrorKind::Conflict) otherwise.
            pub fn if_match(self, etag: impl Into<String>) -> Self {
                Self { if_match: Some(etag.into()), ..self }
            }
        }

        awaitable!($update -> $entity, |update| {
            Ok(update.chat.$wrap(update.chat.update_object(&update.owner, &update.edit, update.if_match).await?.$data()))
        });
    };
}

object_builders!(CreateUser, UpdateUser, User, "user", user_setters, user, into_user);
object_builders!(
    CreateChannel,
    UpdateChannel,
    Channel,
    "channel",
    channel_setters,
    channel,
    into_channel
);

/// Updates a membership, sending only what is set.
///
/// A change to the custom data builds on a fresh read and keeps the read position. The service
/// offers no guard for memberships, so another client's change or removal between the two requests
/// is undone.
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct UpdateMembership {
    membership: Membership,
    edit: Edit,
}

impl UpdateMembership {
    pub(super) fn new(membership: Membership) -> Self {
        Self { membership, edit: Edit::default() }
    }

    record_setters!();
    custom_key_setters!();
}

awaitable!(UpdateMembership -> Membership, |update| {
    update.edit.check()?;
    update.membership.modify(|stored| resolve_membership(&update.edit, Some(stored))).await
});
