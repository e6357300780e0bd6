//! Starting conversations, and letting users into them.

use std::collections::BTreeSet;

use futures_util::future::try_join;

use super::{
    Backend,
    access::{Role, check_conversation, outsider},
    denied,
    policy::check_user,
};
use crate::{
    backend_format::{NewId, Start},
    chat::{
        client::records::not_found,
        ledger::{
            self,
            admissions::{self, State},
        },
        members::{bulk::Progress, invitations::Remind},
    },
    conventions::{
        GROUP_PREFIX,
        digests::{digest, digest_direct_id},
        direct_channel_id, is_peer, names_its_users,
        references::{root_channel, thread_parent},
    },
    model::{ChannelId, Entry, Error, ErrorKind, Field, Key, Owner, Result, UserId},
};

/// A token holds each id five times. An id is no secret, and one that is taken is not used.
const SHORT_ID_CHARS: usize = 7;

impl Backend {
    pub(super) async fn start(&self, user: &UserId, start: Start) -> Result<Entry> {
        let mut fields = start.fields.to_patch();
        fields.check()?;
        let id = match &start.id {
            NewId::Private => self.unused_id(GROUP_PREFIX).await?,
            NewId::Open => {
                let closed = || denied("the back end has no open prefix for public conversations");
                self.unused_id(self.terms.open_prefixes.first().ok_or_else(closed)?).await?
            }
            NewId::DirectWith(peer) => self.direct_id(user, peer).await?,
            NewId::Chosen(id) => id.clone(),
        };
        check_conversation(&id)?;
        if matches!(start.id, NewId::Private) {
            self.admit(&id, std::slice::from_ref(user)).await?;
        } else if self.role(user, &id).await? == Role::Outsider {
            // Any other id could be that of someone's inbox, or of a channel that has no record.
            return Err(match start.id {
                NewId::Chosen(_) => denied(format!(
                    "{id:?} is neither open nor one of the user's channels: let the back end choose the id"
                )),
                _ => outsider(&id),
            });
        }
        if !fields.names(Field::Name) && !matches!(start.id, NewId::Chosen(_)) {
            fields.set_text(Field::Name, Some(id.0.clone()));
        }
        match self.admin.objects().find(&Owner::Channel(id.clone())).await? {
            Some(found) if start.may_exist => Ok(found),
            Some(_) => {
                let message = format!("Channel with this ID already exists: {id:?}");
                Err(Error::new(ErrorKind::AlreadyExists, message))
            }
            None if matches!(start.id, NewId::Private) || self.covers(user, &id) => {
                self.admin.write_object(&Owner::Channel(id), &fields, None).await
            }
            None => Err(outsider(&id)),
        }
    }

    async fn unused_id(&self, prefix: &str) -> Result<ChannelId> {
        loop {
            let random = digest(&uuid::Uuid::new_v4().to_string());
            let id = ChannelId::from(format!("{prefix}{}", &random[..SHORT_ID_CHARS]));
            if self.admin.get_channel(&id).await?.is_none() {
                return Ok(id);
            }
        }
    }

    /// The official id is kept if it is these two users'. Others can have been made to collide with it.
    async fn direct_id(&self, user: &UserId, peer: &UserId) -> Result<ChannelId> {
        let (official, pair) = (direct_channel_id(user, peer), BTreeSet::from([user, peer]));
        if self.admin.get_channel(&official).await?.is_some() {
            let recorded = admissions::of_channel(&self.admin, &official).await?;
            if recorded.iter().map(|admission| &admission.user).collect::<BTreeSet<_>>() == pair {
                return Ok(official);
            }
            // It is from before the back end, so no token of the back end's has written these.
            if recorded.is_empty() {
                let members = self.members(&official).await?;
                if members.iter().collect::<BTreeSet<_>>() == pair {
                    self.admit(&official, &members).await?;
                    return Ok(official);
                }
            }
        }
        Ok(digest_direct_id(user, peer))
    }

    /// By the memberships, which are the members' own claims.
    pub(super) async fn members(&self, channel: &ChannelId) -> Result<Vec<UserId>> {
        let owner = Owner::Channel(channel.clone());
        let rows = self.admin.objects().list_memberships(&owner, usize::MAX).await?;
        Ok(rows.into_iter().map(|row| UserId(row.id)).collect())
    }

    async fn admit(&self, channel: &ChannelId, users: &[UserId]) -> Result<()> {
        let (covered, others): (Vec<_>, Vec<_>) =
            users.iter().cloned().partition(|user| self.covers(user, channel));
        let admitting = admissions::set(&self.admin, channel, &others, State::Admitted);
        try_join(admissions::forget(&self.admin, channel, &covered), admitting).await.map(drop)
    }

    /// The record comes before the membership, which makes the user's client ask for a token.
    pub(super) async fn add(&self, channel: &ChannelId, users: &[UserId]) -> Result<()> {
        self.check_settings()?;
        check_conversation(channel)?;
        users.iter().try_for_each(|user| check_user(&self.terms, user))?;
        if self.admin.get_channel(channel).await?.is_none() {
            let namesake = UserId(channel.0.clone());
            // A user need not write their record to hold a token, or to have a device.
            if self.admin.get_user(&namesake).await?.is_some()
                || ledger::knows(&self.admin, &namesake).await?
            {
                return Err(Error::invalid("channel id", format!("{channel:?} is a user's inbox")));
            }
            // A revoked token can work for another minute, and leave things in a deleted channel.
            if admissions::was_deleted(&self.admin, channel).await? {
                self.delete(channel).await?;
            }
            self.admin.get_or_create_channel(channel).name(channel.as_str()).await?;
        }
        self.admit(channel, users).await?;
        self.admin.channel(channel).add_members(users).await.map(drop)
    }

    pub(super) async fn invite(
        &self,
        inviter: &UserId,
        place: &ChannelId,
        users: &[UserId],
        remind: bool,
    ) -> Result<Vec<Entry>> {
        self.require_writer(inviter, place).await?;
        let root = root_channel(place);
        let missing = || not_found(&Key::Channel(place.clone()));
        let channel = self.admin.get_channel(place).await?.ok_or_else(missing)?;
        if names_its_users(&root) {
            if !users.iter().all(|user| user == inviter || is_peer(&root, inviter, user)) {
                return Err(denied("a direct conversation is for its two users only"));
            }
        } else if thread_parent(place).is_none() {
            // Whoever is being removed must not be able to write their own record back.
            let others: Vec<_> = users.iter().filter(|user| *user != inviter).cloned().collect();
            self.admit(place, &others).await?;
        }
        let ids: Vec<_> = users.iter().map(|user| user.0.clone()).collect();
        let remind = if remind { Remind::Yes } else { Remind::No };
        channel.invite_batch(&ids, remind, Some(inviter), &mut None, &mut Progress::default()).await
    }

    /// Someone who was removed from an open channel may come back, unless they are banned.
    pub(super) async fn join(&self, user: &UserId, place: &ChannelId) -> Result<()> {
        let mut access = self.access_to(user, std::slice::from_ref(place)).await?;
        let returns = self.terms.is_open(place.as_str()) && access.removed.remove(place);
        if access.role(place) == Role::Outsider {
            return Err(outsider(place));
        }
        if returns {
            self.admit(place, std::slice::from_ref(user)).await?;
        }
        // A token that has no room for all of a user's channels takes the latest memberships.
        self.admin.channel(place).add_members([user]).await.map(drop)
    }
}
