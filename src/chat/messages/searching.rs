//! Searching the messages that the store holds.

use std::{ops::Range, sync::Arc};

use super::message::Message;
use crate::{
    awaitable::awaitable,
    chat::client::chat::Chat,
    conventions::references::{is_within, thread_parent},
    model::{
        ChannelId, Cursor, Direction, Error, Intent, Post, Result, SendState, Timetoken,
        check_page_size,
    },
    store::{Coverage, Probe, SearchQuery, Store},
    stream::Paged,
    unsent::Unsent,
};

const LONGEST_QUERY: usize = 1000;
/// The steps of a search that finds little grow to this many messages.
const LONGEST_STEP: usize = 512;

impl Chat {
    /// Finds the cached messages that have every word of `query`, newest first. It needs the
    /// feature `offline` and a [store](crate::Config::store), but no network.
    /// [`Channel::download_history`](crate::Channel::download_history) adds a channel's past to the
    /// cache.
    ///
    /// A word matches the start of a word, whatever its case and accents. Chinese, Japanese, Thai
    /// and emoji match anywhere, but not across punctuation. The voicing marks of kana are not
    /// ignored. Nothing in `query` is an operator, and a query with no word finds nothing.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let (server, directory) = (LocalServer::start().await?, tempfile::tempdir().unwrap());
    /// # let chat = Chat::connect(server.config("alice").store(directory.path())).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.send_text("See you at the Café").await?;
    /// room.download_history().await?;
    ///
    /// let found = chat.search_messages("cafe").await?;
    /// let hit = &found.items()[0];
    /// assert_eq!(&hit.plain_text()[found.highlights(hit)[0].clone()], "Café");
    /// # Ok(()) }
    /// ```
    ///
    /// # What is found
    ///
    /// A message that the conversation list has read from history is searched only if the list has
    /// also read its edits and deletions.
    ///
    /// A hit includes the user's queued changes. Another user's edit or deletion reaches the cache
    /// when an open list hears of it, or when a timeline next shows that message. Mutes and trusted
    /// editors count as they are at the time of the search. A reply is not found if the cache knows
    /// that its thread's message is deleted.
    ///
    /// # The index
    ///
    /// Without a cipher key, the cache has an index of words, so the first page takes about as long
    /// over 100,000 messages as over 10,000. The index counts towards
    /// [`cache_size`](crate::Config::cache_size). With it, a message of ten words takes about 570
    /// bytes.
    ///
    /// A search also finds messages that have yet to be indexed. A message with very many different
    /// words, such as 1,000 in English, is not indexed but read by every search. Erasing a message
    /// or losing a channel takes its words out of the file. After a power cut the index may miss a
    /// message, but it gives no false hit.
    ///
    /// With a cipher key, a search decrypts messages from the newest on until its page is full. It
    /// works in short steps, so timelines still open and messages are still written meanwhile.
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the client has no store, the query has over 1,000 characters, the limit
    ///   is not from 1 to 100, or the cursor is not from a search.
    /// - `Store` if the cache cannot be read.
    pub fn search_messages(&self, query: impl Into<String>) -> SearchMessages {
        let (chat, typed) = (self.clone(), query.into());
        SearchMessages { chat, typed, channel: None, limit: 25, cursor: None }
    }

    pub(super) fn required_store(&self) -> Result<&Arc<dyn Store>> {
        self.client.store.as_ref().ok_or_else(|| Error::invalid("store", "must be set for this"))
    }

    /// Deleting a message deletes its thread with it.
    async fn is_under_deleted(
        &self,
        store: &dyn Store,
        hit: &Message,
        changes: &[Arc<Unsent>],
    ) -> bool {
        let Some((channel, parent)) = thread_parent(&hit.channel) else { return false };
        let Some(mut parent) = cached_post(store, &channel, parent).await.map(Arc::new) else {
            return false;
        };
        changes.iter().filter(|it| it.channel == channel).for_each(|it| it.lay_over(&mut parent));
        self.dialect().is_deleted(&parent)
    }

    /// A cached message as the user sees it now, with the queued `changes`, unless they do not.
    fn searchable(
        &self,
        channel: &ChannelId,
        post: Post,
        changes: &[Arc<Unsent>],
    ) -> Option<Message> {
        let mut post = Some(Arc::new(post)).filter(|post| post.is_message())?;
        changes.iter().filter(|it| it.channel == *channel).for_each(|it| it.lay_over(&mut post));
        let message = Message::new(self, channel, post);
        (!message.is_deleted() && !self.dialect().mutes.hides(&message.post)).then_some(message)
    }
}

/// One page of what [`Chat::search_messages`] found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SearchResults {
    items: Vec<Message>,
    next: Option<Cursor>,
    query: Arc<SearchQuery>,
    coverage: Coverage,
}

impl SearchResults {
    /// The hits, newest first.
    pub fn items(&self) -> &[Message] {
        &self.items
    }

    /// The hits, owned.
    pub fn into_items(self) -> Vec<Message> {
        self.items
    }

    /// What to pass to [`page`](SearchMessages::page) for older hits, if there are any.
    pub fn next(&self) -> Option<&Cursor> {
        self.next.as_ref()
    }

    /// The bytes of a hit's [`plain_text`](Message::plain_text) that match. The ranges are in
    /// order, do not touch, and never part a letter from its accent.
    pub fn highlights(&self, hit: &Message) -> Vec<Range<usize>> {
        self.query.ranges(&hit.plain_text())
    }

    /// The oldest message that the search covers on all its pages, unless it covers none.
    pub fn reaches_back_to(&self) -> Option<Timetoken> {
        self.coverage.oldest
    }

    /// Whether the search is [of one channel](SearchMessages::in_channel), and covers it with no
    /// hole from its beginning up to when this device last read it.
    pub fn is_complete(&self) -> bool {
        self.coverage.is_complete
    }
}

impl IntoIterator for SearchResults {
    type Item = Message;
    type IntoIter = std::vec::IntoIter<Message>;

    fn into_iter(self) -> Self::IntoIter {
        self.items.into_iter()
    }
}

/// See [`Chat::search_messages`]. Await it for one page, or call [`stream`](Self::stream) for all.
#[must_use = "does nothing until awaited"]
#[derive(Debug, Clone)]
pub struct SearchMessages {
    chat: Chat,
    typed: String,
    channel: Option<ChannelId>,
    limit: usize,
    cursor: Option<Cursor>,
}

impl SearchMessages {
    /// Only the messages of this channel. A thread is a channel of its own.
    pub fn in_channel(self, id: impl Into<ChannelId>) -> Self {
        Self { channel: Some(id.into()), ..self }
    }

    /// The number of hits to a page, from 1 to 100. Default: 25.
    pub fn limit(self, hits: usize) -> Self {
        Self { limit: hits, ..self }
    }

    /// The page that [`SearchResults::next`] names. Messages that come meanwhile do not shift it.
    pub fn page(self, cursor: impl Into<Cursor>) -> Self {
        Self { cursor: Some(cursor.into()), ..self }
    }

    /// Every hit, newest first, found a page at a time as it is read.
    pub fn stream(mut self) -> Paged<Message> {
        Paged::new(async_stream::try_stream! {
            loop {
                let SearchResults { items, next, .. } = self.clone().run().await?;
                for hit in items {
                    yield hit;
                }
                let Some(next) = next else { break };
                self = self.page(next);
            }
        })
    }

    async fn run(self) -> Result<SearchResults> {
        let Self { chat, typed, channel, limit, cursor } = self;
        check_page_size(limit)?;
        channel.iter().try_for_each(ChannelId::check)?;
        if typed.chars().nth(LONGEST_QUERY).is_some() {
            return Err(Error::invalid("query", format!("has over {LONGEST_QUERY} characters")));
        }
        let last_given = cursor.as_ref().map(place_of).transpose()?;
        let (store, query) = (chat.required_store()?, Arc::new(SearchQuery::new(&typed)));
        let until = last_given.as_ref().map_or(Timetoken(u64::MAX), |(time, _)| *time);
        let mut changes = chat.client.outbox.unsent().unwrap_or_default();
        changes.retain(|it| {
            it.alters_a_message()
                && it.progress().state() != SendState::Failed
                && channel.as_ref().is_none_or(|channel| is_within(channel, &it.channel))
        });
        let only = channel.clone();
        let hits_among = |posts: Vec<(ChannelId, Post)>| {
            let is_due = |(channel, post): &(ChannelId, Post)| {
                only.as_ref().is_none_or(|only| only == channel)
                    && last_given
                        .as_ref()
                        .is_none_or(|last| (post.timetoken, channel) < (last.0, &last.1))
            };
            (posts.into_iter().filter(is_due))
                .filter_map(|(channel, post)| chat.searchable(&channel, post, &changes))
                .filter(|message| query.matches(&message.plain_text()))
        };
        // The one more shows whether the page is the last.
        let mut probe = Probe { query: query.clone(), channel, until, count: limit + 1 };
        let mut items = Vec::new();
        let coverage = loop {
            let step = store.archive().candidates(probe.clone()).await?;
            for hit in hits_among(step.posts) {
                if items.len() <= limit && !chat.is_under_deleted(&**store, &hit, &changes).await {
                    items.push(hit);
                }
            }
            match step.next.filter(|_| items.len() <= limit) {
                Some(next) => {
                    (probe.until, probe.count) = (next, LONGEST_STEP.min(probe.count * 2));
                }
                None => break step.coverage,
            }
        };
        items.extend(hits_among(being_edited(&**store, &changes).await));
        items.sort_by(|a, b| (b.timetoken(), &b.channel).cmp(&(a.timetoken(), &a.channel)));
        items.dedup_by(|a, b| (a.timetoken(), &a.channel) == (b.timetoken(), &b.channel));
        let goes_on = items.len() > limit;
        items.truncate(limit);
        let next = items.last().filter(|_| goes_on).map(cursor_after);
        Ok(SearchResults { items, next, query, coverage })
    }
}

async fn cached_post(store: &dyn Store, channel: &ChannelId, message: Timetoken) -> Option<Post> {
    let mut run = store.messages(channel.clone(), Some(message.next()), 1).await?;
    run.posts.pop_if(|post| post.timetoken == message)
}

/// The index has yet to hear of a queued edit's words, so its message is always a candidate.
async fn being_edited(store: &dyn Store, changes: &[Arc<Unsent>]) -> Vec<(ChannelId, Post)> {
    let mut posts = Vec::new();
    for change in changes {
        if let Some(&Intent::Edit { message, .. }) = change.intent() {
            let post = cached_post(store, &change.channel, message).await;
            posts.extend(post.map(|post| (change.channel.clone(), post)));
        }
    }
    posts
}

awaitable!(SearchMessages -> SearchResults);

fn cursor_after(hit: &Message) -> Cursor {
    Cursor { direction: Direction::Next, token: format!("{}/{}", hit.timetoken(), hit.channel) }
}

fn place_of(cursor: &Cursor) -> Result<(Timetoken, ChannelId)> {
    let parts = cursor.token.split_once('/');
    let place = parts.and_then(|(time, channel)| Some((time.parse().ok()?, channel.into())));
    place.ok_or_else(|| Error::invalid("page", "is not a cursor of a search"))
}
