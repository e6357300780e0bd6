//! Opens streams of things that happen, as opposed to states.
//!
//! They are awaited, because an event from before the subscription cannot be made up for later.

use super::chat::Chat;
use crate::{
    live::{
        engine::Follower,
        followers::{
            feed::Feed,
            message_feed::{FeedSettings, MessageFeed},
        },
    },
    model::{Body, ChannelId, Error, Event, Gap, Post, Result},
    stream::{Events, Updates, mailbox},
};

/// How many unread events a stream keeps, besides one whole refill.
const BACKLOG: usize = 4096;

/// Makes an item of a payload on a channel, if it is one.
pub(crate) type ReadPost<T> = fn(&Chat, &ChannelId, Post) -> Option<T>;

impl Chat {
    pub(crate) async fn open_feed<T: Send + 'static>(
        &self,
        channels: Vec<ChannelId>,
        mut pick: impl FnMut(&Event) -> Option<T> + Send + 'static,
    ) -> Result<Updates<Result<T, Gap>>> {
        if channels.is_empty() {
            return Err(Error::invalid("channels", "must name at least one"));
        }
        channels.iter().try_for_each(ChannelId::check)?;
        let (sender, receiver) = mailbox(Events::new(BACKLOG));
        let mutes = self.dialect().mutes.clone();
        let pick = move |event: &Event| match &event.body {
            Body::Signal(signal) if mutes.hides(signal) => None,
            _ => pick(event),
        };
        let feed =
            Feed { channels, opened_at: self.messaging().time().await?, pick, reader: sender };
        Ok(Updates::new(receiver, self.hub().open(feed).await?, Some))
    }

    /// `wanted` runs under the engine's lock, and `read` on the reader's side.
    pub(crate) async fn open_messages<T: 'static>(
        &self,
        channel: ChannelId,
        wanted: fn(&Post) -> bool,
        read: ReadPost<T>,
    ) -> Result<Updates<Result<T, Gap>>> {
        channel.check_not_presence()?;
        self.open_posts(|settings| MessageFeed::new(channel, settings), wanted, read).await
    }

    pub(crate) async fn open_posts<T: 'static, F: Follower>(
        &self,
        feed: impl FnOnce(FeedSettings) -> F,
        wanted: fn(&Post) -> bool,
        read: ReadPost<T>,
    ) -> Result<Updates<Result<T, Gap>>> {
        let (sender, receiver) = mailbox(Events::new(
            self.client.refill_limit.saturating_mul(2).saturating_add(BACKLOG),
        ));
        let settings =
            FeedSettings { refill_limit: self.client.refill_limit, wanted, reader: sender.into() };
        let chat = self.clone();
        Ok(Updates::new(
            receiver,
            self.hub().open(feed(settings)).await?,
            move |item: Result<(ChannelId, Post), Gap>| {
                let item = item.map(|(channel, post)| {
                    (!chat.dialect().mutes.hides(&post)).then(|| read(&chat, &channel, post))?
                });
                item.transpose()
            },
        ))
    }
}
