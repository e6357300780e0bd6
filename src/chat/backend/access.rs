//! Where a user may read and write. It follows only from records that members cannot write.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::try_join;

use super::{Backend, denied};
use crate::{
    chat::{
        ledger::admissions::{self, Admission, State},
        moderation::restrictions::Restriction,
    },
    conventions::{
        MODERATION_PREFIX,
        digests::{digest, direct_digests},
        is_internal_channel,
        moderation::{moderated_channel, moderation_channel},
        references::root_channel,
    },
    model::{ChannelId, Entry, Error, Filter, Listing, Owner, Result, UserId},
    rest::objects::Query,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Outsider,
    Reader,
    Writer,
}

pub(super) struct Access<'a> {
    backend: &'a Backend,
    user: &'a UserId,
    pub(super) admitted: BTreeSet<ChannelId>,
    pub(super) removed: BTreeSet<ChannelId>,
    /// The most that a ban or a mute leaves them.
    pub(super) restricted: BTreeMap<ChannelId, Role>,
}

impl<'a> Access<'a> {
    fn new(backend: &'a Backend, user: &'a UserId, records: (Vec<Admission>, Vec<Entry>)) -> Self {
        let (mut admitted, mut removed, mut restricted) =
            (BTreeSet::new(), BTreeSet::new(), BTreeMap::new());
        for Admission { channel, state, .. } in records.0 {
            if state == State::Admitted { &mut admitted } else { &mut removed }.insert(channel);
        }
        for row in records.1.iter().filter(|row| row.id.starts_with(MODERATION_PREFIX)) {
            let restriction = Restriction::stored(user.clone(), moderated_channel(&row.id), row);
            let most = match (restriction.is_banned(), restriction.is_muted()) {
                (true, _) => Role::Outsider,
                (false, true) => Role::Reader,
                (false, false) => continue,
            };
            restricted.insert(restriction.channel_id().clone(), most);
        }
        Self { backend, user, admitted, removed, restricted }
    }

    /// In a thread, it is their role in the channel that the thread hangs on.
    pub(super) fn role(&self, place: &ChannelId) -> Role {
        let channel = root_channel(place);
        let is_in = self.admitted.contains(&channel)
            || self.backend.covers(self.user, &channel) && !self.removed.contains(&channel);
        if !is_in || channel.is_presence() {
            return Role::Outsider;
        }
        self.restricted.get(&channel).copied().unwrap_or(Role::Writer)
    }
}

impl Backend {
    /// Whether a pattern gives the user this channel, with no record that admits them.
    pub(super) fn covers(&self, user: &UserId, channel: &ChannelId) -> bool {
        self.terms.is_open(channel.as_str())
            || direct_digests(channel)
                .is_some_and(|(one, other)| [one, other].contains(&digest(user.as_str()).as_str()))
    }

    pub(super) async fn whole_access<'a>(&'a self, user: &'a UserId) -> Result<Access<'a>> {
        let listing = Listing::Memberships(Owner::User(user.clone()));
        let filter = Some(Filter::channel().id().starts_with(MODERATION_PREFIX));
        let restrictions = self.admin.objects().list_all(
            &listing,
            Query { filter, ..Query::default() },
            usize::MAX,
        );
        let records = try_join(admissions::of_user(&self.admin, user), restrictions).await?;
        Ok(Access::new(self, user, records))
    }

    /// It answers only for these channels and threads.
    pub(super) async fn access_to<'a>(
        &'a self,
        user: &'a UserId,
        places: &[ChannelId],
    ) -> Result<Access<'a>> {
        let channels: Vec<_> = places.iter().map(root_channel).collect();
        let lists: Vec<_> = channels.iter().map(|channel| moderation_channel(channel).0).collect();
        let owner = Owner::User(user.clone());
        let records = try_join(
            admissions::of_user_in(&self.admin, user, &channels),
            self.admin.find_rows(&owner, &lists),
        );
        Ok(Access::new(self, user, records.await?))
    }

    pub(super) async fn role(&self, user: &UserId, place: &ChannelId) -> Result<Role> {
        Ok(self.access_to(user, std::slice::from_ref(place)).await?.role(place))
    }

    pub(super) async fn require_writer(&self, user: &UserId, place: &ChannelId) -> Result<()> {
        match self.role(user, place).await? {
            Role::Writer => Ok(()),
            Role::Reader => Err(denied(format!("the user is muted in {place:?}"))),
            Role::Outsider => Err(outsider(place)),
        }
    }

    /// A user whose id is a channel's would read that channel as their inbox.
    pub(super) async fn require_inbox(&self, user: &UserId) -> Result<()> {
        match self.admin.objects().find(&Owner::Channel(user.inbox())).await? {
            Some(_) => Err(Error::invalid("user id", format!("{user:?} is the id of a channel"))),
            None => Ok(()),
        }
    }

    pub(super) async fn require_moderator(&self, user: &UserId, place: &ChannelId) -> Result<()> {
        if !self.is_moderator(user) {
            return Err(denied("only a moderator may do this"));
        }
        self.require_writer(user, place).await
    }
}

pub(super) fn outsider(place: &ChannelId) -> Error {
    denied(format!("the user is not admitted to {place:?}"))
}

/// Users are admitted to conversations, and never to a thread or a channel of the chat's own.
pub(super) fn check_conversation(channel: &ChannelId) -> Result<()> {
    channel.check_writable().and_then(|()| channel.check_not_presence())?;
    if is_internal_channel(channel.as_str()) {
        return Err(Error::invalid("channel id", format!("{channel:?} is not a conversation's")));
    }
    Ok(())
}
