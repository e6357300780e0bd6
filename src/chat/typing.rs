//! Typing indicators.

use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::Mutex;

use super::{
    channel::Channel,
    conventions::{read_typing, typing_payload},
};
use crate::{
    awaitable::plain_calls,
    live::Typists,
    model::{ChannelId, Error, ErrorKind, Result, UserId},
    stream::{States, Updates, mailbox},
};

/// A signal is renewed this long before it would run out.
const RENEWAL_MARGIN: Duration = Duration::from_millis(500);

/// When this client last said that it is typing, for each channel where that still holds.
#[derive(Default)]
pub(super) struct OwnTyping(Mutex<HashMap<ChannelId, Instant>>);

impl OwnTyping {
    /// Records the new state, and returns whether others need to hear of it.
    fn change(&self, channel: &ChannelId, typing: bool, timeout: Duration) -> bool {
        let mut signalled = self.0.lock();
        signalled.retain(|_, at| at.elapsed() < timeout);
        if !typing {
            return signalled.remove(channel).is_some();
        }
        let due = signalled.get(channel).is_none_or(|at| at.elapsed() + RENEWAL_MARGIN >= timeout);
        signalled.extend(due.then(|| (channel.clone(), Instant::now())));
        due
    }
}

plain_calls! {
    /// See [`Channel::start_typing`] and [`Channel::stop_typing`].
    SignalTyping -> ();
    /// See [`Channel::on_typing_changed`].
    OnTypingChanged -> Updates<Vec<UserId>>;
}

impl Channel {
    /// Says that the current user is typing, for the next
    /// [`typing_timeout`](crate::Config::typing_timeout). Fails on a public channel.
    ///
    /// Call it on every keystroke: it sends a signal only when the last is about to run out.
    pub fn start_typing(&self) -> SignalTyping {
        self.signal_typing(true)
    }

    /// Says that the current user has stopped typing, unless that has timed out already.
    pub fn stop_typing(&self) -> SignalTyping {
        self.signal_typing(false)
    }

    /// The other users who are typing, whenever that changes. Fails on a public channel.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let alice = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = alice.create_channel("support").await?;
    /// # let bobs_room = bob.get_channel("support").await?.unwrap();
    /// let mut typing = room.on_typing_changed().await?;
    /// bobs_room.start_typing().await?;
    /// assert_eq!(typing.next().await.unwrap(), ["bob"]);
    /// bobs_room.stop_typing().await?;
    /// assert!(typing.next().await.unwrap().is_empty());
    /// # Ok(()) }
    /// ```
    pub fn on_typing_changed(&self) -> OnTypingChanged {
        let channel = self.clone();
        OnTypingChanged::new(async move {
            channel.check_typing()?;
            let chat = &channel.chat;
            let (sender, receiver) = mailbox(States::new(1));
            let now = chat.0.messaging.time().await?;
            let typists = Typists::new(
                channel.id().clone(),
                chat.user_id().clone(),
                now,
                chat.0.typing_timeout,
                read_typing,
                sender,
            );
            Ok(Updates::new(receiver, chat.0.hub.open(typists).await?, |(_, typing)| typing))
        })
    }

    fn signal_typing(&self, typing: bool) -> SignalTyping {
        let channel = self.clone();
        SignalTyping::new(async move {
            channel.check_typing()?;
            let (client, id) = (&channel.chat.0, channel.id());
            if client.typing.change(id, typing, client.typing_timeout)
                && let Err(error) = client.messaging.signal(id, &typing_payload(typing)).await
            {
                // The next keystroke tries again.
                client.typing.change(id, false, client.typing_timeout);
                return Err(error);
            }
            Ok(())
        })
    }

    fn check_typing(&self) -> Result<()> {
        if self.is_public() {
            return Err(Error::new(
                ErrorKind::InvalidInput,
                "Typing indicators are not supported in Public chats",
            ));
        }
        self.id().check()
    }
}
