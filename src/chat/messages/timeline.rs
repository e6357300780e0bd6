//! A conversation as its user sees it: the messages, and then what is still to be sent.

use smol_str::SmolStr;

use super::{
    live::{LoadOlder, WindowSize, has_older, load_older, window_setters},
    message::Message,
    outgoing::Outgoing,
};
use crate::{
    awaitable::awaitable,
    chat::entities::channel::Channel,
    live::followers::timeline::Line,
    model::{Element, Result, SendState},
    stream::{Arrangement, LiveList, list_arrangement_setters},
};

/// One row of [`Channel::live_timeline`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TimelineItem {
    key: SmolStr,
    kind: Kind,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Kind {
    Message(Message),
    /// The state makes a change of it a change of the row.
    Outgoing(Outgoing, SendState),
}

impl TimelineItem {
    /// Identifies the row on its channel, and stays the same when a queued message is sent.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// The text, as edited. A [deleted](Message::is_deleted) message still has one, for the app to hide.
    pub fn text(&self) -> &str {
        match &self.kind {
            Kind::Message(message) => message.text(),
            Kind::Outgoing(outgoing, _) => outgoing.text(),
        }
    }

    /// That text split into plain runs and links.
    pub fn elements(&self) -> Vec<Element> {
        match &self.kind {
            Kind::Message(message) => message.elements(),
            Kind::Outgoing(outgoing, _) => outgoing.elements(),
        }
    }

    /// The message, once it is sent.
    pub fn message(&self) -> Option<&Message> {
        match &self.kind {
            Kind::Message(message) => Some(message),
            Kind::Outgoing(..) => None,
        }
    }

    /// The queued message, until it is sent. The row changes whenever its state does.
    pub fn outgoing(&self) -> Option<&Outgoing> {
        match &self.kind {
            Kind::Message(_) => None,
            Kind::Outgoing(outgoing, _) => Some(outgoing),
        }
    }

    fn place(&self) -> (bool, u64) {
        match &self.kind {
            Kind::Message(message) => (false, message.timetoken().as_u64()),
            Kind::Outgoing(outgoing, _) => (true, outgoing.send.sequence),
        }
    }
}

impl Channel {
    /// As [`live_messages`](Self::live_messages), followed by the channel's queued messages.
    ///
    /// A queued row turns into its message within one batch of diffs. If the service cannot be
    /// reached, the list opens as [stale](LiveList::is_stale) and fills later.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mut timeline = room.live_timeline().await?;
    /// room.queue_text("Hello").await?;
    /// timeline.next().await;
    /// let key = timeline.items()[0].key().to_owned();
    ///
    /// while timeline.items()[0].outgoing().is_some() {
    ///     timeline.next().await;
    /// }
    /// assert_eq!(timeline.get(key).and_then(TimelineItem::message).unwrap().text(), "Hello");
    /// # Ok(()) }
    /// ```
    pub fn live_timeline(&self) -> LiveTimeline {
        let arrangement = Arrangement::new(|a: &TimelineItem, b| a.place().cmp(&b.place()));
        LiveTimeline { channel: self.clone(), size: WindowSize::default(), arrangement }
    }
}

/// See [`Channel::live_timeline`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct LiveTimeline {
    channel: Channel,
    size: WindowSize,
    arrangement: Arrangement<TimelineItem>,
}

impl LiveTimeline {
    list_arrangement_setters!(TimelineItem);
    window_setters!();

    async fn run(self) -> Result<LiveList<TimelineItem>> {
        let Self { channel, size, arrangement } = self;
        let (chat, settings) = (channel.chat.clone(), channel.timeline_settings(size, true));
        let item = move |line| {
            Some(match line {
                Line::Sent(post) => TimelineItem {
                    key: post.row_key(),
                    kind: Kind::Message(Message::new(&channel.chat, channel.id(), post)),
                },
                Line::Unsent(send, state) => TimelineItem {
                    key: send.key.clone(),
                    kind: Kind::Outgoing(Outgoing { chat: channel.chat.clone(), send }, state),
                },
            })
        };
        chat.open_timeline(settings, arrangement, item).await
    }
}

awaitable!(LiveTimeline -> LiveList<TimelineItem>);

impl LiveList<TimelineItem> {
    /// Loads up to `count` messages from before the oldest, and says whether there may be more.
    ///
    /// They arrive as diffs, like any other change. The call does not borrow the list, so it can
    /// be spawned.
    pub fn load_older(&self, count: usize) -> LoadOlder {
        load_older(self, count)
    }

    /// Whether [`load_older`](Self::load_older) may find more.
    pub fn has_older(&self) -> bool {
        has_older(self)
    }

    /// The row with this [key](TimelineItem::key).
    pub fn get(&self, key: impl AsRef<str>) -> Option<&TimelineItem> {
        self.row(key.as_ref())
    }
}
