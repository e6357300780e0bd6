//! Reads and writes for the entities. Every write here shows in this client's streams at once.

use std::time::Duration;

use smol_str::SmolStr;

use super::{chat::Chat, turns::Subject};
use crate::{
    conventions::{
        CHANNEL_KEYS, MEMBERSHIP_KEYS, USER_KEYS, carry_reserved, read_position::keep_joining_time,
    },
    live::engine::OwnWrite,
    model::{
        ChannelId, Custom, Edit, Entry, Error, ErrorKind, Field, Key, Listing, Owner, Patch,
        Record, Result,
    },
    rest::objects::{Query, WriteOptions},
    store::CacheNote,
    transport::Backoff,
};

const CONFLICT_ATTEMPTS: u32 = 10;
const CONFLICT_PAUSES: Backoff = Backoff::new(Duration::from_millis(5), Duration::from_millis(500));

pub(crate) fn not_found(key: &Key) -> Error {
    let message = match key {
        Key::User(id) => format!("User does not exist: {id:?}"),
        Key::Channel(id) => format!("Channel not found: {id:?}"),
        Key::Membership(user, channel) => {
            format!("No such membership exists: {user:?} in {channel:?}")
        }
    };
    Error::new(ErrorKind::NotFound, message)
}

/// The patch that `edit` comes to, given the custom data that is stored now.
fn resolve(edit: &Edit, stored: &Custom, reserved: &[&str]) -> Patch {
    let mut patch = edit.patch.clone();
    if edit.touches_custom() {
        let base = if patch.names(Field::Custom) {
            carry_reserved(&patch.values.custom, stored, reserved)
        } else {
            stored.clone()
        };
        patch.set_custom(edit.apply_custom_keys(base));
    }
    patch
}

pub(crate) fn resolve_membership(edit: &Edit, stored: Option<&Entry>) -> Patch {
    match stored {
        Some(Entry { record, .. }) => {
            keep_joining_time(resolve(edit, &record.custom, MEMBERSHIP_KEYS), record)
        }
        None => resolve(edit, &Custom::new(), MEMBERSHIP_KEYS),
    }
}

impl Chat {
    /// Not atomic: the service has no create-only call.
    pub(crate) async fn create_object(&self, owner: &Owner, edit: &Edit) -> Result<Entry> {
        let (entry, is_new) = self.find_or_create_object(owner, edit).await?;
        if !is_new {
            let kind = if matches!(owner, Owner::User(_)) { "User" } else { "Channel" };
            return Err(Error::new(
                ErrorKind::AlreadyExists,
                format!("{kind} with this ID already exists: {:?}", owner.id()),
            ));
        }
        Ok(entry)
    }

    /// Also says whether it is new.
    pub(crate) async fn find_or_create_object(
        &self,
        owner: &Owner,
        edit: &Edit,
    ) -> Result<(Entry, bool)> {
        owner.check_writable()?;
        edit.check()?;
        let _turn = self.turn_at(Subject::Object(owner.key())).await;
        match self.objects().find(owner).await? {
            Some(found) => Ok((found, false)),
            None => Ok((
                self.write_object(owner, &resolve(edit, &Custom::new(), &[]), None).await?,
                true,
            )),
        }
    }

    pub(crate) async fn update_object(
        &self,
        owner: &Owner,
        edit: &Edit,
        if_match: Option<String>,
    ) -> Result<Entry> {
        owner.check_writable()?;
        edit.check()?;
        if_match.as_deref().map_or(Ok(()), crate::rest::objects::check_etag)?;
        let reserved = if matches!(owner, Owner::User(_)) { USER_KEYS } else { CHANNEL_KEYS };
        self.rewrite_object(owner, if_match, |stored| {
            Ok(resolve(edit, &stored.ok_or_else(|| not_found(&owner.key()))?.custom, reserved))
        })
        .await
    }

    /// A write that builds on the stored custom data is guarded by its tag, and retried if it loses.
    pub(crate) async fn rewrite_object(
        &self,
        owner: &Owner,
        if_match: Option<String>,
        rewrite: impl Fn(Option<&Record>) -> Result<Patch>,
    ) -> Result<Entry> {
        let _turn = self.turn_at(Subject::Object(owner.key())).await;
        let mut conflicts = 0;
        loop {
            let stored = self.objects().find(owner).await?.map(|entry| entry.record);
            let patch = rewrite(stored.as_deref())?;
            let own_guard = stored
                .filter(|_| patch.names(Field::Custom))
                .and_then(|stored| Some(stored.etag.as_ref()?.to_string()));
            match self.write_object(owner, &patch, if_match.clone().or(own_guard)).await {
                Err(error)
                    if error.kind() == ErrorKind::Conflict
                        && if_match.is_none()
                        && conflicts + 1 < CONFLICT_ATTEMPTS =>
                {
                    conflicts += 1;
                    self.client
                        .transport
                        .runtime()
                        .sleep(CONFLICT_PAUSES.pause(conflicts, fastrand::u64(..)))
                        .await?;
                }
                result => return result,
            }
        }
    }

    pub(crate) async fn write_object(
        &self,
        owner: &Owner,
        patch: &Patch,
        if_match: Option<String>,
    ) -> Result<Entry> {
        let started = self.hub().begin_write();
        let entry = self
            .objects()
            .write(owner, patch, WriteOptions { if_match, ..WriteOptions::default() })
            .await?;
        if matches!(owner, Owner::User(id) if id == self.user_id()) {
            let mut me = self.client.me.lock();
            if entry.record.updated >= me.record.updated {
                me.record = entry.record.clone();
                self.cache().inspect(|cache| cache.note(CacheNote::Me(me.clone())));
            }
        }
        self.hub().wrote(started, [OwnWrite::Object(owner.clone(), Some(entry.record.clone()))]);
        Ok(entry)
    }

    pub(crate) async fn delete_object(self, owner: Owner) -> Result<()> {
        let _turn = self.turn_at(Subject::Object(owner.key())).await;
        let started = self.hub().begin_write();
        self.objects().remove(&owner, None).await?;
        self.note_access(owner.key(), CacheNote::Lost);
        self.hub().wrote(started, [OwnWrite::Object(owner, None)]);
        Ok(())
    }

    /// Tells the cache of a write to a channel, or to the user's membership of one.
    fn note_access(&self, written: Key, note: fn(ChannelId) -> CacheNote) {
        let channel = match written {
            Key::Channel(channel) => channel,
            Key::Membership(user, channel) if user == *self.user_id() => channel,
            _ => return,
        };
        self.cache().inspect(|cache| cache.note(note(channel)));
    }

    /// Those of `owner`'s memberships that have these far sides.
    pub(crate) async fn find_rows(&self, owner: &Owner, ids: &[SmolStr]) -> Result<Vec<Entry>> {
        ids.iter().try_for_each(|id| owner.far_side(id).check())?;
        self.objects().list_ids(&Listing::Memberships(owner.clone()), ids).await
    }

    pub(crate) async fn find_row(&self, owner: &Owner, id: &SmolStr) -> Result<Option<Entry>> {
        Ok(self.find_rows(owner, std::slice::from_ref(id)).await?.pop())
    }

    /// Writes as many rows as one request takes, and returns those that its answer shows.
    pub(crate) async fn set_rows(
        &self,
        owner: &Owner,
        rows: &[(SmolStr, Patch)],
    ) -> Result<Vec<Entry>> {
        let ids: Vec<_> = rows.iter().map(|(id, _)| id.clone()).collect();
        // The answer is a page of the whole list, so it is narrowed to the rows written.
        let query = Query::by_ids(&Listing::Memberships(owner.clone()), &ids);
        let started = self.hub().begin_write();
        let mut entries = self.objects().manage(owner, rows, &[], &query).await?.items;
        entries.retain(|entry| ids.contains(&entry.id));
        for id in &ids {
            self.note_access(owner.membership(id), CacheNote::Admitted);
        }
        let written = |entry: &Entry| {
            OwnWrite::Membership(owner.clone(), entry.id.clone(), Some(entry.clone()))
        };
        self.hub().wrote(started, entries.iter().map(written));
        Ok(entries)
    }

    pub(crate) async fn set_row(&self, owner: &Owner, id: &SmolStr, patch: Patch) -> Result<Entry> {
        self.set_rows(owner, &[(id.clone(), patch)])
            .await?
            .pop()
            .ok_or_else(|| not_found(&owner.membership(id)))
    }

    /// Removes as many rows as one request takes.
    pub(crate) async fn remove_rows(&self, owner: &Owner, ids: &[SmolStr]) -> Result<()> {
        self.note_unfollowing(owner, ids).await?;
        // An update that has read its row already would write it back into being.
        let _turn = self.turn_at_rows(owner, ids).await;
        self.remove_locked_rows(owner, ids).await
    }

    pub(crate) async fn remove_locked_rows(&self, owner: &Owner, ids: &[SmolStr]) -> Result<()> {
        let started = self.hub().begin_write();
        if !self.remove_rows_through_backend(owner, ids).await? {
            self.objects().manage(owner, &[], ids, &Query::least()).await?;
        }
        for id in ids {
            self.client.own_threads.on_removed(&owner.membership(id));
            self.note_access(owner.membership(id), CacheNote::Lost);
        }
        self.hub().wrote(
            started,
            ids.iter().map(|id| OwnWrite::Membership(owner.clone(), id.clone(), None)),
        );
        Ok(())
    }
}
