//! Joining and leaving.

use smol_str::SmolStr;

use crate::{
    awaitable::{awaitable, plain_calls},
    backend_format::Errand,
    chat::{
        client::records::resolve_membership,
        entities::{channel::Channel, membership::Membership, writes::custom_key_setters},
    },
    conventions::{PENDING, following::is_followed, read_position::keep_joining_time},
    model::{Edit, Entry, Field, Owner, Patch, Result, record_setters},
};

plain_calls! {
    /// See [`Channel::leave`].
    Leave -> ();
}

impl Channel {
    /// Makes the current user a member, or updates their membership.
    ///
    /// It ends a pending invitation, and otherwise changes only what is set on the builder. To
    /// answer an invitation, prefer [`Membership::accept`], which fails if that was withdrawn.
    /// Joining does not subscribe to the channel's messages.
    ///
    /// It takes one request, or two if any field is set or an invitation was pending.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mine = room.join().set_custom("role", "host").await?;
    /// assert_eq!(mine.user().id(), "alice");
    /// assert!(room.has_member("alice").await?);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the channel's id or a field breaks its limits.
    /// - `AccessDenied` without the `join` permission on the channel. A [`Backend`](crate::Backend)
    ///   gives that only for open channels and for those that the user was invited or added to.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn join(&self) -> Join {
        Join { channel: self.clone(), edit: Edit::default() }
    }

    /// Removes the current user's membership in one request, and succeeds if there is none.
    ///
    /// Open streams on the channel go on, so drop them too. To hide a conversation and stay a
    /// member, use [`set_archived`](Self::set_archived).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.join().await?;
    /// room.leave().await?;
    /// assert!(!room.has_member("alice").await?);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `join` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn leave(&self) -> Leave {
        let (chat, id) = (self.chat.clone(), self.id().0.clone());
        Leave::new(
            async move { chat.remove_rows(&Owner::User(chat.user_id().clone()), &[id]).await },
        )
    }
}

/// See [`Channel::join`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct Join {
    channel: Channel,
    pub(crate) edit: Edit,
}

impl Join {
    record_setters!();
    custom_key_setters!();

    async fn run(self) -> Result<Membership> {
        let Self { channel, edit } = self;
        edit.check()?;
        channel.id().check_writable()?;
        let (chat, id) = (&channel.chat, &channel.id().0);
        let me = chat.current_user();
        let owner = me.owner();
        let _turn = chat.turn_at_rows(&owner, std::slice::from_ref(id)).await;
        let stored = if edit.is_empty() { None } else { chat.find_row(&owner, id).await? };
        let mut patch = resolve_membership(&edit, stored.as_ref());
        let keeps_status = !patch.names(Field::Status);
        if keeps_status && let Some(invited) = stored.as_ref().filter(|stored| is_pending(stored)) {
            patch = end_invitation(patch, invited);
        }
        let mut entry = match (chat.set_row(&owner, id, patch.clone()).await, chat.backend()) {
            // The token can leave out a channel that the user may join.
            (Err(error), Some(backend)) if error.is_plain_refusal() => {
                backend.tell(&Errand::Join { channel: channel.id().clone() }).await?;
                chat.refresh_token().await?;
                chat.set_row(&owner, id, patch).await?
            }
            (written, _) => written?,
        };
        if keeps_status && is_pending(&entry) {
            entry = chat.set_row(&owner, id, end_invitation(Patch::default(), &entry)).await?;
        }
        if is_followed(&entry.record) {
            // The app has now asked for it, so it is listed like any other membership.
            let joined = keep_joining_time(Edit::of_text(Field::Kind, None).patch, &entry.record);
            entry = chat.set_row(&owner, id, joined).await?;
        }
        Ok(me.row(entry))
    }
}

awaitable!(Join -> Membership);

pub(crate) fn is_pending(entry: &Entry) -> bool {
    entry.record.text(Field::Status) == Some(PENDING)
}

/// An empty status, as the official SDK writes it.
pub(crate) fn end_invitation(mut patch: Patch, invited: &Entry) -> Patch {
    patch.set_text(Field::Status, Some(SmolStr::default()));
    keep_joining_time(patch, &invited.record)
}
