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
    /// Hides a user's messages, typing, receipts, invitations and mentions from this client: in
    /// history, streams, open lists, previews and unread counts. Their reactions and presence stay.
    ///
    /// With a store, it returns once the mute is on disk. It takes no request, or two with
    /// [`sync_muted_users`](crate::Config::sync_muted_users). If the disk or a request fails, the
    /// user is muted here all the same, and the client goes on trying to tell the service.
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
