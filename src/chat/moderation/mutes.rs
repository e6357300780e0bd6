//! The personal mute list.

use std::collections::BTreeSet;

use crate::{
    awaitable::plain_calls,
    chat::{
        client::chat::Chat,
        conventions::{
            INTERNAL,
            moderation::{MUTED, mute_list_id, read_mute_list},
        },
    },
    live::engine::follower::Notice,
    model::{Error, Field, Owner, Patch, Record, Result, UserId},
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
    /// It takes no request, or two with [`sync_muted_users`](crate::Config::sync_muted_users). If
    /// those fail, the user is muted here all the same, and the call can be repeated.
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
            let change = |users: &mut BTreeSet<UserId>| {
                users.remove(&user);
                users.extend(is_muted.then(|| user.clone()));
            };
            if chat.dialect().mutes.change(change) {
                chat.hub().notify(&Notice::Mutes);
            }
            if chat.settings().syncs_mutes {
                let list = Owner::User(mute_list_id(chat.user_id()));
                chat.rewrite_object(&list, None, |stored| Ok(changed_list(stored, change))).await?;
            }
            Ok(())
        }
    }
}

/// It builds on the stored list, so that another device's change is kept.
fn changed_list(stored: Option<&Record>, change: impl FnOnce(&mut BTreeSet<UserId>)) -> Patch {
    let stored = stored.cloned().unwrap_or_default();
    let mut users = read_mute_list(&stored);
    change(&mut users);
    let ids: Vec<_> = users.iter().map(UserId::as_str).collect();
    let mut patch = Patch::default();
    patch.set_text(Field::Kind, Some(INTERNAL.into()));
    patch.set_custom(stored.custom.with(MUTED, Some(ids.join(",").into())));
    patch
}
