//! Typing indicators.

use std::mem;

use crate::{
    awaitable::plain_calls,
    chat::{client::turns::Subject, entities::channel::Channel},
    conventions::typing_payload,
    live::followers::typists::Typists,
    model::{Error, ErrorKind, Result, UserId},
    stream::{States, Updates, mailbox},
};

plain_calls! {
    /// See [`Channel::start_typing`] and [`Channel::stop_typing`].
    SignalTyping -> ();
    /// See [`Channel::on_typing_changed`].
    OnTypingChanged -> Updates<Vec<UserId>>;
}

impl Channel {
    /// Says that the current user is typing, for the next
    /// [`typing_timeout`](crate::Config::typing_timeout).
    ///
    /// Call it on every keystroke. It sends a signal only when the last one is about to run out. If
    /// you use a [`Draft`](crate::Draft), that calls it for you.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut typing = bob.channel("support").on_typing_changed().await?;
    /// room.start_typing().await?;
    /// assert_eq!(typing.next().await.unwrap(), ["alice"]);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if this snapshot's kind is `public`, or if the client has no publish key.
    /// - `AccessDenied` without the `write` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn start_typing(&self) -> SignalTyping {
        self.signal_typing(true)
    }

    /// Says that the current user has stopped typing, unless that has timed out already.
    pub fn stop_typing(&self) -> SignalTyping {
        self.signal_typing(false)
    }

    /// Yields the other users who are typing, whenever that changes. A user's message ends their
    /// typing.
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
    ///
    /// # Errors
    ///
    /// - `InvalidInput` on a public channel.
    /// - `AccessDenied` without the `read` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn on_typing_changed(&self) -> OnTypingChanged {
        let channel = self.clone();
        OnTypingChanged::new(async move {
            channel.check_typing()?;
            let chat = &channel.chat;
            let (sender, receiver) = mailbox(States::new(1));
            let now = chat.messaging().time().await?;
            let typists = Typists::new(
                channel.id().clone(),
                chat.user_id().clone(),
                now,
                chat.client.settings.typing_timeout,
                sender,
            );
            let (mutes, mut shown) = (chat.dialect().mutes.clone(), Vec::new());
            Ok(Updates::new(receiver, chat.hub().open(typists).await?, move |(_, typing)| {
                let mut typing: Vec<UserId> = typing?;
                typing.retain(|user| !mutes.contains(Some(user)));
                (mem::replace(&mut shown, typing.clone()) != typing).then_some(typing)
            }))
        })
    }

    pub(crate) fn signal_typing(&self, typing: bool) -> SignalTyping {
        let channel = self.clone();
        SignalTyping::new(async move {
            channel.check_typing()?;
            let (client, id) = (&channel.chat.client, channel.id());
            let _turn = channel.chat.turn_at(Subject::Typing(id.clone())).await;
            if client.typing.change(id, typing, client.settings.typing_timeout)
                && let Err(error) = client.messaging.signal(id, &typing_payload(typing)).await
            {
                // The next keystroke tries again.
                client.typing.change(id, false, client.settings.typing_timeout);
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
        self.id().check_not_presence()
    }
}
