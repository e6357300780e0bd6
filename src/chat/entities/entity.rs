//! What users, channels and memberships all do.

use std::{borrow::Borrow, sync::Arc};

use crate::{
    awaitable::plain_calls,
    chat::client::chat::Chat,
    live::followers::watcher::{Watch, Watcher},
    model::{Error, Key, Record, Result},
    stream::{States, Updates, mailbox},
};

pub(crate) trait Entity: Clone + Send + Sync + 'static {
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
fn watch<E: Entity, T>(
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
    Updates::new(receiver, chat.hub().follow(entities.iter().enumerate().map(watcher)), convert)
}

pub(crate) fn watch_list<E: Entity>(
    list: impl IntoIterator<Item = impl Borrow<E>>,
) -> Result<Updates<Vec<E>>> {
    let entities: Vec<E> = list.into_iter().map(|entity| entity.borrow().clone()).collect();
    let Some(chat) = entities.first().map(|first| first.chat().clone()) else {
        let message = format!("Cannot stream {} updates on an empty list", E::NAME);
        return Err(Error::new(crate::model::ErrorKind::InvalidInput, message));
    };
    if entities.iter().any(|entity| !entity.chat().is_same(&chat)) {
        return Err(Error::invalid("the list", "mixes entities of different clients"));
    }
    let mut rows: Vec<_> = entities.iter().map(|entity| (entity.clone(), true)).collect();
    Ok(watch(&chat, &entities, Watch::Both, move |(slot, record)| {
        let (entity, exists) = rows.get_mut(slot)?;
        *exists = record.is_some();
        if let Some(record) = record {
            *entity = entity.with_record(record);
        }
        Some(rows.iter().filter(|(_, exists)| *exists).map(|(entity, _)| entity.clone()).collect())
    }))
}

/// Each later state.
pub(crate) fn updates<E: Entity>(entity: &E) -> Updates<E> {
    let shown = entity.clone();
    watch_one(entity, Watch::Updates, move |record| Some(shown.with_record(record?)))
}

pub(crate) fn deletions<E: Entity>(entity: &E) -> Updates<()> {
    watch_one(entity, Watch::Deletions, |_| Some(()))
}

/// Each later state, where `None` is a deletion.
pub(crate) fn changes<E: Entity>(entity: &E) -> Updates<Option<E>> {
    let shown = entity.clone();
    watch_one(entity, Watch::Both, move |record| {
        Some(record.map(|record| shown.with_record(record)))
    })
}

fn watch_one<E: Entity, T>(
    entity: &E,
    kind: Watch,
    convert: impl Fn(Option<Arc<Record>>) -> Option<T> + Send + Sync + 'static,
) -> Updates<T> {
    watch(entity.chat(), std::slice::from_ref(entity), kind, move |(_, record)| convert(record))
}

/// `Debug` and `PartialEq` for an entity, which look only at its `data`.
macro_rules! compared_by_data {
    ($entity:ident) => {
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

pub(crate) use compared_by_data;
