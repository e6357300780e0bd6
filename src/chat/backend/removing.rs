//! Taking a channel away from users.

use std::{slice, time::Duration};

use super::{
    Backend,
    access::{Role, check_conversation},
};
use crate::{
    chat::ledger::{
        self,
        admissions::{self, State},
        devices, try_all,
    },
    conventions::{is_internal_channel, names_its_users},
    host,
    model::{ChannelId, Error, Result, UserId},
};

/// A revoked token can work for a minute.
const LAST_USE_OF_A_TOKEN: Duration = Duration::from_secs(65);

impl Backend {
    pub(super) async fn remove(&self, channel: &ChannelId, users: &[UserId]) -> Result<()> {
        self.check_settings()?;
        check_conversation(channel)?;
        users.iter().try_for_each(UserId::check_writable)?;
        self.shut_out(channel, users).await?;
        // Without its record, a pattern or the id's own proof would let them in again.
        if !self.terms.is_open(channel.as_str()) && !names_its_users(channel) {
            admissions::forget(&self.admin, channel, users).await?;
        }
        Ok(())
    }

    /// The records stay, so that a repeat knows whose tokens to look for.
    pub(super) async fn shut_out(&self, channel: &ChannelId, users: &[UserId]) -> Result<()> {
        let admin = &self.admin;
        admissions::set(admin, channel, users, State::Removed).await?;
        let withdrawn =
            try_all(users.iter().map(|user| ledger::withdraw(admin, user, Some(channel)))).await;
        let later = self.clone().remove_again(channel.clone(), users.to_vec());
        admin.client.transport.runtime().spawn(later);
        withdrawn.and(self.end_memberships(channel, users).await)
    }

    async fn end_memberships(&self, channel: &ChannelId, users: &[UserId]) -> Result<()> {
        self.admin.channel(channel).remove_members(users).await?;
        try_all(users.iter().map(|user| self.unfollow_threads(user, channel))).await
    }

    /// Undoes what they have written back with the last of their tokens.
    async fn remove_again(self, channel: ChannelId, users: Vec<UserId>) {
        host::sleep(LAST_USE_OF_A_TOKEN).await;
        if let Err(error) =
            try_all(users.iter().map(|user| self.clear_if_outside(&channel, user))).await
        {
            tracing::warn!(error = %error.for_log(), "a removal was not checked again");
        }
    }

    async fn clear_if_outside(&self, channel: &ChannelId, user: &UserId) -> Result<()> {
        let mut access = self.access_to(user, slice::from_ref(channel)).await?;
        if access.role(channel) != Role::Outsider {
            return Ok(());
        }
        devices::stop_pushes(&self.admin, user, channel).await?;
        // They can have been added again and then banned, which leaves the membership.
        access.restricted.clear();
        if access.role(channel) != Role::Outsider {
            return Ok(());
        }
        self.end_memberships(channel, slice::from_ref(user)).await
    }

    pub(super) async fn leave(&self, user: &UserId, channel: &ChannelId) -> Result<()> {
        channel.check_writable()?;
        let (admin, users) = (&self.admin, slice::from_ref(user));
        let access = self.access_to(user, slice::from_ref(channel)).await?;
        // A restriction is a membership too, of an internal channel.
        if is_internal_channel(channel.as_str()) && access.role(channel) == Role::Outsider {
            return Err(Error::invalid("channel id", format!("{channel:?} cannot be left")));
        }
        let was_interrupted = access.removed.contains(channel) && !self.covers(user, channel);
        if (access.admitted.contains(channel) || was_interrupted) && !names_its_users(channel) {
            // The user can drop the request at any step, so a record stays while they hold a token.
            admissions::set(admin, channel, users, State::Removed).await?;
            // Leaving must work on a keyset that does not allow revoking.
            match ledger::withdraw(admin, user, Some(channel)).await {
                Ok(()) => admissions::forget(admin, channel, users).await?,
                Err(error) => {
                    tracing::warn!(error = %error.for_log(), "a user has left and kept their token");
                }
            }
        }
        self.end_memberships(channel, users).await
    }

    pub(super) async fn restrict(
        &self,
        channel: &ChannelId,
        user: &UserId,
        (ban, mute): (bool, bool),
        reason: Option<String>,
    ) -> Result<()> {
        check_conversation(channel)?;
        let restriction = self.admin.channel(channel).set_restrictions(user).ban(ban).mute(mute);
        match reason {
            Some(reason) => restriction.reason(reason).await.map(drop),
            None => restriction.await.map(drop),
        }
    }
}
