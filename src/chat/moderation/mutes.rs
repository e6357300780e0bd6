//! The personal mute list.

use futures_util::future::join;

use crate::{
    awaitable::plain_calls,
    chat::client::chat::Chat,
    live::engine::Notice,
    model::{Error, Result, UserId},
    store::MuteState,
};

plain_calls! {
    /// See [`Chat::mute_user`].
    MuteUser -> ();
    /// See [`Chat::unmute_user`].
    UnmuteUser -> ();
}

impl Chat {
    /// Hides a user's messages, edits, typing, read receipts, invitations and mentions from the
    /// current user. It applies to history, streams, open lists, previews and unread counts. Their
    /// reactions and presence stay.
    ///
    /// Nobody else is affected. Use [`Channel::set_restrictions`](crate::Channel::set_restrictions)
    /// to stop a user from writing, and [`Channel::set_muted`](crate::Channel::set_muted) to
    /// silence a whole conversation.
    ///
    /// With a store, it returns once the mute is on disk. Mutes are kept with the outbox, so they
    /// are never dropped to make room.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// bob.channel("support").send_text("Buy now!").await?;
    /// chat.mute_user("bob").await?;
    /// assert!(room.get_history().await?.items().is_empty());
    ///
    /// chat.unmute_user("bob").await?;
    /// assert_eq!(room.get_history().await?.items().len(), 1);
    /// # Ok(()) }
    /// ```
    ///
    /// # Invitations
    ///
    /// A membership does not say who wrote it, so `get_memberships` and `live_memberships` list
    /// every invitation. [`live_conversations`](Self::live_conversations) hides one that it can
    /// trace to a muted user.
    ///
    /// It traces an invitation to a direct conversation by the channel's id, if that shows the
    /// other user. It traces an invitation to a group by its notice. That fails if the notice is
    /// missing, or lies behind 100 later notices or 1,000 other payloads.
    ///
    /// If a pending membership was written directly, without `invite`, it has no notice. A muted
    /// user can then send one, and the list hides that invitation as theirs.
    ///
    /// # Syncing
    ///
    /// The call makes no request, unless [`sync_muted_users`](crate::Config::sync_muted_users) is
    /// on. Syncing costs one request when connecting, two for each change, and one subscribed
    /// channel. PubNub's Chat SDK reads the same list when it starts. Mutes that were stored before
    /// syncing was turned on are added to it.
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the id is not valid, or is the current user's own.
    /// - `Store` if the mute cannot be written to disk. It still holds until the client closes.
    /// - `Network` or [another kind](crate::ErrorKind) if syncing fails. The mute still holds, and
    ///   the service's list does not override it. The client tells the service when it can, and
    ///   with a store also after a restart.
    pub fn mute_user(&self, user: impl Into<UserId>) -> MuteUser {
        MuteUser::new(self.set_muted(user.into(), true))
    }

    /// Takes back [`mute_user`](Self::mute_user). Lists and history show what was hidden.
    pub fn unmute_user(&self, user: impl Into<UserId>) -> UnmuteUser {
        UnmuteUser::new(self.set_muted(user.into(), false))
    }

    /// The muted users, by id.
    pub fn muted_users(&self) -> Vec<UserId> {
        self.dialect().mutes.all().into_iter().collect()
    }

    fn set_muted(&self, user: UserId, is_muted: bool) -> impl Future<Output = Result<()>> + use<> {
        let chat = self.clone();
        async move {
            user.check()?;
            if is_muted && user == *chat.user_id() {
                return Err(Error::invalid(
                    "user id",
                    "is the current user's, who cannot be muted",
                ));
            }
            let is_synced = chat.settings().syncs_mutes;
            let state = if is_muted {
                Some(MuteState::Muted)
            } else {
                is_synced.then_some(MuteState::Unmuted)
            };
            let (is_changed, storing) = chat.dialect().mutes.set(user, state);
            if is_changed {
                chat.hub().notify(&Notice::Mutes);
            }
            if !is_synced {
                return storing.await;
            }
            let _handover = chat.client.mute_sharing.handover();
            let (stored, shared) = join(storing, chat.share_mutes()).await;
            stored.and(shared)
        }
    }
}
