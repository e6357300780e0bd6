//! Starring, archiving, muting and marking a conversation.

use crate::{
    awaitable::awaitable,
    chat::{
        client::{chat::Chat, turns::Subject},
        entities::channel::Channel,
        messages::queued_changes::QueueChange,
    },
    model::{Intent, Result, SendOptions, Setting, Switch},
};

impl Channel {
    /// Puts it first in the current user's [list](Chat::live_conversations), or ends that.
    ///
    /// Like the other settings, it takes one request, reaches the user's other devices, and is
    /// hidden from other members.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.join().await?;
    /// room.set_starred(true).await?;
    /// room.set_archived(true).await?;
    ///
    /// assert!(chat.live_conversations().await?.items().is_empty());
    /// assert!(chat.live_conversations().with_archived().await?.items()[0].is_starred());
    /// # Ok(()) }
    /// ```
    pub fn set_starred(&self, is_starred: bool) -> ChangeSetting {
        self.change_setting(Switch::Starred, is_starred)
    }

    /// Leaves it out of the current user's list, or brings it back. A new message does not.
    pub fn set_archived(&self, is_archived: bool) -> ChangeSetting {
        self.change_setting(Switch::Archived, is_archived)
    }

    /// Keeps it and its threads out of `total_unread()` and stops their pushes to all of the current
    /// user's devices, or ends that. After a failure, repeat the call.
    ///
    /// Besides the write, it takes one request to a back end, or else up to two reads and three
    /// requests for each device.
    pub fn set_muted(&self, is_muted: bool) -> ChangeSetting {
        self.change_setting(Switch::Muted, is_muted)
    }

    /// Marks its row until the user [next reads](crate::Membership::set_last_read_message) it. The
    /// read position and the unread count stay as they are.
    pub fn mark_unread(&self) -> ChangeSetting {
        self.change_setting(Switch::MarkedUnread, true)
    }

    fn change_setting(&self, switch: Switch, is_on: bool) -> ChangeSetting {
        ChangeSetting { chat: self.chat.clone(), setting: Setting::new(self.id(), switch), is_on }
    }
}

/// See [`Channel::set_starred`], [`Channel::set_archived`], [`Channel::set_muted`] and
/// [`Channel::mark_unread`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct ChangeSetting {
    chat: Chat,
    setting: Setting,
    is_on: bool,
}

impl ChangeSetting {
    /// Puts it in the outbox, and returns once it is recorded. See [`QueuedChange`](crate::QueuedChange).
    pub fn queue(self) -> QueueChange {
        let as_it_is = self.intent(self.chat.client.known_settings.is_on(&self.setting));
        // A mark that is on may have ended by reading, and is renewed by setting it again.
        let undone_by = Some(as_it_is).filter(|intent| !intent.is_unread_mark());
        self.chat.queue_change(
            &self.setting.channel,
            Ok(SendOptions::of_change(self.intent(self.is_on), undone_by)),
        )
    }

    fn intent(&self, is_on: bool) -> Intent {
        Intent::Set { switch: self.setting.switch, is_on }
    }

    async fn run(self) -> Result<()> {
        let Self { chat, setting, is_on } = &self;
        let _turn = chat.turn_at(Subject::Settings(setting.channel.clone())).await;
        let is_outdated = |queued: &Intent| queued.has_subject_of(&self.intent(*is_on));
        chat.client
            .outbox
            .overriding(&setting.channel, is_outdated, chat.apply_setting(setting, *is_on))
            .await
    }
}

awaitable!(ChangeSetting -> ());
