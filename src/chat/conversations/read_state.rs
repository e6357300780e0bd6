//! Read positions and receipts.

use std::{collections::BTreeMap, sync::Arc};

use futures_util::{
    StreamExt,
    future::{join, try_join_all},
    stream,
};

use super::unread::on_readable_channels;
use crate::{
    awaitable::plain_calls,
    chat::{
        client::chat::Chat,
        entities::{channel::Channel, entity::Entity, membership::Membership},
    },
    conventions::{
        following::is_followed,
        for_kind,
        read_position::{advance_position, read_position},
        receipt_payload,
    },
    live::followers::feed::distinct_signals,
    model::{ChannelId, Entry, Gap, Payload, Post, Record, Result, Switch, Timetoken, UserId},
    store::CacheNote,
    stream::Updates,
    transport::chunks,
};

const CONCURRENT_RECEIPTS: usize = 8;

/// How far one user has read a channel.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ReadReceipt {
    user: UserId,
    last_read: Timetoken,
}

impl ReadReceipt {
    pub(crate) fn read(signal: Post) -> Option<Self> {
        let Payload::Receipt(last_read) = signal.payload else { return None };
        Some(Self { last_read, user: signal.publisher? })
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

plain_calls! {
    /// See [`Membership::set_last_read_message`].
    SetLastRead -> Membership;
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
        read_position(self.shared_record())
    }

    /// Moves the read position forward to a message or timetoken, and returns the new snapshot. It
    /// never moves the position back. It also ends a [mark](Channel::mark_unread), even if the
    /// position does not move.
    ///
    /// Use [`Chat::mark_all_messages_as_read`] for every channel at once.
    ///
    /// If it moves the current user's position, it also signals a [read
    /// receipt](crate::Config::read_receipts). A receipt that cannot be sent is no error.
    ///
    /// The position is stored in the membership's custom data, where PubNub's Chat SDK keeps it. A
    /// stored position that lies in the future is ignored.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let mine = room.join().await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let bobs_room = bob.get_channel("support").await?.unwrap();
    /// let first = bobs_room.send_text("one").await?;
    /// bobs_room.send_text("two").await?;
    ///
    /// let mine = mine.set_last_read_message(&first).await?;
    /// assert_eq!(mine.get_unread_messages_count().await?, 1);
    /// chat.mark_all_messages_as_read().await?;
    /// assert_eq!(chat.get_unread_messages_counts().await?[0].count(), 0);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `NotFound` if the membership has been deleted.
    /// - `AccessDenied` without the `join` permission on the channel.
    ///
    /// If the service cannot be reached, the call still succeeds for the current user. Their
    /// position waits in the outbox and is written later. For another user's membership, it fails
    /// with `Network` or [another kind](crate::ErrorKind).
    pub fn set_last_read_message(&self, message: impl Into<Timetoken>) -> SetLastRead {
        let (membership, position) = (self.clone(), message.into());
        SetLastRead::new(async move {
            if membership.user().id() != membership.chat().user_id() {
                return membership.write_position(position).await;
            }
            let (outbox, channel) = (&membership.chat().client.outbox, membership.channel().id());
            let position = outbox.keep_position(channel, position).await?;
            let written = membership.write_own_position(position).await;
            if !outbox.position_written(channel, position, written.as_ref().err()) {
                return written;
            }
            let mut record = Record::clone(membership.shared_record());
            if let Some(patch) = advance_position(&record, position) {
                record.custom = patch.values.custom;
            }
            Ok(membership.with_record(Arc::new(record)))
        })
    }

    /// Reading ends a mark, even if the position does not move.
    async fn write_own_position(&self, position: Timetoken) -> Result<Self> {
        let unmarking = self.chat().end_unread_mark(self.channel().id());
        let (unmarked, written) = join(unmarking, self.write_position(position)).await;
        unmarked.and(written)
    }

    async fn write_position(&self, position: Timetoken) -> Result<Self> {
        let mut moved = false;
        let advance = |stored: &Entry| {
            advance_position(&stored.record, position).inspect(|_| moved = true).unwrap_or_default()
        };
        let membership = self.modify(advance).await?;
        if let Some(cache) = self.chat().cache() {
            let (user, channel) = (self.user().id().clone(), self.channel().id().clone());
            cache.note(CacheNote::Membership(user, channel, membership.shared_record().clone()));
        }
        if moved {
            membership.send_receipt().await;
        }
        Ok(membership)
    }

    /// A receipt is credited to its sender, so none is sent for another user's membership.
    async fn send_receipt(&self) {
        let is_own = self.user().id() == self.chat().user_id();
        let is_wanted =
            for_kind(&self.chat().settings().read_receipts, self.channel().kind()) != Some(false);
        if let Some(position) = self.last_read_message_timetoken().filter(|_| is_own && is_wanted)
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

impl Chat {
    pub(crate) async fn write_own_position(
        &self,
        channel: ChannelId,
        position: Timetoken,
    ) -> Result<()> {
        let unknown = Entry { id: channel.0, record: Arc::default(), side: None };
        self.current_user().row(unknown).write_own_position(position).await.map(drop)
    }

    /// Moves the current user's read position to the newest message in each of their channels and
    /// followed threads, and ends their [marks](Channel::mark_unread).
    ///
    /// It returns the memberships that changed, apart from those of followed threads. For one
    /// channel, use [`Membership::set_last_read_message`], which also works offline.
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
    /// let changed = chat.mark_all_messages_as_read().await?;
    /// assert_eq!(changed[0].get_unread_messages_count().await?, 0);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AccessDenied` if the token does not let the user read or change their memberships. A
    ///   channel whose messages it may not read is skipped, unless that is all of them.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    ///
    /// After a failure, you can repeat the call.
    pub fn mark_all_messages_as_read(&self) -> MarkAllRead {
        let chat = self.clone();
        MarkAllRead::new(async move {
            let me = chat.current_user();
            let mut marks = chat.client.known_settings.all();
            marks.retain(|setting, _| setting.switch == Switch::MarkedUnread);
            for marks in marks.into_keys().collect::<Vec<_>>().chunks(CONCURRENT_RECEIPTS) {
                try_join_all(marks.iter().map(|mark| chat.end_unread_mark(&mark.channel))).await?;
            }
            let memberships = me.memberships_and_followed_threads().all().await?;
            let (_, pages) = on_readable_channels(memberships, |memberships| {
                chat.latest_pages(memberships, None, 1)
            })
            .await?;
            let newest: BTreeMap<_, _> = pages
                .into_iter()
                .filter_map(|(channel, page)| Some((channel, page.posts.last()?.timetoken)))
                .collect();
            let ids: Vec<_> = newest.keys().map(|channel| channel.0.clone()).collect();
            let mut changed = Vec::new();
            for ids in chunks(&ids, |id| id) {
                // Read again just before writing, so that no newer custom data is overwritten.
                let turn = chat.turn_at_rows(&me.owner(), ids).await;
                let stored = chat.find_rows(&me.owner(), ids).await?;
                let row = |entry: &Entry| {
                    Some((
                        entry.id.clone(),
                        advance_position(&entry.record, *newest.get(entry.id.as_str())?)?,
                    ))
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
                changed.extend(written.into_iter().filter(|row| !is_followed(row.shared_record())));
            }
            Ok(changed)
        })
    }
}

impl Channel {
    /// The read receipts sent from now on. By default, public channels have none.
    ///
    /// They are signals, which the service does not store, so a possible loss shows as a [`Gap`].
    /// The read positions in [`live_members`](Self::live_members) always catch up.
    pub fn on_read_receipt_received(&self) -> OnReadReceipts {
        let (chat, id) = (self.chat.clone(), self.id().clone());
        OnReadReceipts::new(async move {
            chat.open_feed(vec![id], distinct_signals(ReadReceipt::read)).await
        })
    }
    /// The read position of each member who has one, has joined and is not muted.
    pub fn get_read_receipts(&self) -> GetReadReceipts {
        let (members, mutes) = (self.get_members(), self.chat.dialect().mutes.clone());
        GetReadReceipts::new(async move {
            let receipt = |member: Membership| {
                let last_read = member.last_read_message_timetoken().filter(|_| {
                    !member.is_pending() && !mutes.contains(Some(member.user().id()))
                })?;
                Some(ReadReceipt { user: member.user().id().clone(), last_read })
            };
            Ok(members.all().await?.into_iter().filter_map(receipt).collect())
        })
    }
}
