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
    /// Gives a user a pending membership, and notifies them. All messages so far count as read for
    /// them.
    ///
    /// Use [`invite_multiple`](Self::invite_multiple) for several users, and
    /// [`add_members`](Self::add_members) to add users without asking them.
    ///
    /// A user who is a member already, pending or not, is returned unchanged and is not notified.
    /// The call takes five requests, in three round trips.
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
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the id is not valid, or the client has no publish key.
    /// - `AccessDenied` if the user may not invite to this channel, or may not write to the channel
    ///   that has the invitee's id.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    ///
    /// If [`Error::written`] names the user, the membership was written but the notification
    /// failed. Send it again with `invite_multiple`.
    pub fn invite(&self, user: impl Into<UserId>) -> Invite {
        let (channel, user) = (self.clone(), user.into());
        Invite::new(async move {
            let invited = channel.invite_all(&Users::new([&user]), Remind::No).await?.pop();
            invited.ok_or_else(|| not_found(&channel.owner().membership(&user.0)))
        })
    }

    /// Invites any number of users, and returns all their memberships in the order given.
    ///
    /// Members are left unchanged. Unlike [`invite`](Self::invite), it notifies users again whose
    /// invitation is still pending, so you can repeat a call that failed.
    ///
    /// It takes one request, plus two for each 100 users and one for each user.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let invited = room.invite_multiple(["bob", "carol"]).await?;
    /// assert!(invited.iter().all(Membership::is_pending));
    /// assert_eq!(room.get_invitees().await?.total(), Some(2));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as `invite` does. [`Error::written`] names the users whose memberships were written
    /// before the failure.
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
    /// Accepts a pending invitation, in two requests. It changes nothing if the membership is not
    /// pending.
    ///
    /// Use [`Channel::join`] to become a member whether or not there is an invitation.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # room.invite("bob").await?;
    /// let invitation = bob.current_user().get_membership("support").await?.unwrap();
    /// assert!(!invitation.accept().await?.is_pending());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `NotFound` if the invitation was withdrawn.
    /// - `AccessDenied` without the `join` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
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

    /// Deletes a pending invitation, in two requests. It succeeds if the invitation is gone
    /// already.
    ///
    /// Use [`Channel::leave`] to end a membership whether or not it is pending.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # room.invite("bob").await?;
    /// let invitation = bob.current_user().get_membership("support").await?.unwrap();
    /// invitation.decline().await?;
    /// assert!(!room.has_member("bob").await?);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `Conflict` if the user has joined meanwhile. Nothing is deleted then.
    /// - `AccessDenied` without the `join` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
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
    /// Yields the invitations that are sent to this user from now on. It catches up after an
    /// outage, as [`Channel::on_message_received`] does.
    ///
    /// Use this to alert the user. To show the invitations that are waiting, use
    /// [`Chat::live_conversations`](crate::Chat::live_conversations) or
    /// [`live_memberships`](Self::live_memberships).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut invitations = bob.current_user().on_invited().await?;
    /// room.invite("bob").await?;
    /// assert_eq!(invitations.next().await.unwrap().unwrap().channel_id(), "support");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `read` permission on the channel that has the user's id.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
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
