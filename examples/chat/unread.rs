//! Keeps the unread count of each of my channels current.
//!
//! The service sends no event for a count. It is asked again whenever a message arrives or one of
//! my memberships, which hold the read positions, changes.

use std::{collections::HashMap, time::Duration};

use futures::future::select_all;
use pubnub_chat::{ChannelId, Chat, Gap, LiveList, Membership, Message, Result, Updates};
use tokio::time::sleep;

use crate::RETRY_DELAY;

pub(crate) type Counts = HashMap<ChannelId, usize>;

/// Lets a burst of messages share one count.
const SETTLE: Duration = Duration::from_millis(200);

pub(crate) struct Counter {
    chat: Chat,
    joined: LiveList<Membership>,
    arrivals: HashMap<ChannelId, Updates<Result<Message, Gap>>>,
    last: Last,
}

/// How the previous count went.
enum Last {
    Never,
    Counted,
    Failed,
}

impl Counter {
    pub(crate) async fn new(chat: &Chat) -> Result<Self> {
        let joined = chat.current_user().live_memberships().retain(|m| !m.is_pending()).await?;
        Ok(Self { chat: chat.clone(), joined, arrivals: HashMap::new(), last: Last::Never })
    }

    /// The counts, once they may have changed. After an error, the next call tries again.
    pub(crate) async fn next(&mut self) -> Result<Counts> {
        match self.last {
            Last::Never => {}
            Last::Counted => self.wait().await,
            Last::Failed => sleep(RETRY_DELAY).await,
        }
        self.last = Last::Failed;
        sleep(SETTLE).await;
        self.listen().await?;
        let counts = self.chat.get_unread_messages_counts().await?;
        self.last = Last::Counted;
        Ok(counts.iter().map(|c| (c.membership().channel().id().clone(), c.count())).collect())
    }

    async fn wait(&mut self) {
        let arrivals: Vec<_> = self.arrivals.values_mut().map(futures::StreamExt::next).collect();
        let any_channel = !arrivals.is_empty();
        tokio::select! {
            _ = self.joined.next() => {}
            _ = async { select_all(arrivals).await }, if any_channel => {}
        }
    }

    /// Listens on exactly the joined channels, and discards what the coming count will cover.
    async fn listen(&mut self) -> Result<()> {
        while self.joined.try_recv().is_some() {}
        let channels = || self.joined.items().iter().map(Membership::channel);
        self.arrivals.retain(|id, _| channels().any(|channel| channel.id() == id));
        for channel in channels() {
            if !self.arrivals.contains_key(channel.id()) {
                self.arrivals.insert(channel.id().clone(), channel.on_message_received().await?);
            }
        }
        for messages in self.arrivals.values_mut() {
            while messages.try_recv().is_some() {}
        }
        Ok(())
    }
}
