//! A conversation as its user sees it: the messages, and then what is still to be sent.

use std::sync::Arc;

use smol_str::SmolStr;

use super::{
    live::{LoadOlder, WindowSize, window_setters},
    message::Message,
    outgoing::Outgoing,
    queued_changes::QueuedChange,
    scrolling::{has_more, load},
};
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::entities::{channel::Channel, user::User},
    live::followers::timeline::{
        Line, Opening, Way,
        details::{DetailSettings, Details, ReplyCount},
    },
    model::{Element, Result, SendState, Timetoken, UserId},
    stream::{Arrangement, LiveList, list_arrangement_setters},
};

/// One row of [`Channel::live_timeline`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TimelineItem {
    key: SmolStr,
    kind: Kind,
    /// Set in a [detailed](LiveTimeline::detailed) list.
    surround: Option<Arc<Surround>>,
}

#[derive(Debug, PartialEq, Eq)]
struct Surround {
    author: Option<User>,
    details: Details,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Kind {
    /// With its newest change that has failed.
    Message(Message, Option<Box<QueuedChange>>),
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
            Kind::Message(message, _) => message.text(),
            Kind::Outgoing(outgoing, _) => outgoing.text(),
        }
    }

    /// That text split into plain runs and links.
    pub fn elements(&self) -> Vec<Element> {
        match &self.kind {
            Kind::Message(message, _) => message.elements(),
            Kind::Outgoing(outgoing, _) => outgoing.elements(),
        }
    }

    /// The message, once it is sent.
    pub fn message(&self) -> Option<&Message> {
        match &self.kind {
            Kind::Message(message, _) => Some(message),
            Kind::Outgoing(..) => None,
        }
    }

    /// The queued message, until it is sent. The row changes whenever its state does.
    pub fn outgoing(&self) -> Option<&Outgoing> {
        match &self.kind {
            Kind::Message(..) => None,
            Kind::Outgoing(outgoing, _) => Some(outgoing),
        }
    }

    /// The newest queued change to this message that was refused, until it is retried, cancelled or
    /// replaced. The row shows the message without it.
    pub fn failed_change(&self) -> Option<&QueuedChange> {
        match &self.kind {
            Kind::Message(_, failed) => failed.as_deref(),
            Kind::Outgoing(..) => None,
        }
    }

    /// Who wrote it, as they are now. A user with no record has only an id.
    ///
    /// Like the other details, it is empty unless the list is [`detailed`](LiveTimeline::detailed),
    /// and until it has been loaded.
    ///
    /// PubNub publishes a user's changes only on the channels that they belong to. The new name of
    /// someone who has left therefore shows only after an outage, or in a list that is opened
    /// later. If the keyset disallows Get All User Metadata, such an author has only an id, unless
    /// the store remembers more.
    pub fn author(&self) -> Option<&User> {
        self.surround.as_ref()?.author.as_ref()
    }

    /// Whether the "new messages" line goes above this row.
    ///
    /// The read position at the time of opening decides that, so marking the channel as read does
    /// not move the line. Messages that arrive while the list is open get no line.
    pub fn is_first_unread(&self) -> bool {
        self.details().is_some_and(|details| details.is_first_unread)
    }

    /// The other members who have read up to this row and no further, in the order of their ids.
    /// Those who stopped at a deleted message are listed on the row before it.
    pub fn seen_by(&self) -> &[UserId] {
        self.details().map_or(&[], |details| &details.seen_by)
    }

    /// False while [`seen_by`](Self::seen_by) may lack someone.
    ///
    /// The list loads the 100 memberships that changed last, and follows every change after that.
    /// In a larger channel, this is therefore false for a message that is older than all of those
    /// changes.
    pub fn is_seen_by_exact(&self) -> bool {
        self.details().is_some_and(|details| details.is_seen_by_exact)
    }

    /// How many replies its thread has, without deleted ones and those of muted users.
    pub fn reply_count(&self) -> usize {
        self.details().map_or(0, |details| details.replies.all)
    }

    /// How many of them by other people follow the user's read position in the thread. It is zero
    /// in a thread that the user does not follow.
    pub fn unread_replies(&self) -> usize {
        self.details().map_or(0, |details| details.replies.unread)
    }

    /// False if [`reply_count`](Self::reply_count) and [`unread_replies`](Self::unread_replies) may
    /// be wrong.
    ///
    /// All threads share one request, which shows 25 replies of each and no deletions. So this is
    /// false until the thread has been opened, and for a longer thread. The list follows the 100
    /// threads that it listed last, and any other keeps its last count as inexact. The store does
    /// not keep these counts.
    pub fn is_reply_count_exact(&self) -> bool {
        self.details().is_some_and(|details| !details.replies.is_inexact)
    }

    fn details(&self) -> Option<&Details> {
        Some(&self.surround.as_ref()?.details)
    }

    fn new(channel: &Channel, line: Line, is_detailed: bool) -> Self {
        let chat = &channel.chat;
        let (key, kind, details) = match line {
            Line::Sent(post, extras) => (
                post.row_key(),
                Kind::Message(
                    Message::listed(chat, channel.id(), post, extras.quotes_deleted),
                    extras
                        .failed_change
                        .and_then(|change| QueuedChange::new(chat, change))
                        .map(Box::new),
                ),
                extras.details.map(|details| *details),
            ),
            Line::Unsent(send, state) => (
                send.key.clone(),
                Kind::Outgoing(Outgoing { chat: chat.clone(), send }, state),
                is_detailed.then(|| Details {
                    author: Some(chat.current_user().data),
                    is_first_unread: false,
                    seen_by: Vec::new(),
                    is_seen_by_exact: true,
                    replies: ReplyCount::default(),
                }),
            ),
        };
        let surround = details.map(|mut details| {
            let author = details.author.take().map(|author| chat.user_from(author));
            Arc::new(Surround { author, details })
        });
        Self { key, kind, surround }
    }

    fn place(&self) -> (bool, u64) {
        match &self.kind {
            Kind::Message(message, _) => (false, message.timetoken().as_u64()),
            Kind::Outgoing(outgoing, _) => (true, outgoing.send.sequence),
        }
    }
}

impl Channel {
    /// Loads the latest messages and keeps them up to date, followed by the channel's queued
    /// messages.
    ///
    /// Use this for a conversation's screen. [`live_messages`](Self::live_messages) is the same
    /// list with plain messages for rows, and [`get_history`](Self::get_history) reads a page once.
    ///
    /// A queued row turns into its message within one batch of diffs.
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
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the limit is zero, or the channel's id is not valid.
    /// - `AccessDenied` without the `read` permission on the channel, unless the list starts from
    ///   the store.
    /// - `Closed` if the client is closed.
    ///
    /// It does not fail if the service cannot be reached. The list then opens as
    /// [stale](LiveList::is_stale), and fills later.
    pub fn live_timeline(&self) -> LiveTimeline {
        let arrangement = Arrangement::new(|a: &TimelineItem, b| a.place().cmp(&b.place()));
        LiveTimeline {
            channel: self.clone(),
            size: WindowSize::default(),
            opening: Opening::Newest,
            is_detailed: false,
            arrangement,
        }
    }
}

/// See [`Channel::live_timeline`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct LiveTimeline {
    channel: Channel,
    size: WindowSize,
    opening: Opening,
    is_detailed: bool,
    arrangement: Arrangement<TimelineItem>,
}

impl LiveTimeline {
    list_arrangement_setters!(TimelineItem);
    window_setters!();

    /// Opens with this message or time in the middle, whether or not a message is there. It takes a
    /// [`Message`], a [`Quote`](crate::Quote), a [`Mention`](crate::Mention), a [`Timetoken`] or a
    /// `SystemTime`.
    ///
    /// Edits and reactions are live. New and queued messages show once
    /// [`load_newer`](LiveList::load_newer) has reached the newest. The list never holds more than
    /// its [`capacity`](Self::capacity), so loading one way drops rows at the other end.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let first = room.send_text("one").await?;
    /// room.send_text("two").await?;
    ///
    /// let mut timeline = room.live_timeline().around(&first).limit(1).await?;
    /// assert!(timeline.has_newer());
    /// timeline.load_newer(25).await?;
    /// timeline.next().await;
    /// assert_eq!((timeline.items()[1].text(), timeline.has_newer()), ("two", false));
    /// # Ok(()) }
    /// ```
    pub fn around(self, place: impl Into<Timetoken>) -> Self {
        // The service reads a timetoken as a signed number.
        let place = place.into().min(Timetoken(i64::MAX.unsigned_abs() - 1));
        Self { opening: Opening::Around(place), ..self }
    }

    /// Opens [`around`](Self::around) the first unread message. If there is none, or the user is
    /// not a member, it opens at the newest.
    ///
    /// A list that starts from the store goes by the read position that this device knows. Until
    /// the service has answered, the newest cached message counts as the present. If another device
    /// has read further, the list then moves there, unless the user has scrolled or sent something.
    pub fn from_unread(self) -> Self {
        Self { opening: Opening::Unread, ..self }
    }

    /// Also follows each row's [author](TimelineItem::author), who has
    /// [seen](TimelineItem::seen_by) it, its [replies](TimelineItem::reply_count), and where the
    /// [unread](TimelineItem::is_first_unread) messages begin.
    ///
    /// The details arrive as diffs, and never delay the text. The list subscribes to the threads of
    /// its messages, and a thread's list subscribes to its conversation. That makes the user
    /// present there.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.send_text("Lunch?").await?.reply_in_thread("At noon").await?;
    ///
    /// let mut timeline = room.live_timeline().detailed().await?;
    /// while timeline.items()[0].reply_count() == 0 || timeline.items()[0].author().is_none() {
    ///     timeline.next().await;
    /// }
    /// assert_eq!(timeline.items()[0].author().unwrap().name(), Some("alice"));
    /// # Ok(()) }
    /// ```
    pub fn detailed(self) -> Self {
        Self { is_detailed: true, ..self }
    }

    async fn run(self) -> Result<LiveList<TimelineItem>> {
        let Self { channel, size, opening, is_detailed, arrangement } = self;
        let (chat, mut settings) = (channel.chat.clone(), channel.timeline_settings(size, true));
        settings.opening = opening;
        settings.details = is_detailed.then(|| DetailSettings {
            bystander: chat.rules_for("".into()),
            lists_no_users: chat.client.lists_no_users.clone(),
            cached_authors: Vec::new(),
        });
        let item = move |line| Some(TimelineItem::new(&channel, line, is_detailed));
        chat.open_timeline(settings, arrangement, item).await
    }
}

plain_calls! {
    /// See [`LiveList::load_newer`].
    LoadNewer -> bool;
}

awaitable!(LiveTimeline -> LiveList<TimelineItem>);

impl LiveList<TimelineItem> {
    /// Loads up to `count` messages from before the oldest row, and says whether there may be more.
    ///
    /// They arrive as diffs, like any other change. The call does not borrow the list, so it can be
    /// spawned.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # for text in ["one", "two"] { room.send_text(text).await?; }
    /// let mut timeline = room.live_timeline().limit(1).await?;
    /// timeline.load_older(25).await?;
    /// timeline.next().await;
    /// assert_eq!((timeline.items()[0].text(), timeline.has_older()), ("one", false));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if `count` is zero.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn load_older(&self, count: usize) -> LoadOlder {
        LoadOlder::new(load(self, Way::Older, count))
    }

    /// Whether [`load_older`](Self::load_older) may find more.
    pub fn has_older(&self) -> bool {
        has_more(self, Way::Older)
    }

    /// Loads up to `count` messages from after the newest that is listed, and says whether there
    /// may be more. Once there are none, the list shows new messages as they come.
    pub fn load_newer(&self, count: usize) -> LoadNewer {
        LoadNewer::new(load(self, Way::Newer, count))
    }

    /// Whether the list ends before the channel's newest message. That takes a list that was opened
    /// [`around`](LiveTimeline::around) a message or [`from_unread`](LiveTimeline::from_unread).
    pub fn has_newer(&self) -> bool {
        has_more(self, Way::Newer)
    }

    /// The row with this [key](TimelineItem::key).
    pub fn get(&self, key: impl AsRef<str>) -> Option<&TimelineItem> {
        self.row(key.as_ref())
    }
}
