//! Reading past messages.

use std::sync::Arc;

use super::message::Message;
use crate::{
    awaitable::awaitable,
    chat::{
        client::chat::Chat,
        conventions::is_message,
        entities::{channel::Channel, directory::Find},
    },
    live::followers::recent::Recent,
    messaging::{Span, Stretch},
    model::{ChannelId, Result, Timetoken, check_page_size, drop_repeats},
    stream::Paged,
};

/// One page of a channel's past.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct History {
    items: Vec<Message>,
    older: Option<Timetoken>,
}

impl History {
    /// The text messages, oldest first. A page is short without being the last only if it had to
    /// pass over 1,000 payloads of other kinds, or held a repeated send.
    pub fn items(&self) -> &[Message] {
        &self.items
    }

    /// The messages, owned.
    pub fn into_items(self) -> Vec<Message> {
        self.items
    }

    /// What to pass to [`before`](GetHistory::before) for the next page back, unless this one
    /// reached the start.
    pub fn older(&self) -> Option<Timetoken> {
        self.older
    }
}

impl Channel {
    /// The latest messages, with edits, reactions and deletions applied.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # for text in ["one", "two", "three"] { room.send_text(text).await?; }
    /// let latest = room.get_history().limit(2).await?;
    /// assert_eq!(latest.items()[0].text(), "two");
    ///
    /// let earlier = room.get_history().before(latest.older().unwrap()).await?;
    /// assert_eq!((earlier.items()[0].text(), earlier.older()), ("one", None));
    /// # Ok(()) }
    /// ```
    pub fn get_history(&self) -> GetHistory {
        let span = Span { wanted: is_message, ..Span::full(self.id().clone(), 25) };
        GetHistory { chat: self.chat.clone(), span }
    }

    /// The text message with this timetoken.
    pub fn get_message(&self, timetoken: impl Into<Timetoken>) -> Find<Message> {
        let (channel, timetoken) = (self.clone(), timetoken.into());
        Find::new(async move { channel.chat.find_message(channel.id(), timetoken).await })
    }
}

impl Chat {
    pub(crate) async fn find_message(
        &self,
        channel: &ChannelId,
        timetoken: Timetoken,
    ) -> Result<Option<Message>> {
        Ok(self.history_page(&Span::only(channel.clone(), timetoken)).await?.items.pop())
    }

    async fn history_page(&self, span: &Span) -> Result<History> {
        check_page_size(span.count)?;
        let Stretch { mut posts, cut_at: older } = self.messaging().history(span).await?;
        drop_repeats(&mut posts);
        let items = posts
            .into_iter()
            .filter_map(|post| Message::if_text(self, &span.channel, Arc::new(post)));
        Ok(History { items: items.collect(), older })
    }
}

/// See [`Channel::get_history`]. Await it for one page, or call [`stream`](Self::stream) for all.
#[must_use = "does nothing until awaited"]
#[derive(Debug, Clone)]
pub struct GetHistory {
    chat: Chat,
    span: Span,
}

impl GetHistory {
    /// The number of messages to a page, from 1 to 100. Up to 25 take one request. Default: 25.
    pub fn limit(mut self, messages: usize) -> Self {
        self.span.count = messages;
        self
    }

    /// Only messages older than this message or timetoken.
    pub fn before(mut self, timetoken: impl Into<Timetoken>) -> Self {
        self.span.before = Some(timetoken.into());
        self
    }

    /// Only messages newer than this message or timetoken.
    pub fn after(mut self, timetoken: impl Into<Timetoken>) -> Self {
        self.span.since = Some(timetoken.into().next());
        self
    }

    /// Every message in range, newest first, fetched a page at a time as it is read.
    pub fn stream(mut self) -> Paged<Message> {
        let mut sends = Recent::default();
        Paged::new(async_stream::try_stream! {
            loop {
                let History { items, older } = self.chat.history_page(&self.span).await?;
                for message in items.into_iter().rev() {
                    // The copies of a repeated send can lie on two pages.
                    if message.post.send_key.clone().is_none_or(|key| sends.insert(key, ())) {
                        yield message;
                    }
                }
                self.span.before = older;
                if older.is_none() {
                    break;
                }
            }
        })
    }

    async fn run(self) -> Result<History> {
        self.chat.history_page(&self.span).await
    }
}

awaitable!(GetHistory -> History);
