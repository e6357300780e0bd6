//! Counting unread messages.
//!
//! The service's count route counts every stored payload. So history is counted where it reaches
//! the read position, and the service's figure stands in only for what lies beyond.

use std::mem;

use futures_util::{StreamExt, TryFutureExt, TryStreamExt, future::try_join, stream};

use crate::{
    awaitable::{awaitable, plain_calls},
    chat::{
        client::chat::Chat,
        entities::{entity::Entity, membership::Membership},
    },
    conventions::read_position::unread_after,
    model::{ChannelId, ErrorKind, MAX_PAGE_SIZE, Map, Post, Repeats, Result, Timetoken},
    rest::messaging::{Actions, SHORT_PAGE, Span, Stretch, history_batches},
    transport::{CONCURRENT_REQUESTS, chunks},
};

/// One membership's count is exact if no more payloads than this follow its read position.
const EXACT_UP_TO: usize = 125;
/// A user whose channels fit one page has a round trip to spare, for checking this many of them.
const CHECKED_UNASKED: usize = 16;

/// How many messages the current user has not read on one channel.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UnreadCount {
    membership: Membership,
    count: usize,
    is_exact: bool,
}

impl UnreadCount {
    /// The membership, and through it the channel.
    pub fn membership(&self) -> &Membership {
        &self.membership
    }

    /// The number of unread messages.
    pub fn count(&self) -> usize {
        self.count
    }

    /// False if the count may include deleted messages or, past the first 25, any stored payload.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }
}

plain_calls! {
    /// See [`Membership::get_unread_messages_count`].
    GetUnreadCount -> usize;
}

impl Membership {
    /// Counts the messages by other people that are not deleted and follow this snapshot's read
    /// position. With no read position, it counts from the time of joining.
    ///
    /// Use [`Chat::get_unread_messages_counts`] for all of the user's channels, and
    /// [`Chat::live_conversations`] for counts that stay up to date.
    ///
    /// The count is exact for up to 125 stored payloads. The rest of it comes from PubNub, which
    /// counts every stored payload, stops at 10,000, and may ignore what is over 30 days old. It
    /// takes one request for up to 25 payloads, and at most four round trips.
    ///
    /// A membership's `updated` is the time of joining until its first change. This crate then
    /// saves that time under the custom key `pubnubChatJoinedTimetoken`, which `custom()` hides.
    /// Another SDK or the raw API does not save it. After a change through those, a membership with
    /// no read position counts from that change.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mine = room.join().await?;
    /// bob.channel("support").send_text("Hello").await?;
    /// assert_eq!(mine.get_unread_messages_count().await?, 1);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `read` permission on the channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn get_unread_messages_count(&self) -> GetUnreadCount {
        let membership = self.clone();
        GetUnreadCount::new(async move {
            Ok(membership.count_exactly(None, Actions::AtAnyCost).await?.count)
        })
    }

    fn unread_after(&self) -> Timetoken {
        unread_after(self.shared_record())
    }

    /// `stored` is the service's figure, if that is known already.
    async fn count_exactly(
        self,
        mut stored: Option<usize>,
        actions: Actions,
    ) -> Result<UnreadCount> {
        let (messaging, channel, after) =
            (self.chat().messaging(), self.channel().id(), self.unread_after());
        let stretch = messaging
            .history(&Span {
                since: Some(after.next()),
                actions,
                ..Span::full(channel.clone(), EXACT_UP_TO)
            })
            .await?;
        if stored.is_none() && !stretch.reaches(after.next()) {
            stored = messaging.message_counts(&[(channel.clone(), after)]).await?.remove(channel);
        }
        Ok(self.count_in(stretch, stored.unwrap_or(0), true))
    }

    fn count_in(self, mut stretch: Stretch, stored: usize, has_actions: bool) -> UnreadCount {
        let after = self.unread_after();
        let reaches = stretch.reaches(after.next());
        stretch.posts.retain(|post| post.timetoken > after);
        let beyond = if reaches { 0 } else { stored.saturating_sub(stretch.posts.len()) };
        let mut repeats = Repeats::unbounded();
        stretch.posts.retain(|post| repeats.admits(post));
        let is_news = |post: &&Post| self.chat().dialect().is_news_to(self.user().id(), post);
        let seen = stretch.posts.iter().filter(is_news).count();
        UnreadCount {
            count: seen.saturating_add(beyond),
            is_exact: beyond == 0 && (has_actions || seen == 0),
            membership: self,
        }
    }
}

impl Chat {
    /// Counts the unread messages in each of the current user's channels, including those with
    /// none.
    ///
    /// Use this to count once, as in a background task. Use
    /// [`live_conversations`](Self::live_conversations) for counts that stay up to date, and
    /// [`Membership::get_unread_messages_count`] for one channel.
    ///
    /// It takes three round trips, with about two requests for each 100 channels. Those show each
    /// channel's newest 25 payloads, of which only other people's messages count. Beyond those 25,
    /// every stored payload counts.
    ///
    /// These requests show no deletions. A count above zero is therefore
    /// [exact](UnreadCount::is_exact) only if its channel is also read on its own. If the user has
    /// at most 100 channels, the call does that for up to 16 of them. It picks only channels with
    /// fewer than 25 unread payloads. [`check_all`](GetUnreadCounts::check_all) does it for every
    /// channel.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.join().await?;
    /// bob.channel("support").send_text("Hello").await?;
    ///
    /// let counts = chat.get_unread_messages_counts().await?;
    /// assert_eq!((counts[0].count(), counts[0].is_exact()), (1, true));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` without the `get` permission on the user, or if the token may read none of
    ///   their channels. Otherwise a channel that it may not read is left out.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn get_unread_messages_counts(&self) -> GetUnreadCounts {
        GetUnreadCounts { chat: self.clone(), checks_all: false }
    }

    /// The newest `max` payloads of each membership's channel, from `since` on.
    pub(crate) async fn latest_pages(
        &self,
        memberships: Vec<Membership>,
        since: Option<Timetoken>,
        max: usize,
    ) -> Result<Map<ChannelId, Stretch>> {
        let channels: Vec<_> = memberships.iter().map(|row| row.channel().id().clone()).collect();
        let (mut batches, mut pages) =
            (history_batches(&channels, |channel| channel), Map::default());
        while !batches.is_empty() {
            let reads: Vec<_> =
                batches.iter().map(|batch| self.messaging().latest(batch, since, max)).collect();
            let outcomes: Vec<_> =
                stream::iter(reads).buffered(CONCURRENT_REQUESTS).collect().await;
            for (batch, outcome) in mem::take(&mut batches).into_iter().zip(outcomes) {
                match outcome {
                    Ok(found) => pages.extend(found),
                    // The answer may have been too large.
                    Err(error) if error.kind() == ErrorKind::InvalidResponse && batch.len() > 1 => {
                        batches.extend(batch.chunks(batch.len().div_ceil(2)));
                    }
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(pages)
    }

    async fn stored_counts(&self, memberships: &[Membership]) -> Result<Map<ChannelId, usize>> {
        let positions: Vec<_> = memberships
            .iter()
            .map(|row| (row.channel().id().clone(), row.unread_after()))
            .collect();
        let batches = chunks(&positions, |(channel, _)| channel.as_str());
        let reads: Vec<_> =
            batches.into_iter().map(|batch| self.messaging().message_counts(batch)).collect();
        stream::iter(reads).buffered(CONCURRENT_REQUESTS).try_concat().await
    }
}

/// See [`Chat::get_unread_messages_counts`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct GetUnreadCounts {
    chat: Chat,
    checks_all: bool,
}

impl GetUnreadCounts {
    /// Checks every channel that has unread messages, at the cost of
    /// [`Membership::get_unread_messages_count`] for each.
    pub fn check_all(self) -> Self {
        Self { checks_all: true, ..self }
    }

    async fn run(self) -> Result<Vec<UnreadCount>> {
        let chat = &self.chat;
        let memberships = chat.current_user().get_memberships().all().await?;
        let read = |memberships: Vec<Membership>| async move {
            let since = memberships.iter().map(|row| row.unread_after().next()).min();
            try_join(
                chat.latest_pages(memberships.clone(), since, SHORT_PAGE),
                chat.stored_counts(&memberships),
            )
            .await
        };
        let (memberships, (mut pages, stored)) = on_readable_channels(memberships, read).await?;
        let mut checks_left = match memberships.len() {
            _ if self.checks_all => usize::MAX,
            ..=MAX_PAGE_SIZE => CHECKED_UNASKED,
            _ => 0,
        };
        let counts = memberships.into_iter().map(|membership| {
            let channel = membership.channel().id();
            let (page, stored) =
                (pages.remove(channel).unwrap_or_default(), stored.get(channel).copied());
            let rough = membership.count_in(page, stored.unwrap_or(0), false);
            let checks = !rough.is_exact
                && checks_left > 0
                && (self.checks_all || stored < Some(SHORT_PAGE));
            checks_left -= usize::from(checks);
            async move {
                if !checks {
                    return Ok(rough);
                }
                match rough.membership.clone().count_exactly(stored, Actions::IfTheyFit).await {
                    // One channel's fault costs only that channel's exactness.
                    Err(error) if !error.is_transient() => Ok(rough),
                    checked => checked,
                }
            }
        });
        let counts: Vec<_> =
            counts.enumerate().map(|(at, count)| count.map_ok(move |count| (at, count))).collect();
        let mut counts: Vec<_> =
            stream::iter(counts).buffer_unordered(CHECKED_UNASKED).try_collect().await?;
        counts.sort_by_key(|(at, _)| *at);
        Ok(counts.into_iter().map(|(_, count)| count).collect())
    }
}

awaitable!(GetUnreadCounts -> Vec<UnreadCount>);

/// Runs `read` on the memberships. A channel that is refused, or whose id cannot go into a URL, is
/// left out so that it cannot fail all the others.
pub(crate) async fn on_readable_channels<T, F>(
    mut memberships: Vec<Membership>,
    read: impl Fn(Vec<Membership>) -> F,
) -> Result<(Vec<Membership>, T)>
where
    F: Future<Output = Result<T>>,
{
    memberships.retain(|membership| membership.channel().id().check().is_ok());
    loop {
        let error = match read(memberships.clone()).await {
            Ok(found) => return Ok((memberships, found)),
            Err(error) => error,
        };
        let asked = memberships.len();
        memberships.retain(|membership| !error.refuses(membership.channel().id()));
        if memberships.is_empty() || memberships.len() == asked {
            return Err(error);
        }
    }
}
