//! What users, channels and memberships all do.

use std::sync::Arc;

use super::client::Chat;
use crate::{
    awaitable::plain_calls,
    live::{Watch, Watcher},
    model::{Error, Key, Record, Result},
    stream::{States, Updates, mailbox},
};

pub(super) trait Entity: Clone + Send + Sync + 'static {
    /// As the error about an empty list names it.
    const NAME: &str;

    fn chat(&self) -> &Chat;
    fn key(&self) -> Key;
    fn shared_record(&self) -> &Arc<Record>;
    /// The same object in another state.
    fn with_record(&self, record: Arc<Record>) -> Self;
}

plain_calls! {
    /// Reads an entity again. See [`User::refresh`](crate::User::refresh) and its kin.
    Refresh<T> -> Option<T>;
    /// Deletes a user. Deleting one that is already gone succeeds.
    DeleteUser -> ();
    /// Deletes a channel. Deleting one that is already gone succeeds.
    DeleteChannel -> ();
    /// Deletes a membership. Deleting one that is already gone succeeds.
    DeleteMembership -> ();
}

/// `convert` gets an index and a state, or `None` for a deletion.
pub(super) fn watch<E: Entity, T>(
    chat: &Chat,
    entities: &[E],
    watch: Watch,
    convert: impl FnMut((usize, Option<Arc<Record>>)) -> Option<T> + Send + Sync + 'static,
) -> Updates<T> {
    let (sender, receiver) = mailbox(States::new(entities.len()));
    let sender = Arc::new(sender);
    let watcher = |(slot, entity): (_, &E)| {
        Watcher::new(entity.key(), entity.shared_record().clone(), watch, sender.clone(), slot)
    };
    Updates::new(receiver, chat.0.hub.follow(entities.iter().enumerate().map(watcher)), convert)
}

pub(super) fn watch_list<E: Entity>(entities: &[E]) -> Result<Updates<Vec<E>>> {
    let Some(chat) = entities.first().map(|first| first.chat().clone()) else {
        let message = format!("Cannot stream {} updates on an empty list", E::NAME);
        return Err(Error::new(crate::model::ErrorKind::InvalidInput, message));
    };
    if entities.iter().any(|entity| !Arc::ptr_eq(&entity.chat().0, &chat.0)) {
        return Err(Error::invalid("the list", "mixes entities of different clients"));
    }
    let mut rows: Vec<_> = entities.iter().map(|entity| (entity.clone(), true)).collect();
    Ok(watch(&chat, entities, Watch::Both, move |(slot, record)| {
        let (entity, exists) = rows.get_mut(slot)?;
        *exists = record.is_some();
        if let Some(record) = record {
            *entity = entity.with_record(record);
        }
        Some(rows.iter().filter(|(_, exists)| *exists).map(|(entity, _)| entity.clone()).collect())
    }))
}

/// The streams of an [`Entity`], and its `Debug` and `PartialEq`, which look only at its `data`.
macro_rules! entity_streams {
    ($entity:ident) => {
        impl $entity {
            /// Each later state, in order, starting with any change since this snapshot was taken.
            ///
            /// It goes on after a deletion, with the re-created object. A reader that falls far
            /// behind skips to the newest state.
            pub fn on_updated(&self) -> $crate::Updates<Self> {
                let shown = self.clone();
                self.watch($crate::live::Watch::Updates, move |record| {
                    Some(shown.with_record(record?))
                })
            }

            /// One item for each deletion, including one since this snapshot was taken.
            pub fn on_deleted(&self) -> $crate::Updates<()> {
                self.watch($crate::live::Watch::Deletions, |_| Some(()))
            }

            /// [`on_updated`](Self::on_updated) and [`on_deleted`](Self::on_deleted) in one
            /// stream, where `None` is a deletion.
            pub fn stream_updates(&self) -> $crate::Updates<Option<Self>> {
                let shown = self.clone();
                self.watch($crate::live::Watch::Both, move |record| {
                    Some(record.map(|record| shown.with_record(record)))
                })
            }

            /// The whole list, in the order given, whenever one of its items changes.
            ///
            /// A deleted item is left out until it is created again. Fails if the list is empty.
            pub fn stream_updates_on(
                list: impl IntoIterator<Item = impl std::borrow::Borrow<Self>>,
            ) -> $crate::model::Result<$crate::Updates<Vec<Self>>> {
                super::entity::watch_list(
                    &list.into_iter().map(|entity| entity.borrow().clone()).collect::<Vec<_>>(),
                )
            }

            fn watch<T>(
                &self,
                watch: $crate::live::Watch,
                convert: impl Fn(Option<std::sync::Arc<$crate::model::Record>>) -> Option<T>
                + Send
                + Sync
                + 'static,
            ) -> $crate::Updates<T> {
                super::entity::watch(
                    self.chat(),
                    std::slice::from_ref(self),
                    watch,
                    move |(_, record)| convert(record),
                )
            }

            fn record(&self) -> &$crate::model::Record {
                self.shared_record()
            }
        }

        impl PartialEq for $entity {
            fn eq(&self, other: &Self) -> bool {
                self.data == other.data
            }
        }

        impl Eq for $entity {}

        impl std::fmt::Debug for $entity {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_tuple(stringify!($entity)).field(&self.data).finish()
            }
        }
    };
}

/// A user or a channel: the entity, over its data.
macro_rules! named_entity {
    ($entity:ident, $name:literal, $id:ident, $data:ident, $getters:ident, $wrap:ident, $update:ident, $delete:ident) => {
        impl $entity {
            /// The id.
            pub fn id(&self) -> &$id {
                self.data.id()
            }

            $getters!();

            /// The plain record, to store or compare.
            pub fn data(&self) -> &$data {
                &self.data
            }

            /// Reads it again. Gives `None` if it has been deleted.
            pub fn refresh(&self) -> Refresh<Self> {
                let (chat, owner) = (self.chat.clone(), self.owner());
                Refresh::new(async move {
                    let entry = chat.0.objects.find(&owner).await?;
                    Ok(entry.map(|entry| chat.$wrap($data::new($id(entry.id), Some(entry.record)))))
                })
            }

            /// Changes the fields that are set on the builder, and returns the new snapshot.
            /// Fails with [`NotFound`](crate::ErrorKind::NotFound) if it has been deleted.
            pub fn update(&self) -> $update {
                $update::new(&self.chat, self.owner())
            }

            /// Deletes it. Its memberships go too only if the keyset has referential integrity on.
            pub fn delete(&self) -> $delete {
                $delete::new(self.chat.clone().delete_object(self.owner()))
            }

            pub(super) fn owner(&self) -> $crate::model::Owner {
                $crate::model::Owner::$entity(self.id().clone())
            }

            /// Makes a membership of a row of its own list.
            pub(super) fn row(&self, entry: $crate::model::Entry) -> $crate::Membership {
                self.chat
                    .membership(self.owner().membership_data(Some(self.data.record.clone()), entry))
            }
        }

        impl Chat {
            pub(super) fn $wrap(&self, data: $data) -> $entity {
                $entity { chat: self.clone(), data }
            }
        }

        impl Entity for $entity {
            const NAME: &str = $name;

            fn chat(&self) -> &Chat {
                &self.chat
            }

            fn key(&self) -> $crate::model::Key {
                self.owner().key()
            }

            fn shared_record(&self) -> &std::sync::Arc<$crate::model::Record> {
                &self.data.record
            }

            fn with_record(&self, record: std::sync::Arc<$crate::model::Record>) -> Self {
                self.chat.$wrap($data::new(self.id().clone(), Some(record)))
            }
        }

        impl From<&$entity> for $id {
            fn from(entity: &$entity) -> Self {
                entity.id().clone()
            }
        }

        super::entity::entity_streams!($entity);
    };
}

pub(super) use {entity_streams, named_entity};
