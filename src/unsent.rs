//! A message or a change on its way, as the outbox and those who watch it share it.

use std::{
    borrow::Cow,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::SystemTime,
};

use parking_lot::Mutex;
use serde_json::{Map, Value};
use smol_str::SmolStr;
use tokio::sync::{OnceCell, watch};

use crate::{
    codec::{Raw, Reading, meta_text},
    conventions::{intents, markup},
    model::{
        ChannelId, Content, Error, ErrorKind, Intent, Post, Result, SendOptions, SendState, Text,
        Timetoken, Trimmings, UserId,
    },
};

#[derive(Debug, Clone)]
pub(crate) enum SendStage {
    /// Queued, sending or unconfirmed, and why its last attempt did not succeed.
    Trying(SendState, Option<Error>),
    Failed(Error),
    /// A request that was already open may still get it sent.
    Cancelled,
    /// It is out, and its push or its mentions have yet to follow.
    FollowingUp(Arc<Post>),
    /// They have followed, or the first attempt at that has failed.
    Done(Arc<Post>),
}

/// What can happen to a send.
pub(crate) enum SendNews {
    Recorded,
    Trying(SendState),
    /// An attempt did not succeed, and there will be another.
    Setback(Error),
    Failed(Error),
    Cancelled,
    Sent(Arc<Post>),
    FollowedUp,
    Closed,
}

#[derive(Debug, Clone)]
pub(crate) struct SendProgress {
    pub(crate) stage: SendStage,
    /// It would survive a crash, as far as this client has a store.
    pub(crate) is_recorded: bool,
    /// Nothing more will happen to it in this client.
    is_closed: bool,
}

impl SendProgress {
    const NEW: Self = Self {
        stage: SendStage::Trying(SendState::Queued, None),
        is_recorded: false,
        is_closed: false,
    };

    fn step(&mut self, news: SendNews) {
        match (&mut self.stage, news) {
            (_, SendNews::Recorded) => self.is_recorded = true,
            (_, SendNews::Closed) => self.is_closed = true,
            (SendStage::Trying(state, _), SendNews::Trying(next)) => *state = next,
            (SendStage::Trying(_, error), SendNews::Setback(latest)) => *error = Some(latest),
            (SendStage::Failed(_), SendNews::Trying(state)) => {
                self.stage = SendStage::Trying(state, None);
            }
            (SendStage::Trying(..), SendNews::Failed(error)) => {
                self.stage = SendStage::Failed(error);
            }
            (SendStage::Trying(..) | SendStage::Failed(_), SendNews::Cancelled) => {
                self.stage = SendStage::Cancelled;
            }
            (_, SendNews::Sent(post)) => self.stage = SendStage::FollowingUp(post),
            (SendStage::FollowingUp(post), SendNews::FollowedUp) => {
                self.stage = SendStage::Done(post.clone());
            }
            _ => {}
        }
    }

    pub(crate) fn state(&self) -> SendState {
        match self.stage {
            SendStage::Trying(state, _) => state,
            SendStage::Failed(_) | SendStage::Cancelled => SendState::Failed,
            SendStage::FollowingUp(_) | SendStage::Done(_) => SendState::Sent,
        }
    }

    pub(crate) fn error(&self) -> Option<Error> {
        match &self.stage {
            SendStage::Trying(_, error) => error.clone(),
            SendStage::Failed(error) => Some(error.clone()),
            SendStage::Cancelled => Some(cancelled()),
            SendStage::FollowingUp(_) | SendStage::Done(_) => None,
        }
    }

    pub(crate) fn into_sent(self) -> Result<Arc<Post>> {
        match self.stage {
            SendStage::FollowingUp(post) | SendStage::Done(post) => Ok(post),
            SendStage::Failed(error) => Err(error),
            SendStage::Cancelled => Err(cancelled()),
            SendStage::Trying(..) => Err(Error::closed()),
        }
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        matches!(self.stage, SendStage::Cancelled)
    }

    /// Whether a caller has nothing left to wait for.
    pub(crate) fn is_settled(&self) -> bool {
        !matches!(self.stage, SendStage::Trying(..) | SendStage::FollowingUp(_))
    }
}

pub(crate) fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "the message was cancelled")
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
    sender: UserId,
    pub(crate) channel: ChannelId,
    pub(crate) content: Content,
    /// The payload's entries for as many of the uploads as are done.
    pub(crate) uploaded: Arc<Mutex<Vec<Value>>>,
    /// The push keys, once the channel's name has been read for them.
    pub(crate) named_push: OnceCell<Map<String, Value>>,
    pub(crate) queued_at: SystemTime,
    progress: watch::Sender<SendProgress>,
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
        let (key, text) = key_and_text(&content, &id, sender, &channel);
        Arc::new(Self {
            key,
            text,
            id,
            sequence,
            sender: sender.clone(),
            channel,
            content,
            queued_at,
            uploaded: Arc::default(),
            named_push: OnceCell::new(),
            progress: watch::Sender::new(SendProgress::NEW),
        })
    }

    /// A change to one of the channel's messages, or to its settings.
    pub(crate) fn change(
        id: SmolStr,
        sender: &UserId,
        channel: ChannelId,
        options: SendOptions,
        queued_at: SystemTime,
    ) -> Arc<Self> {
        Self::new(id, sender, channel, Content { options, ..Content::new(Value::Null) }, queued_at)
    }

    /// The same send with other content. Whoever holds the old one goes on seeing its progress.
    pub(crate) fn revised(&self, content: Content) -> Arc<Self> {
        let (key, text) = key_and_text(&content, &self.id, &self.sender, &self.channel);
        Arc::new(Self {
            id: self.id.clone(),
            key,
            text,
            sequence: self.sequence,
            sender: self.sender.clone(),
            channel: self.channel.clone(),
            content,
            uploaded: self.uploaded.clone(),
            named_push: OnceCell::new(),
            queued_at: self.queued_at,
            progress: self.progress.clone(),
        })
    }

    pub(crate) fn intent(&self) -> Option<&Intent> {
        self.content.options.intent.as_ref()
    }

    /// Whether the service has it. One that a later change has made needless is only done.
    pub(crate) fn was_carried_out(&self) -> bool {
        matches!(&self.progress.borrow().stage, SendStage::FollowingUp(post) | SendStage::Done(post) if post.timetoken.0 > 0)
    }

    /// Whether it changes how some message looks.
    pub(crate) fn alters_a_message(&self) -> bool {
        self.intent().and_then(Intent::message).is_some()
            || self.content.options.rewording.is_some()
    }

    /// What it will do to `post`, if anything.
    pub(crate) fn intent_for(&self, post: &Post) -> Option<Cow<'_, Intent>> {
        let message = post.timetoken;
        match &self.content.options.rewording {
            Some(value) if post.send_key.as_ref() == Some(&self.key) => {
                Some(Cow::Owned(Intent::Edit { message, value: value.clone() }))
            }
            _ => {
                self.intent().filter(|intent| intent.message() == Some(message)).map(Cow::Borrowed)
            }
        }
    }

    /// Makes `post` look as it will once this is done.
    pub(crate) fn lay_over(&self, post: &mut Arc<Post>) {
        if let Some(intent) = self.intent_for(post) {
            intents::lay_over(&intent, &self.sender, self.sequence, Arc::make_mut(post));
        }
    }

    /// It has nothing to publish, so any mentions are those that an edit has added.
    pub(crate) fn is_edit(&self) -> bool {
        self.content.payload.is_null()
    }

    pub(crate) fn as_published(&self) -> Content {
        let mut content = self.content.with_files(self.uploaded.lock().clone());
        content.options.push = self.push().filter(|_| !content.options.pushes_apart).cloned();
        content
    }

    pub(crate) fn push(&self) -> Option<&Map<String, Value>> {
        self.named_push.get().or(self.content.options.push.as_ref())
    }

    /// The message that it is once published.
    pub(crate) fn to_post(&self, sender: &UserId, timetoken: Timetoken) -> Post {
        let post = read_own(&self.as_published(), &self.id, sender, &self.channel, timetoken);
        Post { send_key: Some(self.key.clone()), ..post }
    }

    pub(crate) fn progress(&self) -> SendProgress {
        self.progress.borrow().clone()
    }

    pub(crate) fn step(&self, news: SendNews) {
        self.progress.send_modify(|progress| progress.step(news));
    }

    /// Waits until its progress passes `wanted`, or can no longer change.
    pub(crate) async fn until(&self, wanted: impl Fn(&SendProgress) -> bool) -> SendProgress {
        let mut changes = self.progress.subscribe();
        // It cannot fail, since `self` holds the sender.
        let reached = changes.wait_for(|progress| progress.is_closed || wanted(progress)).await;
        reached.map_or_else(|_| self.progress(), |progress| progress.clone())
    }

    pub(crate) async fn sent(&self) -> Result<Arc<Post>> {
        self.until(SendProgress::is_settled).await.into_sent()
    }
}

fn key_and_text(
    content: &Content,
    id: &str,
    sender: &UserId,
    channel: &ChannelId,
) -> (SmolStr, Option<Text>) {
    let post = read_own(content, id, sender, channel, Timetoken(0));
    let reworded =
        content.options.rewording.as_deref().map(intents::wording).map(|(markup, starts)| {
            let linked = starts.map(|starts| markup::read_at(&markup, &starts));
            Text { markup, trimmings: Some(Arc::new(Trimmings { linked, ..Trimmings::default() })) }
        });
    (post.row_key(), reworded.or_else(|| post.text().cloned()))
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

#[cfg(test)]
mod tests {
    use super::*;

    fn after(story: impl IntoIterator<Item = SendNews>) -> (SendState, Option<ErrorKind>, bool) {
        let mut progress = SendProgress::NEW;
        story.into_iter().for_each(|news| progress.step(news));
        (progress.state(), progress.error().map(|error| error.kind()), progress.is_settled())
    }

    fn sent() -> SendNews {
        let (me, content) = ("me".into(), Content::new(Value::Null));
        let send = Unsent::new("id".into(), &me, "c".into(), content, SystemTime::UNIX_EPOCH);
        SendNews::Sent(send.to_post(&me, Timetoken(1)).into())
    }

    #[test]
    fn a_setback_shows_through_the_next_attempt_and_a_retry_clears_a_failure() {
        let sending = || SendNews::Trying(SendState::Sending);
        let set_back = after([SendNews::Setback(Error::closed()), sending()]);
        assert_eq!(set_back, (SendState::Sending, Some(ErrorKind::Closed), false));
        let retried = after([SendNews::Failed(Error::closed()), sending()]);
        assert_eq!(retried, (SendState::Sending, None, false));
    }

    #[test]
    fn only_arriving_undoes_a_cancellation() {
        let tried = after([SendNews::Cancelled, SendNews::Trying(SendState::Queued)]);
        assert_eq!(tried, (SendState::Failed, Some(ErrorKind::Cancelled), true));
        assert_eq!(after([SendNews::Cancelled, sent()]), (SendState::Sent, None, false));
    }

    #[test]
    fn a_sent_message_settles_once_it_is_followed_up() {
        let done = after([sent(), SendNews::Cancelled, SendNews::FollowedUp]);
        assert_eq!(done, (SendState::Sent, None, true));
    }
}
