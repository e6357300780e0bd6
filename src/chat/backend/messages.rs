//! Taking back what is one's own: actions, messages, threads and files.

use std::time::Duration;

use super::{Backend, denied};
use crate::{
    chat::ledger::threads,
    codec::RawAction,
    conventions::{
        digests::is_uploaded_by,
        references::{THREAD_MARK, thread_parent},
    },
    model::{ActionKind, ChannelId, Error, Post, Result, Timetoken, UserId},
    rest::messaging::{Actions, Span},
};

const PAUSE_FOR_HISTORY: Duration = Duration::from_millis(500);

impl Backend {
    pub(super) async fn remove_action(
        &self,
        user: &UserId,
        place: &ChannelId,
        at: Timetoken,
    ) -> Result<()> {
        self.require_writer(user, place).await?;
        let find = || async move {
            let page =
                self.admin.messaging().list_actions(place, Some(at), Some(at.next())).await?;
            Ok(page.into_iter().find(|action| action.timetoken == at))
        };
        let Some(action) = self.once_stored(at, find).await? else { return Ok(()) };
        let is_allowed = action.user.as_ref() == Some(user)
            || self.is_moderator(user)
            || action.kind == THREAD_MARK
                && is_by(self.post(place, action.message, Actions::Without).await?.as_ref(), user);
        if !is_allowed {
            return Err(denied("another user has added it"));
        }
        if action.kind == THREAD_MARK {
            threads::record(&self.admin, place, action.message).await?;
        }
        self.remove_as_its_user(place, &action).await
    }

    /// The service lets only the user who added an action remove it.
    pub(super) async fn remove_as_its_user(
        &self,
        place: &ChannelId,
        action: &RawAction,
    ) -> Result<()> {
        let messaging = self.admin.messaging();
        let messaging = messaging.acting_as(action.user.as_ref().unwrap_or(messaging.user_id()));
        messaging.remove_action(place, action.message, action.timetoken).await
    }

    pub(super) async fn erase(
        &self,
        user: &UserId,
        place: &ChannelId,
        at: Timetoken,
    ) -> Result<()> {
        self.require_writer(user, place).await?;
        match self.post(place, at, Actions::Without).await? {
            None => Ok(()),
            post if is_by(post.as_ref(), user) || self.is_moderator(user) => {
                self.admin.messaging().erase(place, at).await
            }
            Some(_) => Err(denied("the message is another user's")),
        }
    }

    /// A thread belongs to the author of its message, and to whoever began it alone.
    pub(super) async fn delete_thread(&self, user: &UserId, thread: &ChannelId) -> Result<()> {
        let not_a_thread = || Error::invalid("channel id", format!("{thread:?} is not a thread's"));
        let (channel, at) = thread_parent(thread).ok_or_else(not_a_thread)?;
        self.require_writer(user, thread).await?;
        let parent = self.post(&channel, at, Actions::AtAnyCost).await?;
        let began_it = parent.as_ref().is_some_and(|parent| has_only_marks_of(parent, user));
        if !(began_it || is_by(parent.as_ref(), user) || self.is_moderator(user)) {
            return Err(denied("the thread is another user's"));
        }
        threads::record(&self.admin, &channel, at).await?;
        self.admin.delete_channel(thread).await
    }

    /// A message can list anyone's file, so only the name under which it is stored counts.
    pub(super) async fn delete_file(
        &self,
        user: &UserId,
        place: &ChannelId,
        id: &str,
    ) -> Result<()> {
        self.require_writer(user, place).await?;
        let mut files = self.admin.channel(place).get_files().stream();
        while let Some(file) = files.next().await.transpose()? {
            if file.id() != id {
                continue;
            }
            if !is_uploaded_by(file.stored_name(), user) && !self.is_moderator(user) {
                return Err(denied("another user has uploaded the file"));
            }
            return file.delete().await;
        }
        Ok(())
    }

    async fn post(
        &self,
        place: &ChannelId,
        at: Timetoken,
        actions: Actions,
    ) -> Result<Option<Post>> {
        let span = &Span { actions, ..Span::only(place.clone(), at) };
        let find = || async move { Ok(self.admin.messaging().history(span).await?.posts.pop()) };
        self.once_stored(at, find).await
    }

    /// Looks for what was published `at` that time, until history can no longer be trailing it.
    async fn once_stored<T, F: Future<Output = Result<Option<T>>>>(
        &self,
        at: Timetoken,
        find: impl Fn() -> F,
    ) -> Result<Option<T>> {
        loop {
            let began = self.admin.messaging().moment().await?;
            let found = find().await?;
            let may_come = began.settled() < at && at <= began.latest.plus(PAUSE_FOR_HISTORY);
            if found.is_some() || !may_come {
                return Ok(found);
            }
            self.admin.client.transport.runtime().sleep(PAUSE_FOR_HISTORY).await?;
        }
    }
}

fn is_by(post: Option<&Post>, user: &UserId) -> bool {
    post.is_some_and(|post| post.publisher.as_ref() == Some(user))
}

fn has_only_marks_of(post: &Post, user: &UserId) -> bool {
    let mut marks =
        post.actions.iter().filter(|action| action.kind == ActionKind::Thread).peekable();
    marks.peek().is_some() && marks.all(|mark| mark.user.as_ref() == Some(user))
}
