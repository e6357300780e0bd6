//! The settings of the chat conventions. Apps that share a keyset should agree on most of them.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use smol_str::SmolStr;

use super::{Config, check_duration};
use crate::model::{ApnsEnvironment, ChannelId, Error, Result, UserId};

const MAX_ACTION_NAME_CHARS: usize = 15;
/// What a reader accepts.
const LARGEST_MESSAGE_LIMIT: usize = 256 << 10;
/// What the outbox holds.
const LARGEST_FILE_LIMIT: usize = 100 << 20;

pub(crate) type WritePayload = Arc<dyn Fn(&ChannelId, Value) -> Value + Send + Sync>;
pub(crate) type ReadPayload = Arc<dyn Fn(&ChannelId, &Value) -> Option<Value> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct ChatSettings {
    pub(crate) typing_timeout: Duration,
    pub(crate) trusted_editors: Option<Vec<UserId>>,
    pub(crate) actions: ActionNames,
    pub(crate) converters: Option<(WritePayload, ReadPayload)>,
    /// By channel kind, like the next.
    pub(crate) read_receipts: BTreeMap<String, bool>,
    pub(crate) send_gaps: BTreeMap<String, Duration>,
    pub(crate) send_gap_factor: u32,
    pub(crate) activity_interval: Option<Duration>,
    pub(crate) syncs_mutes: bool,
    pub(crate) max_message_size: usize,
    pub(crate) max_file_size: usize,
    pub(crate) sends_pushes: bool,
    pub(crate) apns: Option<(String, ApnsEnvironment)>,
    pub(crate) cipher_key: Option<SecretString>,
}

#[derive(Debug, Clone)]
pub(crate) struct ActionNames {
    pub(crate) edited: SmolStr,
    pub(crate) deleted: SmolStr,
    pub(crate) reaction: SmolStr,
}

impl Default for ChatSettings {
    fn default() -> Self {
        Self {
            typing_timeout: Duration::from_secs(5),
            trusted_editors: None,
            actions: ActionNames {
                edited: "edited".into(),
                deleted: "deleted".into(),
                reaction: "reactions".into(),
            },
            converters: None,
            read_receipts: [("public".to_owned(), false)].into(),
            send_gaps: BTreeMap::new(),
            send_gap_factor: 2,
            activity_interval: None,
            syncs_mutes: false,
            max_message_size: 32 << 10,
            max_file_size: 5 << 20,
            sends_pushes: false,
            apns: None,
            cipher_key: None,
        }
    }
}

impl ChatSettings {
    pub(super) fn check(&self) -> Result<()> {
        check_duration("typing_timeout", self.typing_timeout, Duration::from_secs(1))?;
        self.send_gaps
            .values()
            .try_for_each(|gap| check_duration("rate_limit", *gap, Duration::ZERO))?;
        if let Some(interval) = self.activity_interval {
            check_duration("store_user_activity", interval, Duration::from_mins(1))?;
        }
        if self.cipher_key.as_ref().is_some_and(|key| key.expose_secret().is_empty()) {
            return Err(Error::invalid("cipher_key", "is empty"));
        }
        if self.send_gap_factor == 0 {
            return Err(Error::invalid("rate_limit_factor", "must be at least 1"));
        }
        for (setting, size, most) in [
            ("max_message_size", self.max_message_size, LARGEST_MESSAGE_LIMIT),
            ("max_file_size", self.max_file_size, LARGEST_FILE_LIMIT),
        ] {
            if !(1..=most).contains(&size) {
                return Err(Error::invalid(setting, format!("must be 1 to {most} bytes")));
            }
        }
        let ActionNames { edited, deleted, reaction } = &self.actions;
        for (setting, name, taken) in [
            ("edit_action_name", edited, &[][..]),
            ("delete_action_name", deleted, &[edited]),
            ("reaction_action_name", reaction, &[edited, deleted]),
        ] {
            if !(1..=MAX_ACTION_NAME_CHARS).contains(&name.chars().count()) || taken.contains(&name)
            {
                let problem = format!(
                    "must have 1 to {MAX_ACTION_NAME_CHARS} characters, and differ from the other two"
                );
                return Err(Error::invalid(setting, problem));
            }
        }
        Ok(())
    }
}

impl Config {
    /// How long a user counts as typing after saying so. Default: 5 s; at least 1 s.
    pub fn typing_timeout(mut self, timeout: Duration) -> Self {
        self.chat.typing_timeout = timeout;
        self
    }

    /// Heeds an edit or a deletion only if it is by the message's author or by one of these users.
    /// Default: anyone's is heeded, as in PubNub's Chat SDK.
    ///
    /// Name nobody, as in `trusted_editors::<&str>([])`, to trust authors alone. It changes what this
    /// client shows, not what the service accepts.
    pub fn trusted_editors<U: Into<UserId>>(mut self, users: impl IntoIterator<Item = U>) -> Self {
        self.chat.trusted_editors = Some(users.into_iter().map(Into::into).collect());
        self
    }

    /// The type of the message actions that edit. Default: `edited`.
    pub fn edit_action_name(mut self, name: impl Into<String>) -> Self {
        self.chat.actions.edited = name.into().into();
        self
    }

    /// The type of the message actions that delete. Default: `deleted`.
    pub fn delete_action_name(mut self, name: impl Into<String>) -> Self {
        self.chat.actions.deleted = name.into().into();
        self
    }

    /// The type of the message actions that react. Default: `reactions`.
    pub fn reaction_action_name(mut self, name: impl Into<String>) -> Self {
        self.chat.actions.reaction = name.into().into();
        self
    }

    /// Converts text messages to and from a payload of your own.
    ///
    /// `write` gets the standard payload, `{"type": "text", "text": …, "files": […]}`. `read` gets
    /// every payload, and gives the standard one for those that are text messages. Both run on the
    /// client's runtime, so they should be quick.
    pub fn custom_payloads(
        mut self,
        write: impl Fn(&ChannelId, Value) -> Value + Send + Sync + 'static,
        read: impl Fn(&ChannelId, &Value) -> Option<Value> + Send + Sync + 'static,
    ) -> Self {
        self.chat.converters = Some((Arc::new(write), Arc::new(read)));
        self
    }

    /// Whether reading a channel of this kind signals a receipt. Default: all but `public`.
    ///
    /// As in PubNub's Chat SDK, `unknown` stands for every kind but `direct`, `group` and `public`
    /// that has no setting of its own.
    pub fn read_receipts(mut self, channel_kind: impl Into<String>, on: bool) -> Self {
        self.chat.read_receipts.insert(channel_kind.into(), on);
        self
    }

    /// Spaces out the texts sent to each channel of this kind, named as for
    /// [`read_receipts`](Self::read_receipts). Default: no limit.
    /// Threads and forwards count as `unknown`.
    ///
    /// The first goes at once and the second `gap` later. Each further gap is longer by the
    /// [factor](Self::rate_limit_factor), up to a minute, until one ends with nothing waiting.
    pub fn rate_limit(mut self, channel_kind: impl Into<String>, gap: Duration) -> Self {
        self.chat.send_gaps.insert(channel_kind.into(), gap);
        self
    }

    /// How much longer each gap of the [`rate_limit`](Self::rate_limit) is than the last. Default: 2.
    pub fn rate_limit_factor(mut self, factor: u32) -> Self {
        self.chat.send_gap_factor = factor;
        self
    }

    /// Records in the user's custom data that they are active, at two requests each `interval`.
    /// Default: never. PubNub's Chat SDK uses 10 minutes, and the least is one.
    pub fn store_user_activity(mut self, interval: Duration) -> Self {
        self.chat.activity_interval = Some(interval);
        self
    }

    /// The keyset's limit on a message with its meta, and on an edit, in bytes. Default: 32 KiB; at
    /// most 256 KiB. Raise it only if PubNub has raised yours, and then in every client.
    pub fn max_message_size(mut self, bytes: usize) -> Self {
        self.chat.max_message_size = bytes;
        self
    }

    /// The keyset's limit on a file, in bytes. A larger one is neither sent nor downloaded.
    /// Default: 5 MiB; at most 100 MiB. Raise it only if PubNub has raised yours, and then in every
    /// client.
    pub fn max_file_size(mut self, bytes: usize) -> Self {
        self.chat.max_file_size = bytes;
        self
    }

    /// Adds a push notification to each text message and mention, for the devices that are
    /// [registered](crate::Chat::register_push_channels) on its channel. Default: off.
    ///
    /// [`Chat::get_pushed_message`](crate::Chat::get_pushed_message) finds the message of a tap.
    ///
    /// # What a push says
    ///
    /// Android shows "Bob in Lobby" as the title. Apple's devices show the channel as a subtitle. A
    /// reply has the name of the channel that its thread is in. A reply, a forward and a send
    /// through [`Chat::channel`](crate::Chat::channel) take one more request, to read that name.
    ///
    /// | Message | The push says | Under a cipher key it says |
    /// |---|---|---|
    /// | A text | Its first 512 bytes, with links as their labels | "New message" |
    /// | Only files | "File: cat.png", or "3 files" | "New message" |
    /// | Neither text nor files | "New message" | "New message" |
    /// | A forward | "Forwarded: " and one of the above | "New message" |
    /// | A reply in a thread | "Reply: " and one of the above | "New reply" |
    /// | A mention | The same as its message | "Mentioned you" |
    /// | A mention that an edit adds | "Mentioned you" | "Mentioned you" |
    ///
    /// A message with `store_in_history(false)` is pushed as usual, but a tap finds no message.
    /// Under a cipher key it is not pushed.
    ///
    /// # One notification for each message
    ///
    /// A push travels inside its message. Under a cipher key, or if the message leaves no room, it
    /// follows as a second publish that is not stored. That is tried until it goes out, and for a
    /// queued message with a store also after a restart.
    ///
    /// The pushes of one message share FCM's `android.notification.tag` and APNs' collapse id. So a
    /// mention or a repeated push replaces the notification that is showing, though the device may
    /// sound again. An app that draws its own notifications should use that tag too.
    pub fn send_pushes(mut self, on: bool) -> Self {
        self.chat.sends_pushes = on;
        self
    }

    /// Makes those reach Apple's devices too. The topic is the app's bundle id.
    pub fn apns_topic(mut self, topic: impl Into<String>, environment: ApnsEnvironment) -> Self {
        self.chat.apns = Some((topic.into(), environment));
        self
    }

    /// Encrypts messages, edits, quotes, events, files and the store with this key, as PubNub's
    /// SDKs do. Needs the feature `crypto`.
    ///
    /// Use a long random key, such as 32 bytes in hex, since it is hashed only once. The format
    /// hides contents, but [does not
    /// prove](crate::manual::encryption#what-the-format-does-not-protect) who wrote them or that
    /// they are unchanged. The client writes PubNub's format `ACRH`, and also reads both legacy
    /// formats. A client with no key shows the ciphertext as the text.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let key = "5f0c1d7be2a94386b1f7c03d9a6e48215f0c1d7be2a94386b1f7c03d9a6e4821";
    /// let alice = Chat::connect(server.config("alice").cipher_key(key)).await?;
    /// alice.channel("vault").send_text("The code is 1234").await?;
    ///
    /// let eve = Chat::connect(server.config("eve").cipher_key("another key")).await?;
    /// let history = eve.channel("vault").get_history().await?;
    /// assert_eq!(history.items()[0].encryption(), Encryption::Undecryptable);
    /// # Ok(()) }
    /// ```
    ///
    /// A store that was used without a key is encrypted or rebuilt when it first gets one. Mutes
    /// that were stored under another key do not apply, and are kept for when that key is used
    /// again. So is a saved draft, until another is saved for its channel.
    ///
    /// # Errors
    ///
    /// `connect` fails with [`InvalidInput`](crate::ErrorKind::InvalidInput) if the key is empty.
    /// It fails with [`Store`](crate::ErrorKind::Store) if the store has messages that were queued
    /// under another key, and leaves the store as it is.
    #[cfg(feature = "crypto")]
    pub fn cipher_key(mut self, key: impl Into<String>) -> Self {
        self.chat.cipher_key = Some(key.into().into());
        self
    }

    /// Keeps the list of [muted users](crate::Chat::mute_user) on the service, for all the user's
    /// devices. Default: off.
    pub fn sync_muted_users(mut self, on: bool) -> Self {
        self.chat.syncs_mutes = on;
        self
    }
}
