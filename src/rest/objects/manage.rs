//! Builders that write memberships.

use std::marker::PhantomData;

use foldhash::HashSet;
use smol_str::SmolStr;

use super::{Objects, Query, query::query_setters};
use crate::{
    awaitable::awaitable,
    model::{ChannelId, Edit, Error, MembershipData, Owner, Page, Result, UserId, record_setters},
};

/// One membership to set: the id of its far side, and the fields to change.
///
/// A bare id converts into one that changes no field.
#[must_use]
#[derive(Debug, Clone)]
pub struct MembershipEntry<Id> {
    id: Id,
    edit: Edit,
}

impl<Id> MembershipEntry<Id> {
    /// The membership with this user or channel.
    pub fn new(id: impl Into<Id>) -> Self {
        Self { id: id.into(), edit: Edit::default() }
    }

    record_setters!();
}

macro_rules! entry_from {
    ($($id:ty: $($source:ty),*;)*) => {$($(
        impl From<$source> for MembershipEntry<$id> {
            fn from(id: $source) -> Self {
                Self::new(id)
            }
        }
    )*)*};
}

entry_from! {
    UserId: &str, &&str, String, &String, UserId, &UserId;
    ChannelId: &str, &&str, String, &String, ChannelId, &ChannelId;
}

/// Sets and removes the memberships of one user or channel in one request.
///
/// The answer is a page of the owner's whole list after the write, not the rows that were written.
/// `filter`, `sort` and `limit` shape that page and never narrow the write.
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct ManageMemberships<Id> {
    objects: Objects,
    owner: Owner,
    set: Vec<(SmolStr, Edit)>,
    remove: Vec<SmolStr>,
    query: Query,
    far_side: PhantomData<fn(Id)>,
}

impl<Id: AsRef<str>> ManageMemberships<Id> {
    pub(super) fn new(objects: &Objects, owner: Owner) -> Self {
        let (set, remove, query, far_side) = Default::default();
        Self { objects: objects.clone(), owner, set, remove, query, far_side }
    }

    /// Creates these memberships, or changes the fields that each entry sets.
    pub fn set(
        mut self,
        entries: impl IntoIterator<Item = impl Into<MembershipEntry<Id>>>,
    ) -> Self {
        self.set.extend(
            entries.into_iter().map(Into::into).map(|entry| (entry.id.as_ref().into(), entry.edit)),
        );
        self
    }

    /// Removes the memberships with these ids.
    pub fn remove(mut self, ids: impl IntoIterator<Item = impl Into<Id>>) -> Self {
        self.remove.extend(ids.into_iter().map(|id| id.into().as_ref().into()));
        self
    }

    query_setters!();
}

impl<Id> ManageMemberships<Id> {
    async fn run(self) -> Result<Page<MembershipData>> {
        // What the service does with an id that is named twice is unknown.
        let mut named = HashSet::default();
        if let Some(id) =
            self.set.iter().map(|(id, _)| id).chain(&self.remove).find(|id| !named.insert(*id))
        {
            return Err(Error::invalid("memberships", format!("name {id:?} twice in one request")));
        }
        let set = self
            .set
            .iter()
            .map(|(id, edit)| edit.check().map(|()| (id.clone(), edit.patch.clone())));
        let set = set.collect::<Result<Vec<_>, _>>()?;
        let page = self.objects.manage(&self.owner, &set, &self.remove, &self.query).await?;
        Ok(page
            .filter_map(|entry| (!entry.id.is_empty()).then(|| self.owner.membership_data(entry))))
    }
}

awaitable!(ManageMemberships<Id> -> Page<MembershipData>);
