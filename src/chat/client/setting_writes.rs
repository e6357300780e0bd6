//! Writes the user's settings for their conversations.

use std::slice;

use super::{chat::Chat, turns::Turn};
use crate::{
    conventions::settings::{setting_custom, setting_row_id, settings_owner},
    live::engine::OwnWrite,
    model::{ChannelId, Result, Setting, Switch},
    rest::objects::Query,
};

impl Chat {
    /// Brings about that `setting` is on or off. It builds on no stored state, so it is safe to
    /// repeat and cannot undo another setting.
    pub(crate) async fn apply_setting(&self, setting: &Setting, is_on: bool) -> Result<()> {
        setting.channel.check()?;
        let _turn = self.turn_at_setting(setting).await;
        self.write_setting(setting, is_on).await?;
        if setting.switch == Switch::Muted {
            self.align_own_pushes().await?;
        }
        Ok(())
    }

    /// It makes no request unless this client knows of a mark.
    pub(crate) async fn end_unread_mark(&self, channel: &ChannelId) -> Result<()> {
        let mark = Setting::new(channel, Switch::MarkedUnread);
        let _turn = self.turn_at_setting(&mark).await;
        if !self.client.known_settings.is_on(&mark) {
            return Ok(());
        }
        unless_refused("a mark was not ended", self.write_setting(&mark, false).await)
    }

    async fn turn_at_setting(&self, setting: &Setting) -> Turn<'_> {
        let me = self.user_id();
        self.turn_at_rows(&settings_owner(me), &[setting_row_id(me, setting)]).await
    }

    async fn write_setting(&self, setting: &Setting, is_on: bool) -> Result<()> {
        let (owner, id) = (settings_owner(self.user_id()), setting_row_id(self.user_id(), setting));
        let since = if is_on {
            let rows = self.put_private_rows(&owner, [(id, setting_custom(setting)?)]).await?;
            // If the answer lacks the row, another device has switched it off already.
            rows.first().map(|row| row.record.stamp().timetoken())
        } else {
            let started = self.hub().begin_write();
            self.objects().manage(&owner, &[], slice::from_ref(&id), &Query::least()).await?;
            self.hub().wrote(started, [OwnWrite::Membership(owner, id, None)]);
            None
        };
        // The service has it, so a store that cannot be written is no failure of the call.
        let _ = self.client.known_settings.put([(setting.clone(), since)]).await;
        Ok(())
    }
}

/// For a step beside the one that the caller asked for. An app's own tokens need not allow it, so
/// only a failure that may pass counts.
pub(crate) fn unless_refused(what: &str, outcome: Result<()>) -> Result<()> {
    match outcome {
        Err(error) if !error.is_transient() => {
            tracing::debug!(error = %error.for_log(), "{what}");
            Ok(())
        }
        outcome => outcome,
    }
}
