//! Reading past messages.

use super::message::Message;
use crate::{
    awaitable::awaitable,
    chat::{
        client::{chat::Chat, feeds::ReadPost},
        entities::{channel::Channel, directory::Find},
    },
    live::followers::timeline::Way,
    model::{ChannelId, Post, Repeats, Result, Timetoken, check_page_size},
    rest::messaging::{Onwards, Span, Stretch},
    stream::Paged,
};

/// One page of a channel's past.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct History<T = Message> {
    items: Vec<T>,
    older: Option<Timetoken>,
    newer: Option<Timetoken>,
}

impl<T> History<T> {
    /// Its items, oldest first. A page is short without being the last if it had to pass over 1,000
    /// payloads of other kinds or by muted users, or held a repeat.
    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// Its items, owned.
    pub fn into_items(self) -> Vec<T> {
        self.items
    }

    /// What to pass to [`before`](GetHistory::before) for the next page back, unless this one
    /// reached the start.
    pub fn older(&self) -> Option<Timetoken> {
        self.older
    }

    /// What to pass to [`after`](GetHistory::after) for the next page
    /// [forwards](GetHistory::from_oldest), unless this one reached the newest.
    pub fn newer(&self) -> Option<Timetoken> {
        self.newer
    }
}

impl<T> IntoIterator for History<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.items.into_iter()
    }
}

impl Channel {
    /// Reads one page of the latest messages, oldest first, with their edits, reactions and
    /// deletions applied.
    ///
    /// Use this to read the past once, as for an export. Use [`live_timeline`](Self::live_timeline)
    /// for a screen that stays up to date, and [`on_message_received`](Self::on_message_received)
    /// to react to each new message.
    ///
    /// Any payload with a `text` is a message, apart from the chat's own events. Other payloads and
    /// muted users' messages do not use up the page. If the page's messages have more edits and
    /// reactions than one answer can hold, only the channel's newest 1,000 of those are applied.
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
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the limit is not from 1 to 100.
    /// - `AccessDenied` without the `read` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn get_history(&self) -> GetHistory {
        let span = Span { wanted: Post::is_message, ..Span::full(self.id().clone(), 25) };
        GetHistory { chat: self.chat.clone(), span, read: Message::if_text, way: Way::Older }
    }

    /// Reads the message with this timetoken. Gives `None` if history has no such message.
    /// [`Message::on_updated`] follows its later states.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Hello").await?;
    /// let found = room.get_message(message.timetoken()).await?;
    /// assert_eq!(found.unwrap().text(), "Hello");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `read` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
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
        let span = Span::only(channel.clone(), timetoken);
        Ok(GetHistory { chat: self.clone(), span, read: Message::if_text, way: Way::Older }
            .run()
            .await?
            .items
            .pop())
    }

    /// The past of a stream of events. Those have no actions, and so come 100 to a request.
    pub(crate) fn event_history<T>(
        &self,
        channel: ChannelId,
        wanted: fn(&Post) -> bool,
        read: ReadPost<T>,
    ) -> GetHistory<T> {
        GetHistory {
            chat: self.clone(),
            span: Span { wanted, ..Span::plain(channel, 25) },
            read,
            way: Way::Older,
        }
    }
}

/// See [`Channel::get_history`]. Await it for one page, or call [`stream`](Self::stream) for all.
#[must_use = "does nothing until awaited"]
#[derive(Debug, Clone)]
pub struct GetHistory<T = Message> {
    chat: Chat,
    span: Span,
    read: ReadPost<T>,
    way: Way,
}

impl<T: Send + 'static> GetHistory<T> {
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

    /// Gives the oldest messages in range instead of the newest, at one more request for each page.
    pub fn from_oldest(self) -> Self {
        Self { way: Way::Newer, ..self }
    }

    /// Every message in range, fetched a page at a time as it is read. The newest comes first,
    /// unless you ask for [`from_oldest`](Self::from_oldest).
    pub fn stream(mut self) -> Paged<T> {
        // The copies of a repeated send can lie on two pages.
        let mut repeats = Repeats::default();
        Paged::new(async_stream::try_stream! {
            loop {
                let History { mut items, older, newer } = self.page(&mut repeats).await?;
                if self.way == Way::Older {
                    items.reverse();
                }
                for item in items {
                    yield item;
                }
                self = match (older, newer) {
                    (Some(older), _) => self.before(older),
                    (_, Some(newer)) => self.after(newer),
                    (None, None) => break,
                };
            }
        })
    }

    async fn run(self) -> Result<History<T>> {
        self.page(&mut Repeats::default()).await
    }

    async fn page(&self, repeats: &mut Repeats) -> Result<History<T>> {
        let Self { chat, span, read, way } = self;
        check_page_size(span.count)?;
        let span = &Span { muted: chat.dialect().mutes.all(), ..span.clone() };
        let (mut posts, older, newer) = if *way == Way::Older {
            let Stretch { posts, cut_at } = chat.messaging().history(span).await?;
            (posts, cut_at, None)
        } else {
            let Onwards { posts, end } = chat.messaging().history_onwards(span).await?;
            (posts, None, end.map(Timetoken::previous))
        };
        posts.retain(|post| span.counts(post) && repeats.admits(post));
        let items = posts.into_iter().filter_map(|post| read(chat, &span.channel, post));
        Ok(History { items: items.collect(), older, newer })
    }
}

awaitable!(GetHistory<T> -> History<T>);
