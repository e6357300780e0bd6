//! Opens streams of things that happen, as opposed to states.
//!
//! They are awaited, because an event from before the subscription cannot be made up for later.

use super::chat::Chat;
use crate::{
    live::followers::{feed::Feed, message_feed::MessageFeed},
    model::{ChannelId, Error, Event, Gap, Post, Result},
    stream::{Events, Updates, mailbox},
};

/// How many unread events a stream keeps, besides one whole refill.
const BACKLOG: usize = 4096;

impl Chat {
    pub(crate) async fn open_feed<T: Send + 'static>(
        &self,
        channels: Vec<ChannelId>,
        pick: impl FnMut(&Event) -> Option<T> + Send + 'static,
    ) -> Result<Updates<Result<T, Gap>>> {
        if channels.is_empty() {
            return Err(Error::invalid("channels", "must name at least one"));
        }
        channels.iter().try_for_each(ChannelId::check)?;
        let (sender, receiver) = mailbox(Events::new(BACKLOG));
        let feed = Feed::new(channels, self.messaging().time().await?, pick, sender);
        Ok(Updates::new(receiver, self.hub().open(feed).await?, Some))
    }

    /// `read` picks the messages that matter, and `finish` completes them on the reader's side.
    pub(crate) async fn open_messages<R: Send + 'static, T>(
        &self,
        channel: ChannelId,
        read: fn(Post) -> Option<R>,
        finish: impl Fn(R) -> T + Send + Sync + 'static,
    ) -> Result<Updates<Result<T, Gap>>> {
        channel.check_not_presence()?;
        let (sender, receiver) = mailbox(Events::new(
            self.client.refill_limit.saturating_mul(2).saturating_add(BACKLOG),
        ));
        let following = self
            .hub()
            .open(MessageFeed::new(channel, self.client.refill_limit, read, sender))
            .await?;
        Ok(Updates::new(receiver, following, move |item| Some(item.map(&finish))))
    }
}
