//! Fills the gaps of a feed by reading history forwards, no faster than its reader takes messages.
//!
//! A feed refills into memory, and so only up to a limit. This reads a page at a time instead.

use std::{collections::BTreeSet, sync::Arc};

use smol_str::SmolStr;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::message::Message;
use crate::{
    chat::client::chat::Chat,
    host,
    live::followers::message_feed::LATENESS,
    model::{ChannelId, Error, ErrorKind, Gap, GapCause, Map, Post, Repeats, Result, Timetoken},
    rest::messaging::{HISTORY_LAG, Onwards, Span},
    stream::{Events, Sender, Updates, Wakes, mailbox},
};

/// So many items wait for the reader, so that the next page is read while it takes this one.
const AHEAD: usize = 128;
/// The most that one pair of requests gives.
const PAGE: usize = 99;

type Heard = Result<(ChannelId, Post), Gap>;

#[derive(Debug, Clone)]
pub(super) enum Source {
    Channel(ChannelId),
    Group(SmolStr),
}

/// What has been passed on of one channel.
struct Passed {
    /// Everything up to here has.
    whole_to: Timetoken,
    /// The latest live messages. One that is a little older may still come, or have been lost.
    recent: BTreeSet<Timetoken>,
    repeats: Repeats,
}

impl Passed {
    fn up_to(whole_to: Timetoken) -> Self {
        Self { whole_to, recent: BTreeSet::new(), repeats: Repeats::default() }
    }

    fn is_new(&mut self, post: &Post) -> bool {
        post.is_message()
            && post.timetoken > self.whole_to
            && !self.recent.contains(&post.timetoken)
            && self.repeats.admits(post)
    }

    fn note_live(&mut self, message: Timetoken) {
        self.recent.insert(message);
        while self.recent.first().is_some_and(|oldest| *oldest <= self.lost_after()) {
            self.recent.pop_first();
        }
    }

    /// A gap can hide nothing up to here.
    fn lost_after(&self) -> Timetoken {
        self.recent.last().map_or(self.whole_to, |newest| newest.minus(LATENESS).max(self.whole_to))
    }
}

struct Relay {
    chat: Chat,
    source: Source,
    start: Timetoken,
    channels: Map<ChannelId, Passed>,
    reader: Sender<Events<(Heard, OwnedSemaphorePermit)>>,
    room: Arc<Semaphore>,
}

impl Chat {
    /// A channel's `feed` begins after `start`, and a group's when it was opened.
    pub(super) fn without_gaps(
        &self,
        source: Source,
        start: Timetoken,
        feed: Updates<Heard>,
    ) -> Updates<Result<Message, Gap>> {
        let (reader, receiver) = mailbox(Events::new(AHEAD));
        let (chat, room) = (self.clone(), Arc::new(Semaphore::new(AHEAD)));
        let relay = Relay { chat, source, start, channels: Map::default(), reader, room };
        let (chat, stopped) = (self.clone(), self.hub().stopped());
        let task = self.client.transport.runtime().spawn_owned(async move {
            tokio::select! {
                biased;
                () = stopped => {}
                _ = relay.run(feed) => {}
            }
        });
        Updates::new(receiver, task, move |item| match item.and_then(|(heard, _room)| heard) {
            Ok((_, post)) if chat.dialect().mutes.hides(&post) => None,
            Ok((channel, post)) => Message::if_text(&chat, &channel, post).map(Ok),
            Err(gap) => Some(Err(gap)),
        })
    }
}

impl Relay {
    async fn run(mut self, mut feed: Updates<Heard>) -> Result<()> {
        if matches!(self.source, Source::Group(_)) {
            self.fill_gap().await?;
        }
        while let Some(heard) = feed.next().await {
            match heard {
                Ok((channel, post)) => {
                    let passed = self.passed(&channel);
                    if passed.is_new(&post) {
                        passed.note_live(post.timetoken);
                        self.pass_on(Ok((channel, post))).await?;
                    }
                }
                Err(Gap { cause: GapCause::TooLong | GapCause::SlowReader }) => {
                    self.fill_gap().await?;
                }
                Err(gap) => self.pass_on(Err(gap)).await?,
            }
        }
        Ok(())
    }

    /// Passes on everything up to now. The feed has, or will have, whatever follows that.
    async fn fill_gap(&mut self) -> Result<()> {
        let source = self.source.clone();
        let bounds = self.read(move |chat| {
            let source = source.clone();
            async move {
                let channels = match source {
                    Source::Channel(channel) => vec![channel],
                    Source::Group(group) => chat.messaging().group_channels(&group).await?,
                };
                Ok((channels, chat.messaging().time().await?))
            }
        });
        let (channels, now) = match bounds.await {
            Ok(bounds) => bounds,
            Err(error) => return self.give_up(error).await,
        };
        for channel in channels {
            if let Err(error) = self.catch_up(&channel, now).await {
                self.give_up(error).await?;
            }
        }
        Ok(())
    }

    async fn catch_up(&mut self, channel: &ChannelId, until: Timetoken) -> Result<()> {
        let passed = self.passed(channel);
        passed.whole_to = passed.lost_after();
        while let after = self.passed(channel).whole_to
            && after < until
        {
            let (since, before) = (Some(after.next()), Some(until.next()));
            let span = Span { since, before, ..Span::plain(channel.clone(), PAGE) };
            let page = self.read(move |chat| {
                let span = span.clone();
                async move {
                    let began = chat.messaging().moment().await?;
                    Ok((began.settled(), chat.messaging().history_onwards(&span).await?))
                }
            });
            let (settled, Onwards { posts, end }) = page.await?;
            // Beyond `settled`, history may yet gain a message in front of those that it has.
            let whole_to = end.map_or(until, Timetoken::previous).min(settled);
            for post in posts.into_iter().filter(|post| post.timetoken <= whole_to) {
                if self.passed(channel).is_new(&post) {
                    self.pass_on(Ok((channel.clone(), post))).await?;
                }
            }
            self.passed(channel).whole_to = whole_to.max(after);
            if whole_to == settled && settled < until {
                let left = until.to_system_time().duration_since(settled.to_system_time());
                host::sleep(left.unwrap_or_default().min(HISTORY_LAG)).await;
            }
        }
        Ok(())
    }

    /// Waits out an outage.
    fn read<T: Send + 'static, F: Future<Output = Result<T>> + Send>(
        &self,
        read: impl Fn(Chat) -> F + Send + 'static,
    ) -> impl Future<Output = Result<T>> + Send + 'static {
        let chat = self.chat.clone();
        self.chat.keep_trying(move || read(chat.clone())).into_future()
    }

    async fn give_up(&self, error: Error) -> Result<()> {
        if error.kind() == ErrorKind::Closed {
            return Err(error);
        }
        tracing::warn!(error = %error.for_log(), "missed messages could not be read");
        self.pass_on(Err(Gap { cause: GapCause::HistoryUnavailable })).await
    }

    fn passed(&mut self, channel: &ChannelId) -> &mut Passed {
        self.channels.entry(channel.clone()).or_insert_with(|| Passed::up_to(self.start))
    }

    async fn pass_on(&self, heard: Heard) -> Result<()> {
        let room = self.room.clone().acquire_owned().await.map_err(|_| Error::closed())?;
        let mut wakes = Wakes::default();
        self.reader.send(&mut wakes, |events| events.push((heard, room)));
        wakes.fire();
        Ok(())
    }
}
