//! A message on its way, as the outbox and those who watch it share it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::SystemTime,
};

use parking_lot::Mutex;
use serde_json::Value;
use smol_str::SmolStr;
use tokio::sync::watch;

use crate::{
    codec::{Raw, Reading, meta_text},
    model::{ChannelId, Content, Error, Post, Result, SendState, Text, Timetoken, UserId},
};

#[derive(Debug, Clone)]
#[expect(clippy::struct_excessive_bools, reason = "any of them can hold at once")]
pub(crate) struct SendProgress {
    pub(crate) state: SendState,
    /// It would survive a crash, as far as this client has a store.
    pub(crate) recorded: bool,
    /// Why its last attempt did not succeed.
    pub(crate) error: Option<Error>,
    pub(crate) sent_as: Option<Arc<Post>>,
    /// It is sent, and those whom it mentions have been told or the first attempt at that has failed.
    pub(crate) is_done: bool,
    pub(crate) is_cancelled: bool,
    /// Nothing more will happen to it in this client.
    pub(crate) closed: bool,
}

#[derive(Debug)]
pub(crate) struct Unsent {
    pub(crate) id: SmolStr,
    /// The [`Post::send_key`] that it will have.
    pub(crate) key: SmolStr,
    /// Unless it is an event.
    pub(crate) text: Option<Text>,
    /// Grows in the order of queueing.
    pub(crate) sequence: u64,
    pub(crate) channel: ChannelId,
    pub(crate) content: Content,
    /// The payload's entries for as many of the uploads as are done.
    pub(crate) uploaded: Mutex<Vec<Value>>,
    pub(crate) queued_at: SystemTime,
    pub(crate) progress: watch::Sender<SendProgress>,
}

impl Unsent {
    pub(crate) fn new(
        id: SmolStr,
        sender: &UserId,
        channel: ChannelId,
        content: Content,
        queued_at: SystemTime,
    ) -> Arc<Self> {
        static SEQUENCE: AtomicU64 = AtomicU64::new(1);
        let sequence = SEQUENCE.fetch_add(1, Ordering::Relaxed);
        let progress = SendProgress {
            state: SendState::Queued,
            recorded: false,
            error: None,
            sent_as: None,
            is_done: false,
            is_cancelled: false,
            closed: false,
        };
        let post = read_own(&content, &id, sender, &channel, Timetoken(0));
        Arc::new(Self {
            key: post.row_key(),
            text: post.text().cloned(),
            id,
            sequence,
            channel,
            content,
            queued_at,
            uploaded: Mutex::default(),
            progress: watch::Sender::new(progress),
        })
    }

    pub(crate) fn as_published(&self) -> Content {
        self.content.with_files(self.uploaded.lock().clone())
    }

    /// The message that it is once published.
    pub(crate) fn to_post(&self, sender: &UserId, timetoken: Timetoken) -> Post {
        let post = read_own(&self.as_published(), &self.id, sender, &self.channel, timetoken);
        Post { send_key: Some(self.key.clone()), ..post }
    }

    /// Waits until its progress passes `wanted`, or can no longer change.
    pub(crate) async fn until(&self, wanted: impl Fn(&SendProgress) -> bool) -> SendProgress {
        let mut changes = self.progress.subscribe();
        // It cannot fail, since `self` holds the sender.
        let reached = changes.wait_for(|progress| progress.closed || wanted(progress)).await;
        reached.map_or_else(|_| self.progress.borrow().clone(), |progress| progress.clone())
    }

    pub(crate) async fn sent(&self) -> Result<Arc<Post>> {
        let progress =
            self.until(|progress| progress.is_done || progress.state == SendState::Failed).await;
        let failure = progress.error.filter(|_| progress.state == SendState::Failed);
        progress.sent_as.ok_or_else(|| failure.unwrap_or_else(Error::closed))
    }
}

/// One's own send passes the boundary too, and so shows as its readers will see it.
fn read_own(
    content: &Content,
    id: &str,
    sender: &UserId,
    channel: &ChannelId,
    timetoken: Timetoken,
) -> Post {
    let meta = meta_text(content.meta.clone(), Some(id));
    Reading::in_clear(sender, channel).post(Raw {
        timetoken,
        publisher: Some(sender.clone()),
        payload: &content.payload.to_string(),
        meta: meta.as_deref(),
        custom_type: content.options.custom_type.clone(),
    })
}
