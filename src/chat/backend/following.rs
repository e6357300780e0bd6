//! What the back end does for those who follow threads.

use super::Backend;
use crate::{
    conventions::{
        following::thread_payload,
        references::{THREAD_PREFIX, is_within, thread_parent},
    },
    model::{ChannelId, Content, Error, Filter, Include, Listing, Owner, Result, UserId},
    rest::objects::Query,
    transport::chunks,
};

impl Backend {
    /// The author's client checks that the message is theirs.
    pub(super) async fn announce_thread(
        &self,
        sender: &UserId,
        thread: &ChannelId,
        author: &UserId,
    ) -> Result<()> {
        if thread_parent(thread).is_none() {
            return Err(Error::invalid("channel id", format!("{thread:?} is not a thread's")));
        }
        if !self.may_notify(sender, thread, author).await? {
            return Ok(());
        }
        let notice = Content::new(thread_payload(thread));
        self.admin.messaging().acting_as(sender).publish(&author.inbox(), &notice).await.map(drop)
    }

    /// Ends the user's memberships of the channel's threads, which their next token cannot do.
    pub(super) async fn unfollow_threads(&self, user: &UserId, channel: &ChannelId) -> Result<()> {
        let owner = Owner::User(user.clone());
        let filter = Filter::channel().id().starts_with(&format!("{THREAD_PREFIX}{channel}_"));
        let query = Query { filter: Some(filter), include: Include::NONE, ..Query::default() };
        let listing = Listing::Memberships(owner.clone());
        let rows = self.admin.objects().list_all(&listing, query, usize::MAX).await?;
        let mut threads: Vec<_> = rows.into_iter().map(|row| row.id).collect();
        threads.retain(|id| is_within(&ChannelId(id.clone()), channel));
        for threads in chunks(&threads, |id| id) {
            self.admin.objects().manage(&owner, &[], threads, &Query::least()).await?;
        }
        Ok(())
    }
}
