//! Starring, archiving, muting and marking a conversation.

use crate::{
    awaitable::awaitable,
    chat::{
        client::{chat::Chat, turns::Subject},
        entities::channel::Channel,
        messages::queued_changes::Enqueue,
    },
    model::{Intent, Result, SendOptions, Setting, Switch},
};

impl Channel {
    /// Stars the conversation for the current user, or removes the star. A starred row comes first
    /// in their [list](Chat::live_conversations), unless you give that an order of your own.
    ///
    /// [`ChangeSetting`] describes what all settings have in common.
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
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the user's id has over 79 characters.
    /// - `AccessDenied` if the token does not cover the user's settings.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn set_starred(&self, is_starred: bool) -> ChangeSetting {
        self.change_setting(Switch::Starred, is_starred)
    }

    /// Leaves the conversation out of the current user's list, or brings it back. A new message
    /// does not bring it back. [`with_archived`](crate::builders::LiveConversations::with_archived)
    /// lists it all the same.
    ///
    /// The user stays a member, unlike after [`leave`](Self::leave).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.join().await?;
    /// let mut list = chat.live_conversations().await?;
    /// room.set_archived(true).await?;
    /// while list.try_recv().is_some() {}
    /// assert!(list.items().is_empty());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as [`set_starred`](Self::set_starred) does.
    pub fn set_archived(&self, is_archived: bool) -> ChangeSetting {
        self.change_setting(Switch::Archived, is_archived)
    }

    /// Mutes the conversation for the current user, or unmutes it. It keeps its unread count, but
    /// it and its threads stay out of `total_unread()` and send no pushes to any of the user's
    /// devices.
    ///
    /// Its messages still show. Use [`Chat::mute_user`] to hide one user's messages, and
    /// [`set_restrictions`](Self::set_restrictions) to stop a user from writing.
    ///
    /// Besides writing the setting, it takes one request to a back end. Without one, it takes up to
    /// two reads, and three requests for each device.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.join().await?;
    /// room.set_muted(true).await?;
    /// bob.channel("support").send_text("Hello").await?;
    ///
    /// let list = chat.live_conversations().await?;
    /// assert_eq!((list.items()[0].unread_count(), list.total_unread()), (1, 0));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as [`set_starred`](Self::set_starred) does. After a failure, repeat the call, since
    /// the setting may be stored while the pushes are unchanged.
    pub fn set_muted(&self, is_muted: bool) -> ChangeSetting {
        self.change_setting(Switch::Muted, is_muted)
    }

    /// Marks the conversation's row until the user [next
    /// reads](crate::Membership::set_last_read_message) it. The read position and the unread count
    /// stay as they are.
    ///
    /// A client hears of other devices' marks while it has the list of conversations or of threads
    /// open. A client that has not heard of a mark, such as an official SDK, ends it by reading a
    /// message that is newer than the mark.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.join().await?;
    /// room.mark_unread().await?;
    /// assert!(chat.live_conversations().await?.items()[0].is_marked_unread());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as [`set_starred`](Self::set_starred) does.
    pub fn mark_unread(&self) -> ChangeSetting {
        self.change_setting(Switch::MarkedUnread, true)
    }

    fn change_setting(&self, switch: Switch, is_on: bool) -> ChangeSetting {
        ChangeSetting { chat: self.chat.clone(), setting: Setting::new(self.id(), switch), is_on }
    }
}

/// See [`Channel::set_starred`], [`Channel::set_archived`], [`Channel::set_muted`] and
/// [`Channel::mark_unread`].
///
/// A change takes one request, and is safe to repeat. It is in this client's lists when the call
/// returns. Two devices that change different settings at the same moment keep both. With a store,
/// the settings are kept with the outbox, so an offline start has them.
///
/// # Where settings are stored
///
/// Each setting that is on is a membership of the user object `PN_PRV.{user}.mute1`, in a channel
/// whose id starts with `PUBNUB_INTERNAL_SETTING_`. Listing those memberships takes a permission
/// that only the user's own token has. Tokens from `chat_member` and from a
/// [`Backend`](crate::Backend) cover the settings. Under a token that does not, these calls fail
/// and the list opens without the settings.
///
/// On a keyset with referential integrity, those channels must exist, with the kind `pn.prv`.
/// Whoever may list all channels can then work out that a user has once used a setting on a
/// conversation, but not whether it is on.
///
/// PubNub may also let a token write any user's memberships, as the local server does. Such a write
/// changes no setting, but its answer shows the settings to a modified app.
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct ChangeSetting {
    chat: Chat,
    setting: Setting,
    is_on: bool,
}

impl ChangeSetting {
    /// Puts it in the outbox, and returns once it is recorded. See [`QueuedChange`](crate::QueuedChange).
    pub fn queue(self) -> Enqueue {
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
