//! Inviting users, and answering invitations.

use futures_util::{
    StreamExt, TryStreamExt,
    future::{join, try_join},
    stream,
};
use smol_str::SmolStr;

use super::{
    bulk::{Progress, Users, in_order},
    joining::{end_invitation, is_pending},
};
use crate::{
    awaitable::plain_calls,
    backend_format::{Errand, WireEntry},
    chat::{
        client::records::not_found,
        entities::{channel::Channel, entity::Entity, membership::Membership, user::User},
    },
    conventions::{PENDING, invite_payload, read_position::with_read_position},
    live::engine::OwnWrite,
    model::{
        ChannelId, Content, Custom, Entry, Error, ErrorKind, Field, Filter, Gap, Patch, Payload,
        Post, Result, Timetoken, UserId,
    },
    rest::objects::ListRequest,
    stream::Updates,
    transport::BackendLink,
};

const CONCURRENT_NOTICES: usize = 20;

/// Word that a user has been invited to a channel. See [`User::on_invited`](crate::User::on_invited).
///
/// Anyone who can publish to the user can send one. The pending membership is the proof.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Invitation {
    channel: ChannelId,
    channel_kind: Option<String>,
    inviter: Option<UserId>,
    timetoken: Timetoken,
}

impl Invitation {
    pub(crate) fn read(post: Post) -> Option<Self> {
        let Payload::Invite { channel, kind } = post.payload else { return None };
        let channel_kind = kind.map(String::from);
        Some(Self { channel, channel_kind, inviter: post.publisher, timetoken: post.timetoken })
    }

    /// The channel to join.
    pub fn channel_id(&self) -> &ChannelId {
        &self.channel
    }

    /// `direct`, `group`, `public` or `unknown`.
    pub fn channel_kind(&self) -> Option<&str> {
        self.channel_kind.as_deref()
    }

    /// Who sent it.
    pub fn inviter_id(&self) -> Option<&UserId> {
        self.inviter.as_ref()
    }

    /// When it was sent.
    pub fn timetoken(&self) -> Timetoken {
        self.timetoken
    }
}

plain_calls! {
    /// See [`Channel::invite`].
    Invite -> Membership;
    /// See [`Channel::invite_multiple`].
    InviteMultiple -> Vec<Membership>;
    /// See [`Membership::accept`].
    Accept -> Membership;
    /// See [`Membership::decline`].
    Decline -> ();
    /// See [`User::on_invited`].
    OnInvited -> Updates<Result<Invitation, Gap>>;
}

/// Whether users whose invitation is still pending are told again.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Remind {
    Yes,
    No,
}

impl Channel {
    /// Gives a user a pending membership, with everything so far counted as read, and tells them.
    ///
    /// A user who is a member already, pending or not, is returned untouched and is not told. So
    /// if the membership was written and its notice failed, as [`Error::written`] shows, repeat
    /// the call with [`invite_multiple`](Self::invite_multiple).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let alice = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = alice.create_channel("support").await?;
    /// let mut invitations = bob.current_user().on_invited().await?;
    /// assert!(room.invite("bob").await?.is_pending());
    ///
    /// let invitation = invitations.next().await.unwrap().unwrap();
    /// let pending = bob.current_user().get_membership(invitation.channel_id()).await?.unwrap();
    /// assert!(!pending.accept().await?.is_pending());
    /// # Ok(()) }
    /// ```
    pub fn invite(&self, user: impl Into<UserId>) -> Invite {
        let (channel, user) = (self.clone(), user.into());
        Invite::new(async move {
            let invited = channel.invite_all(&Users::new([&user]), Remind::No).await?.pop();
            invited.ok_or_else(|| not_found(&channel.owner().membership(&user.0)))
        })
    }

    /// Invites any number of users, 100 to a request, and returns all their memberships in order.
    ///
    /// Members are left untouched. Those still pending are told again, so after a failure, when
    /// [`Error::written`] names the users written so far, the same call can be repeated.
    pub fn invite_multiple(
        &self,
        users: impl IntoIterator<Item = impl Into<UserId>>,
    ) -> InviteMultiple {
        let (channel, users) = (self.clone(), Users::new(users));
        InviteMultiple::new(async move { channel.invite_all(&users, Remind::Yes).await })
    }

    /// Lists the members whose invitation is pending.
    pub fn get_invitees(&self) -> ListRequest<Membership> {
        self.get_members().filter(Filter::status().eq(PENDING))
    }

    pub(crate) async fn invite_all(
        &self,
        users: &Users,
        remind: Remind,
    ) -> Result<Vec<Membership>> {
        users.check_invitable()?;
        self.chat.messaging().check_can_publish()?;
        let (mut progress, mut now, mut members) = (Progress::default(), None, Vec::new());
        for ids in users.batches()? {
            let entries = match self.chat.backend() {
                Some(backend) => self.invite_through(backend, ids, remind, &mut progress).await,
                None => self.invite_batch(ids, remind, None, &mut now, &mut progress).await,
            };
            let entries = entries.map_err(|error| progress.explain(error))?;
            members.extend(in_order(ids, entries).map(|entry| self.row(entry)));
        }
        Ok(members)
    }

    async fn invite_through(
        &self,
        backend: &BackendLink,
        ids: &[SmolStr],
        remind: Remind,
        progress: &mut Progress,
    ) -> Result<Vec<Entry>> {
        let (channel, users) = (self.id().clone(), ids.iter().cloned().map(UserId).collect());
        let errand = Errand::Invite { channel, users, remind: remind == Remind::Yes };
        let started = self.chat.hub().begin_write();
        let entries = backend.ask::<Vec<WireEntry>>(&errand).await?;
        let entries: Vec<_> = entries.into_iter().map(Entry::from).collect();
        let written = |entry: &Entry| {
            OwnWrite::Membership(self.owner(), entry.id.clone(), Some(entry.clone()))
        };
        self.chat.hub().wrote(started, entries.iter().map(written));
        progress.record(ids);
        Ok(entries)
    }

    /// A back end passes the `inviter` for whom it acts.
    pub(crate) async fn invite_batch(
        &self,
        ids: &[SmolStr],
        remind: Remind,
        inviter: Option<&UserId>,
        now: &mut Option<Timetoken>,
        progress: &mut Progress,
    ) -> Result<Vec<Entry>> {
        let (chat, owner) = (&self.chat, self.owner());
        let turn = chat.turn_at_rows(&owner, ids).await;
        let time = async {
            match *now {
                Some(now) => Ok(now),
                None => chat.messaging().time().await,
            }
        };
        let (mut entries, read_position) = try_join(chat.find_rows(&owner, ids), time).await?;
        *now = Some(read_position);
        let mut lacks_user = false;
        let mut to_tell: Vec<_> =
            ids.iter().filter(|id| entries.iter().all(|entry| entry.id != **id)).cloned().collect();
        let reminded: Vec<_> = entries
            .iter()
            .filter(|entry| remind == Remind::Yes && is_pending(entry))
            .map(|entry| entry.id.clone())
            .collect();
        if !to_tell.is_empty() {
            let mut patch = Patch::default();
            patch.set_text(Field::Status, Some(PENDING.into()));
            patch.set_custom(with_read_position(&Custom::new(), read_position));
            if let ([user], None) = (ids, inviter)
                && let Some(entry) = self.write_as_invitee(user, patch.clone()).await?
            {
                entries.push(entry);
                lacks_user = true;
            } else {
                let rows: Vec<_> = to_tell.iter().map(|id| (id.clone(), patch.clone())).collect();
                entries.extend(chat.set_rows(&owner, &rows).await?);
            }
            progress.record(&to_tell);
        }
        drop(turn);
        to_tell.extend(reminded);
        if inviter.is_some() {
            // An id that is no user's could name any channel, and the back end can write to all.
            to_tell
                .retain(|id| entries.iter().any(|entry| entry.id == *id && entry.side.is_some()));
        }

        let messaging = &chat.messaging().acting_as(inviter.unwrap_or(chat.user_id()));
        let notice = &Content::new(invite_payload(self.id(), self.kind()));
        let tell =
            |user| async move { messaging.publish(&UserId(user).inbox(), notice).await.map(drop) };
        let notices: Vec<_> = to_tell.into_iter().map(tell).collect();
        let telling =
            stream::iter(notices).buffer_unordered(CONCURRENT_NOTICES).try_collect::<()>();
        let completing = async {
            if lacks_user
                && let [entry] = &mut entries[..]
                && let Ok(Some(row)) = chat.find_row(&owner, &entry.id).await
            {
                entry.side = row.side;
            }
        };
        join(telling, completing).await.0?;
        Ok(entries)
    }

    /// The invitee's route needs only `join` on the channel, and its answer lacks their record.
    /// Gives `None` if it is refused, as for a token that has `manage` instead.
    async fn write_as_invitee(&self, user: &SmolStr, patch: Patch) -> Result<Option<Entry>> {
        match self.chat.set_row(&self.owner().far_side(user), &self.id().0, patch).await {
            Ok(written) => Ok(Some(Entry { id: user.clone(), record: written.record, side: None })),
            Err(error) if error.kind() == ErrorKind::AccessDenied => Ok(None),
            Err(error) => Err(error),
        }
    }
}

impl Membership {
    /// Ends a pending invitation by joining. Changes nothing if it is not pending, and fails with
    /// [`NotFound`](ErrorKind::NotFound) if it was withdrawn.
    pub fn accept(&self) -> Accept {
        let membership = self.clone();
        Accept::new(async move {
            let accept = |stored: &Entry| {
                if is_pending(stored) {
                    end_invitation(Patch::default(), stored)
                } else {
                    Patch::default()
                }
            };
            membership.modify(accept).await
        })
    }

    /// Ends a pending invitation by deleting it. Fails with [`Conflict`](ErrorKind::Conflict), and
    /// deletes nothing, if the user has joined meanwhile.
    pub fn decline(&self) -> Decline {
        let membership = self.clone();
        Decline::new(async move {
            let (chat, (owner, id)) = (membership.chat(), membership.address());
            let ids = [id];
            let _turn = chat.turn_at_rows(&owner, &ids).await;
            match membership.refresh().await? {
                Some(stored) if stored.is_pending() => chat.remove_locked_rows(&owner, &ids).await,
                Some(_) => Err(Error::new(
                    ErrorKind::Conflict,
                    "the membership is not a pending invitation",
                )),
                None => Ok(()),
            }
        })
    }
}

impl User {
    /// The invitations sent to this user from now on, with the promises of
    /// [`Channel::on_message_received`].
    pub fn on_invited(&self) -> OnInvited {
        let (chat, inbox) = (self.chat().clone(), self.id().inbox());
        OnInvited::new(async move {
            chat.open_messages(
                inbox,
                |post| matches!(post.payload, Payload::Invite { .. }),
                |_, _, post| Invitation::read(post),
            )
            .await
        })
    }
}
