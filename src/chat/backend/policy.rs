//! What every request passes first: the limits, and the app's own policy.

use std::{panic::AssertUnwindSafe, sync::Arc};

use futures_util::{FutureExt, future::BoxFuture};

use super::{Backend, denied};
use crate::{
    backend_format::{Errand, MOST_IDS, MentionNotice, NewId, Start, Terms},
    chat::platform::tokens::check_inbox,
    model::{ChannelId, Error, ErrorKind, Result, UserId},
};

pub(super) type Policy = Arc<dyn Fn(Operation) -> BoxFuture<'static, bool> + Send + Sync>;

/// What a user asks a [`Backend`] for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OperationKind {
    /// A token. If it is refused, the user is signed out once theirs expires.
    GetToken,
    /// Creating a channel, or opening a direct conversation.
    StartConversation,
    /// Inviting users.
    Invite,
    /// Joining a channel that the user's token leaves out.
    Join,
    /// Removing or restricting other users, as a moderator.
    Moderate,
    /// Taking back a reaction, an edit, a deletion or a thread's mark.
    Undo,
    /// Deleting a message, a thread or a file for good.
    Erase,
    /// Pinning or unpinning.
    Pin,
    /// Telling a user that they are mentioned, or that their message has got a thread.
    Mention,
    /// Registering a device for pushes.
    RegisterDevice,
}

/// One request, as [`Backend::policy`] sees it.
#[derive(Debug, Clone)]
pub struct Operation {
    kind: OperationKind,
    user: UserId,
    channel: Option<ChannelId>,
    others: Vec<UserId>,
}

impl Operation {
    /// What is asked for.
    pub fn kind(&self) -> OperationKind {
        self.kind
    }

    /// Who asks.
    pub fn user_id(&self) -> &UserId {
        &self.user
    }

    /// The channel or thread, if it concerns one that has an id already.
    pub fn channel_id(&self) -> Option<&ChannelId> {
        self.channel.as_ref()
    }

    /// The users who would be invited, mentioned, removed or restricted.
    pub fn other_user_ids(&self) -> &[UserId] {
        &self.others
    }

    pub(super) fn checked(terms: &Terms, user: &UserId, errand: &Errand) -> Result<Option<Self>> {
        let Some(operation) = Self::of(user, errand) else { return Ok(None) };
        check_count("users", operation.others.len())?;
        operation.others.iter().try_for_each(|other| check_user(terms, other))?;
        operation.channel.iter().try_for_each(ChannelId::check_writable)?;
        Ok(Some(operation))
    }

    /// `None` for what a user may always do.
    fn of(user: &UserId, errand: &Errand) -> Option<Self> {
        use OperationKind as Kind;
        let one = std::slice::from_ref;
        let (kind, channel, others): (_, _, &[UserId]) = match errand {
            Errand::GetToken => (Kind::GetToken, None, &[]),
            Errand::Start(Start { id, users, .. }) => match id {
                NewId::Chosen(id) => (Kind::StartConversation, Some(id), users),
                NewId::DirectWith(peer) => (Kind::StartConversation, None, one(peer)),
                NewId::Private | NewId::Open => (Kind::StartConversation, None, users),
            },
            Errand::Invite { channel, users, .. } => (Kind::Invite, Some(channel), users),
            Errand::Join { channel } => (Kind::Join, Some(channel), &[]),
            Errand::Remove { users, .. } if users == one(user) => return None,
            Errand::Remove { channel, users } => (Kind::Moderate, Some(channel), users),
            Errand::Restrict { channel, user, .. } => (Kind::Moderate, Some(channel), one(user)),
            Errand::RemoveAction { channel, .. } => (Kind::Undo, Some(channel), &[]),
            Errand::Erase { channel, .. }
            | Errand::DeleteThread { channel }
            | Errand::DeleteFile { channel, .. } => (Kind::Erase, Some(channel), &[]),
            Errand::Pin { channel, .. } => (Kind::Pin, Some(channel), &[]),
            Errand::Mention(MentionNotice { channel, user, .. })
            | Errand::AnnounceThread { channel, user } => (Kind::Mention, Some(channel), one(user)),
            Errand::Register { .. } => (Kind::RegisterDevice, None, &[]),
            Errand::RevokeToken { .. }
            | Errand::AlignPushes
            | Errand::Unregister { .. }
            | Errand::Unknown => {
                return None;
            }
        };
        Some(Self { kind, user: user.clone(), channel: channel.cloned(), others: others.to_vec() })
    }
}

/// A user's id is also the name of their inbox.
pub(super) fn check_user(terms: &Terms, user: &UserId) -> Result<()> {
    user.check_writable().and_then(|()| check_inbox(user))?;
    if terms.is_open(user.as_str()) {
        return Err(Error::invalid("user id", format!("{user:?} is the id of an open channel")));
    }
    Ok(())
}

pub(super) fn check_count(field: &str, count: usize) -> Result<()> {
    if count > MOST_IDS {
        return Err(Error::invalid(field, format!("are {count}, and the limit is {MOST_IDS}")));
    }
    Ok(())
}

impl Backend {
    pub(super) async fn screen(&self, user: &UserId, errand: &Errand) -> Result<()> {
        let Some(operation) = Operation::checked(&self.terms, user, errand)? else { return Ok(()) };
        let Some(allows) = &self.policy else { return Ok(()) };
        match AssertUnwindSafe(async { allows(operation).await }).catch_unwind().await {
            Ok(true) => Ok(()),
            Ok(false) => Err(denied("the app does not allow this")),
            Err(_) => Err(Error::new(ErrorKind::Service, "the back end's policy panicked")),
        }
    }
}
