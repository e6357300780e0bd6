//! How a user comes to follow a thread.
//!
//! A token may write only its own user's memberships. So whoever replies writes theirs, and those
//! who are mentioned or wrote the parent get a notice, which their own client answers.

use std::{slice, sync::Arc};

use futures_util::future::try_join;
use smol_str::SmolStr;

use crate::{
    backend_format::Errand,
    chat::client::{chat::Chat, setting_writes::unless_refused},
    conventions::{
        following::{FOLLOWED, follow_patch, thread_payload},
        references::thread_parent,
        settings::{setting_row_id, settings_owner},
    },
    live::followers::conversations::summonses::Summons,
    model::{
        ChannelId, Content, Filter, Include, Listing, Owner, Result, Setting, SortBy, Switch,
        Timetoken,
    },
    rest::objects::Query,
    unsent::Unsent,
};

/// Each is a membership that the conversation list loads, and a channel of the list of threads.
const MOST_FOLLOWED: usize = 500;
/// So many too many are dropped with each new one.
const MOST_DROPPED: usize = 10;

/// What came of a [`Summons`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Answer {
    Followed,
    Declined,
    /// History does not have the message that it names.
    Unproven,
}

impl Chat {
    /// What a text needs before it goes into a thread. It is safe to repeat.
    pub(crate) async fn prepare_reply(&self, send: &Unsent) -> Result<()> {
        let thread = &send.channel;
        if thread_parent(thread).is_none()
            || send.text.is_none() && !send.content.options.starts_thread
        {
            return Ok(());
        }
        let (own, begins) = (&self.client.own_threads, send.content.options.starts_thread);
        if begins {
            self.start_thread(thread).await?;
        }
        let following = async {
            if own.followed.lock().get(thread) != Some(&true) {
                match self.follow_thread(thread, None).await {
                    // A reply does not need App Context, so the next one tries again.
                    Err(error) if error.is_transient() && error.status().is_some() => return Ok(()),
                    followed => unless_refused("a thread was not followed", followed)?,
                }
                own.followed.lock().insert(thread.clone(), true);
            }
            Ok(())
        };
        let telling = async {
            if begins {
                unless_refused(
                    "an author was not told of a thread",
                    self.tell_author(thread).await,
                )?;
                own.authors.lock().insert(thread.clone(), None);
            }
            Ok(())
        };
        try_join(following, telling).await.map(drop)
    }

    async fn tell_author(&self, thread: &ChannelId) -> Result<()> {
        let known = self.client.own_threads.authors.lock().get(thread).cloned();
        let author = if let Some(author) = known {
            author
        } else {
            let parent = self.channel(thread).get_parent_message().await?;
            parent.and_then(|parent| parent.author_id().cloned())
        };
        let Some(user) = author.filter(|author| author != self.user_id()) else { return Ok(()) };
        if let Some(backend) = self.backend() {
            let errand = Errand::AnnounceThread { channel: thread.clone(), user };
            match backend.tell(&errand).await {
                // A reply does not need the back end, so it must not wait for it.
                Err(error) if error.is_transient() => self.keep_telling(errand),
                told => told?,
            }
            return Ok(());
        }
        user.inbox().check_not_presence()?;
        let notice = Content::new(thread_payload(thread));
        self.messaging().publish(&user.inbox(), &notice).await.map(drop)
    }

    /// It ends with the client.
    fn keep_telling(&self, errand: Errand) {
        let Some(backend) = self.backend().cloned() else { return };
        let (errand, stopped) = (Arc::new(errand), self.hub().stopped());
        let telling = self.keep_trying(move || {
            let (backend, errand) = (backend.clone(), errand.clone());
            async move { backend.tell(&errand).await }
        });
        self.client.transport.runtime().spawn(async move {
            tokio::select! {
                _ = telling.into_future() => {}
                () = stopped => {}
            }
        });
    }

    /// Follows the thread if the message that the summons names bears it out.
    pub(crate) async fn answer_summons(&self, summons: &Summons) -> Result<Answer> {
        let Summons { thread, mention, sender, .. } = summons;
        let Some((channel, parent)) = thread_parent(thread) else { return Ok(Answer::Declined) };
        let (place, at) = mention.map_or((&channel, parent), |reply| (thread, reply));
        let Some(message) = self.find_message(place, at).await? else {
            return Ok(Answer::Unproven);
        };
        let me = self.user_id();
        let is_true = match mention {
            // An edit that adds a mention can reach history after its notice.
            Some(_) if !self.dialect().mentions_me(&message.post) => return Ok(Answer::Unproven),
            Some(_) => sender.as_ref().is_some_and(|sender| {
                [message.author_id(), message.edited_by()].contains(&Some(sender))
            }),
            None => message.author_id() == Some(me),
        };
        if !is_true || message.is_deleted() {
            return Ok(Answer::Declined);
        }
        let left = setting_row_id(me, &Setting::new(thread, Switch::Unfollowed));
        let has_left = async {
            match self.find_row(&settings_owner(me), &left).await {
                Err(error) if !error.is_transient() => Ok(false),
                row => {
                    Ok(row?.is_some_and(|row| row.record.stamp() >= summons.called_at().stamp()))
                }
            }
        };
        let (record, has_left) = try_join(self.get_channel(thread).into_future(), has_left).await?;
        if record.is_none() || has_left {
            return Ok(Answer::Declined);
        }
        self.follow_thread(thread, Some(Timetoken(at.0.saturating_sub(1)))).await?;
        Ok(Answer::Followed)
    }

    /// It leaves a membership that exists as it is.
    async fn follow_thread(&self, thread: &ChannelId, since: Option<Timetoken>) -> Result<()> {
        let owner = Owner::User(self.user_id().clone());
        let turn = self.turn_at_rows(&owner, slice::from_ref(&thread.0)).await;
        let listing = Listing::Memberships(owner.clone());
        let longest_unread = Query {
            include: Include::NONE,
            filter: Some(Filter::kind().eq(FOLLOWED)),
            sort: vec![SortBy::Updated.asc()],
            limit: Some(MOST_DROPPED),
            count: true,
            ..Query::default()
        };
        let (stored, oldest) = try_join(
            self.find_row(&owner, &thread.0),
            self.objects().list(&listing, &longest_unread),
        )
        .await?;
        if stored.is_some() {
            return Ok(());
        }
        self.set_row(&owner, &thread.0, follow_patch(since)).await?;
        drop(turn);
        let excess = oldest.total.unwrap_or(0).saturating_sub(MOST_FOLLOWED - 1);
        let dropped: Vec<_> = oldest.items.into_iter().take(excess).map(|row| row.id).collect();
        self.drop_followed(&owner, dropped).await
    }

    /// The token may no longer cover them all, and one that it lacks must not keep the others.
    async fn drop_followed(&self, owner: &Owner, threads: Vec<SmolStr>) -> Result<()> {
        for thread in threads {
            let thread = slice::from_ref(&thread);
            let _turn = self.turn_at_rows(owner, thread).await;
            let removed = self.remove_locked_rows(owner, thread).await;
            unless_refused("an old thread is still followed", removed)?;
        }
        Ok(())
    }
}
