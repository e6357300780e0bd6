//! A list of messages that follows the service.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::message::Message;
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::entities::channel::Channel,
    live::followers::timeline::Timeline,
    model::{Error, Result},
    stream::{Arrangement, Changes, LiveList, list_arrangement_setters, mailbox},
};

impl Channel {
    /// Loads the latest text messages, then follows new ones, edits, deletions and reactions.
    ///
    /// The default order is oldest first. Deleted messages stay, with `is_deleted()` set. It needs
    /// history to be on for the keyset.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.send_text("one").await?;
    /// room.send_text("two").await?;
    /// let mut timeline = room.live_messages().limit(1).await?;
    /// assert_eq!(timeline.items()[0].text(), "two");
    ///
    /// let may_be_more = timeline.load_older(25).await?;
    /// timeline.next().await;
    /// assert_eq!((timeline.items()[0].text(), may_be_more), ("one", false));
    /// # Ok(()) }
    /// ```
    pub fn live_messages(&self) -> LiveMessages {
        let arrangement = Arrangement::new(|a: &Message, b| a.timetoken().cmp(&b.timetoken()));
        LiveMessages { channel: self.clone(), limit: 25, capacity: 1000, arrangement }
    }
}

/// See [`Channel::live_messages`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct LiveMessages {
    channel: Channel,
    limit: usize,
    capacity: usize,
    arrangement: Arrangement<Message>,
}

impl LiveMessages {
    list_arrangement_setters!(Message);

    /// How many messages to load at first, counting payloads that are not text. Default: 25.
    pub fn limit(self, messages: usize) -> Self {
        Self { limit: messages, ..self }
    }

    /// How many messages the list holds before it drops its oldest. Loading older ones raises it
    /// by as many. Default: 1,000.
    pub fn capacity(self, messages: usize) -> Self {
        Self { capacity: messages, ..self }
    }

    async fn run(self) -> Result<LiveList<Message>> {
        let Self { channel, limit, capacity, arrangement } = self;
        channel.id().check()?;
        check_count("limit", limit)?;
        let (sender, receiver) = mailbox(Changes::new());
        let timeline = Timeline::new(channel.id().clone(), limit, capacity, sender);
        let following = Arc::new(channel.chat.hub().open(timeline).await?);
        let mut list = LiveList::new(receiver, following.clone(), arrangement, move |post| {
            Message::if_text(&channel.chat, channel.id(), post)
        });
        list.extend = Some(Box::new(move |count| {
            let following = following.clone();
            Box::pin(async move {
                let (reply, replied) = oneshot::channel();
                following.with(|timeline: &mut Timeline, _| timeline.load_older(count, reply))?;
                replied.await.map_err(|_| Error::closed())?
            })
        }));
        Ok(list)
    }
}

awaitable!(LiveMessages -> LiveList<Message>);

plain_calls! {
    /// See [`LiveList::load_older`].
    LoadOlder -> bool;
}

impl LiveList<Message> {
    /// Loads up to `count` messages from before the oldest, and says whether there may be more.
    ///
    /// They arrive as diffs, like any other change. The call does not borrow the list, so it can
    /// be spawned.
    pub fn load_older(&self, count: usize) -> LoadOlder {
        let loading = self.extend.as_ref().map(|extend| extend(count));
        LoadOlder::new(async move {
            check_count("count", count)?;
            loading.ok_or_else(Error::closed)?.await
        })
    }
}

fn check_count(field: &str, count: usize) -> Result<()> {
    if count == 0 { Err(Error::invalid(field, "must be at least 1")) } else { Ok(()) }
}
