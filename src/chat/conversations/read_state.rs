//! Read positions, unread counts and receipts.

use std::collections::BTreeMap;

use futures_util::{StreamExt, stream};

use crate::{
    awaitable::plain_calls,
    chat::{
        client::chat::Chat,
        conventions::{read_position, read_receipt, receipt_payload, with_read_position},
        entities::{channel::Channel, entity::Entity, membership::Membership},
    },
    live::followers::feed::distinct_signals,
    model::{ChannelId, Entry, Gap, Patch, Post, Result, Timetoken, UserId},
    stream::Updates,
    transport::chunks,
};

const CONCURRENT_RECEIPTS: usize = 8;
const NOTHING_READ: Timetoken = Timetoken(0);

/// How far one user has read a channel.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ReadReceipt {
    user: UserId,
    last_read: Timetoken,
}

impl ReadReceipt {
    pub(crate) fn read(signal: Post) -> Option<Self> {
        Some(Self { last_read: read_receipt(&signal)?, user: signal.publisher? })
    }

    /// The reader.
    pub fn user_id(&self) -> &UserId {
        &self.user
    }

    /// They have read every message up to and including this timetoken.
    pub fn last_read_message_timetoken(&self) -> Timetoken {
        self.last_read
    }
}

/// How many messages the current user has not read on one channel.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UnreadCount {
    membership: Membership,
    count: usize,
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
}

plain_calls! {
    /// See [`Membership::set_last_read_message`].
    SetLastRead -> Membership;
    /// See [`Membership::get_unread_messages_count`].
    GetUnreadCount -> usize;
    /// See [`Chat::get_unread_messages_counts`].
    GetUnreadCounts -> Vec<UnreadCount>;
    /// See [`Chat::mark_all_messages_as_read`].
    MarkAllRead -> Vec<Membership>;
    /// See [`Channel::get_read_receipts`].
    GetReadReceipts -> Vec<ReadReceipt>;
    /// See [`Channel::on_read_receipt_received`].
    OnReadReceipts -> Updates<Result<ReadReceipt, Gap>>;
}

impl Membership {
    /// How far the user has read. An invitation sets it; a plain join does not.
    pub fn last_read_message_timetoken(&self) -> Option<Timetoken> {
        read_position(self.custom())
    }

    /// Moves the read position forward to a message or timetoken. It never moves back.
    ///
    /// If it moves the current user's position on a channel that is not public, it also signals a
    /// read receipt. The position is what counts, so a receipt that cannot be sent is no error.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mine = room.join().await?;
    /// let first = room.send_text("one").await?;
    /// room.send_text("two").await?;
    ///
    /// let mine = mine.set_last_read_message(&first).await?;
    /// assert_eq!(mine.get_unread_messages_count().await?, 1);
    /// chat.mark_all_messages_as_read().await?;
    /// assert_eq!(chat.get_unread_messages_counts().await?[0].count(), 0);
    /// # Ok(()) }
    /// ```
    pub fn set_last_read_message(&self, message: impl Into<Timetoken>) -> SetLastRead {
        let (membership, position) = (self.clone(), message.into());
        SetLastRead::new(async move {
            let mut moved = false;
            let advance = |stored: &Entry| {
                advance(stored, position).inspect(|_| moved = true).unwrap_or_default()
            };
            let membership = membership.modify(advance).await?;
            if moved {
                membership.send_receipt().await;
            }
            Ok(membership)
        })
    }

    /// How many messages history holds after this snapshot's read position, or in all if it has none.
    ///
    /// The service counts every stored payload, deleted messages and one's own included.
    pub fn get_unread_messages_count(&self) -> GetUnreadCount {
        let membership = self.clone();
        GetUnreadCount::new(async move {
            let counts = membership.chat().count_unread(vec![membership.clone()]).await?;
            Ok(counts.iter().map(UnreadCount::count).sum())
        })
    }

    /// A receipt is credited to its sender, so none is sent for another user's membership.
    async fn send_receipt(&self) {
        let is_own = self.user().id() == self.chat().user_id();
        if let Some(position) =
            self.last_read_message_timetoken().filter(|_| is_own && !self.channel().is_public())
            && let Err(error) = self
                .chat()
                .messaging()
                .signal(self.channel().id(), &receipt_payload(position))
                .await
        {
            tracing::debug!(error = %error.for_log(), "a read receipt was not sent");
        }
    }
}

/// The patch that moves `stored` to `position`, unless it is there already.
fn advance(stored: &Entry, position: Timetoken) -> Option<Patch> {
    let custom = &stored.record.custom;
    (read_position(custom) < Some(position)).then(|| {
        let mut patch = Patch::default();
        patch.set_custom(with_read_position(custom, position));
        patch
    })
}

impl Chat {
    /// The unread count of each of the current user's channels, zeros included, as
    /// [`Membership::get_unread_messages_count`] has it. Takes about two requests for 100 channels.
    ///
    /// Channels that the token may not read are left out, unless that is all of them.
    pub fn get_unread_messages_counts(&self) -> GetUnreadCounts {
        let chat = self.clone();
        GetUnreadCounts::new(async move {
            chat.on_readable_channels(|memberships| chat.count_unread(memberships)).await
        })
    }

    /// Moves the current user's read position to the newest message of each of their channels, and
    /// returns the memberships that changed. After a failure it can simply be repeated.
    pub fn mark_all_messages_as_read(&self) -> MarkAllRead {
        let chat = self.clone();
        MarkAllRead::new(async move {
            let me = chat.current_user();
            let newest =
                chat.on_readable_channels(|memberships| chat.newest_messages(memberships)).await?;
            let ids: Vec<_> = newest.keys().map(|channel| channel.0.clone()).collect();
            let mut changed = Vec::new();
            for ids in chunks(&ids, |id| id) {
                // Read again just before writing, so that no newer custom data is overwritten.
                let turn = chat.client.row_locks.lock(&me.owner(), ids).await;
                let stored = chat.find_rows(&me.owner(), ids).await?;
                let row = |entry: &Entry| {
                    Some((entry.id.clone(), advance(entry, *newest.get(entry.id.as_str())?)?))
                };
                let rows: Vec<_> = stored.iter().filter_map(row).collect();
                if rows.is_empty() {
                    continue;
                }
                let written: Vec<_> = chat
                    .set_rows(&me.owner(), &rows)
                    .await?
                    .into_iter()
                    .map(|entry| me.row(entry))
                    .collect();
                drop(turn);
                stream::iter(&written)
                    .for_each_concurrent(CONCURRENT_RECEIPTS, Membership::send_receipt)
                    .await;
                changed.extend(written);
            }
            Ok(changed)
        })
    }

    /// Runs `read` on the current user's memberships. A channel that is refused, or whose id cannot
    /// go into a URL, is left out so that it cannot fail all the others.
    async fn on_readable_channels<T, F>(&self, read: impl Fn(Vec<Membership>) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let mut memberships = self.current_user().get_memberships().stream().into_vec().await?;
        memberships.retain(|membership| membership.channel().id().check().is_ok());
        loop {
            let error = match read(memberships.clone()).await {
                Ok(found) => return Ok(found),
                Err(error) => error,
            };
            let asked = memberships.len();
            memberships.retain(|membership| !error.refuses(membership.channel().id()));
            if memberships.is_empty() || memberships.len() == asked {
                return Err(error);
            }
        }
    }

    async fn newest_messages(
        &self,
        memberships: Vec<Membership>,
    ) -> Result<BTreeMap<ChannelId, Timetoken>> {
        let channels: Vec<_> =
            memberships.iter().map(|membership| membership.channel().id().clone()).collect();
        self.messaging().newest_messages(&channels).await
    }

    async fn count_unread(&self, memberships: Vec<Membership>) -> Result<Vec<UnreadCount>> {
        let position = |membership: &Membership| {
            (
                membership.channel().id().clone(),
                membership.last_read_message_timetoken().unwrap_or(NOTHING_READ),
            )
        };
        let counts = self
            .messaging()
            .message_counts(&memberships.iter().map(position).collect::<Vec<_>>())
            .await?;
        Ok(memberships
            .into_iter()
            .zip(counts)
            .map(|(membership, count)| UnreadCount { membership, count })
            .collect())
    }
}

impl Channel {
    /// The read receipts sent from now on. Public channels have none.
    ///
    /// They are signals, which the service does not store, so a possible loss shows as a [`Gap`].
    /// The read positions in [`live_members`](Self::live_members) always catch up.
    pub fn on_read_receipt_received(&self) -> OnReadReceipts {
        let (chat, id) = (self.chat.clone(), self.id().clone());
        OnReadReceipts::new(async move {
            chat.open_feed(vec![id], distinct_signals(ReadReceipt::read)).await
        })
    }
    /// The read position of each member who has one and has joined.
    pub fn get_read_receipts(&self) -> GetReadReceipts {
        let members = self.get_members().stream();
        GetReadReceipts::new(async move {
            let receipt = |member: Membership| {
                let last_read =
                    member.last_read_message_timetoken().filter(|_| !member.is_pending())?;
                Some(ReadReceipt { user: member.user().id().clone(), last_read })
            };
            Ok(members.into_vec().await?.into_iter().filter_map(receipt).collect())
        })
    }
}
