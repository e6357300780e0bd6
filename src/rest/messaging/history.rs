//! Stored messages and their counts.

use std::{collections::BTreeMap, time::Duration};

use futures_util::{
    FutureExt,
    future::{BoxFuture, try_join_all},
};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::{Value, value::RawValue};
use smol_str::SmolStr;

use super::{Actions, Messaging, Span, Stretch};
use crate::{
    backend_format::Errand,
    codec::{Codec, Raw, RawAction},
    model::{ChannelId, Error, ErrorKind, Map, Post, Result, Timetoken, UserId},
    transport::{Request, chunks_within, encode, encode_list, listed_len},
};

/// How far history is allowed to trail the messages and actions that it stores.
pub(crate) const HISTORY_LAG: Duration = Duration::from_secs(3);
/// The most channels in a history request.
pub(crate) const HISTORY_CHANNELS: usize = 500;
/// The most payloads of a channel in an answer that has actions, or several channels.
pub(crate) const SHORT_PAGE: usize = 25;
/// The most in any other.
pub(super) const LONG_PAGE: usize = 100;
/// PubNub's documentation can be read as allowing an answer no more payloads than this in all.
const POSSIBLE_CAP: usize = 500;

#[derive(Deserialize)]
struct PerChannel<T> {
    channels: BTreeMap<String, T>,
    more: Option<Value>,
}

impl<T> PerChannel<T> {
    fn is_cut_short(&self) -> bool {
        self.more.as_ref().is_some_and(|more| more.get("start").is_some())
    }

    /// Keys come percent-encoded from some routes and plain from others.
    fn by_id(self, asked: &[ChannelId]) -> impl Iterator<Item = (ChannelId, T)> + use<T> {
        let plain = self.channels.keys().all(|key| asked.iter().any(|id| id == key.as_str()));
        self.channels.into_iter().map(move |(key, value)| {
            (
                if plain { key } else { percent_decode_str(&key).decode_utf8_lossy().into_owned() }
                    .into(),
                value,
            )
        })
    }
}

#[derive(Deserialize)]
struct Stored {
    timetoken: Timetoken,
    uuid: Option<UserId>,
    /// Raw, so that one payload too deep to parse cannot fail its page.
    message: Option<Box<RawValue>>,
    meta: Option<Box<RawValue>>,
    custom_message_type: Option<SmolStr>,
    actions: Option<BTreeMap<SmolStr, BTreeMap<SmolStr, Vec<StoredAction>>>>,
}

#[derive(Deserialize)]
struct StoredAction {
    uuid: Option<UserId>,
    #[serde(rename = "actionTimetoken")]
    timetoken: Timetoken,
}

impl Stored {
    fn into_post(self, codec: &Codec, channel: &ChannelId) -> Post {
        let raw = Raw {
            timetoken: self.timetoken,
            publisher: self.uuid,
            payload: self.message.as_deref().map_or("null", RawValue::get),
            meta: self.meta.as_deref().map(RawValue::get),
            custom_type: self.custom_message_type,
        };
        let (mut post, mut actions) = (codec.decode(channel, raw), Vec::new());
        for (kind, values) in self.actions.unwrap_or_default() {
            for (value, actors) in values {
                for StoredAction { uuid: user, timetoken } in actors {
                    let (message, kind, value) = (self.timetoken, kind.clone(), value.clone());
                    actions.extend(codec.decode_action(
                        channel,
                        RawAction { timetoken, message, kind, value, user },
                    ));
                }
            }
        }
        post.set_actions(actions);
        post
    }
}

#[cfg(fuzzing)]
pub(crate) fn decode_posts(body: &[u8], codec: &Codec) -> Result<Vec<Post>> {
    let answer: PerChannel<Vec<Stored>> = crate::transport::decode(body)?;
    let stored = answer.by_id(&[]).flat_map(|(_, stored)| stored);
    Ok(stored.map(|stored| stored.into_post(codec, &"c".into())).collect())
}

/// Splits `items` into runs whose channels fit one request for their latest messages.
pub(crate) fn history_batches<T>(items: &[T], channel: impl Fn(&T) -> &ChannelId) -> Vec<&[T]> {
    chunks_within(items, HISTORY_CHANNELS, |item| listed_len(channel(item).as_str()))
}

/// `is_last` says that the service has nothing older within the bounds.
fn into_stretch(
    mut posts: Vec<Post>,
    since: Option<Timetoken>,
    before: Option<Timetoken>,
    is_last: bool,
) -> Stretch {
    // A server that ignored the bounds would otherwise be paged for ever.
    posts.retain(|post| {
        before.is_none_or(|before| post.timetoken < before) && Some(post.timetoken) >= since
    });
    posts.sort_by_key(|post| post.timetoken);
    let oldest = posts.first().map(|post| post.timetoken);
    Stretch { posts, cut_at: oldest.filter(|_| !is_last && oldest != since) }
}

impl Messaging {
    /// The newest `max` payloads in `span`. It takes one request, unless actions overflow the answer.
    pub(super) async fn page(&self, span: &Span, max: usize) -> Result<Stretch> {
        match self.one_page(span, max).await {
            Err(error)
                if error.kind() == ErrorKind::InvalidResponse
                    && span.actions == Actions::AtAnyCost =>
            {
                let mut page =
                    self.one_page(&Span { actions: Actions::Without, ..span.clone() }, max).await?;
                self.fill_actions(&span.channel, &mut page.posts).await?;
                Ok(page)
            }
            page => page,
        }
    }

    async fn one_page(&self, span: &Span, max: usize) -> Result<Stretch> {
        if span.since.zip(span.before).is_some_and(|(since, before)| since >= before) {
            return Ok(Stretch::default());
        }
        let route = if span.has_actions() { "history-with-actions" } else { "history" };
        let request =
            self.history_request(route, std::slice::from_ref(&span.channel), max, span.since)?;
        let answer: PerChannel<Vec<Stored>> =
            self.transport.call(request.query_if("start", span.before)).await?;
        let cut_short = answer.is_cut_short();
        let stored: Vec<_> = answer.channels.into_values().flatten().collect();
        let is_last = stored.len() < max && !cut_short;
        Ok(into_stretch(self.posts(&span.channel, stored), span.since, span.before, is_last))
    }

    /// The newest `max` payloads of each channel from `since` on, without actions, as a rule in one
    /// request. A channel with none may be left out. See [`history_batches`].
    pub(crate) async fn latest(
        &self,
        channels: &[ChannelId],
        since: Option<Timetoken>,
        max: usize,
    ) -> Result<Map<ChannelId, Stretch>> {
        if let [channel] = channels {
            let page = self.page(&Span { since, ..Span::plain(channel.clone(), max) }, max).await?;
            return Ok([(channel.clone(), page)].into_iter().collect());
        }
        let request = self.history_request("history", channels, max, since)?;
        let answer: PerChannel<Vec<Stored>> = self.transport.call(request).await?;
        if answer.is_cut_short() {
            return Err(Error::new(
                ErrorKind::InvalidResponse,
                "the service cut the history of several channels short",
            ));
        }
        let may_be_capped = answer.channels.values().map(Vec::len).sum::<usize>() == POSSIBLE_CAP;
        let stretch = |(channel, stored): (_, Vec<_>)| {
            let is_last = stored.len() < max;
            let posts = self.posts(&channel, stored);
            (channel, into_stretch(posts, since, None, is_last))
        };
        let is_whole = |(_, stored): &(_, Vec<_>)| !may_be_capped || stored.len() >= max;
        let mut latest: Map<_, _> = answer.by_id(channels).filter(is_whole).map(stretch).collect();
        if may_be_capped {
            let unsure: Vec<_> =
                channels.iter().filter(|id| !latest.contains_key(*id)).cloned().collect();
            latest.extend(self.latest_by_halves(&unsure, since, max).await?);
        }
        Ok(latest)
    }

    /// Asking for fewer channels each time comes to an end, however the service shares out a cap.
    fn latest_by_halves<'a>(
        &'a self,
        channels: &'a [ChannelId],
        since: Option<Timetoken>,
        max: usize,
    ) -> BoxFuture<'a, Result<Map<ChannelId, Stretch>>> {
        let halves = channels.chunks(channels.len().div_ceil(2).max(1));
        let reads: Vec<_> = halves.map(|half| self.latest(half, since, max)).collect();
        async move { Ok(try_join_all(reads).await?.into_iter().flatten().collect()) }.boxed()
    }

    /// How many payloads each channel has after its timetoken, in one request. See [`chunks`].
    pub(crate) async fn message_counts(
        &self,
        positions: &[(ChannelId, Timetoken)],
    ) -> Result<Map<ChannelId, usize>> {
        let (channels, timetokens): (Vec<_>, Vec<_>) =
            positions.iter().map(|(id, at)| (id.clone(), at.to_string())).unzip();
        channels.iter().try_for_each(ChannelId::check)?;
        let key = self.transport.subscribe_key();
        let path = format!("/v3/history/sub-key/{key}/message-counts/{}", encode_list(&channels));
        let name = if channels.len() == 1 { "timetoken" } else { "channelsTimetoken" };
        let request = Request::get("message counts", path)
            .needs("read", "a channel")
            .query(name, timetokens.join(","));
        let counts: Map<_, _> =
            self.transport.call::<PerChannel<usize>>(request).await?.by_id(&channels).collect();
        match channels.iter().find(|channel| !counts.contains_key(*channel)) {
            Some(channel) => Err(Error::new(
                ErrorKind::InvalidResponse,
                format!("the answer has no count for {channel:?}"),
            )),
            None => Ok(counts),
        }
    }

    /// Removes one payload from history. No event tells of it.
    pub(crate) async fn erase(&self, channel: &ChannelId, message: Timetoken) -> Result<()> {
        channel.check()?;
        // Without a lower bound, the route would remove everything newer.
        let start = message.as_u64().checked_sub(1).filter(|start| *start > 0);
        let start = start.ok_or_else(|| Error::invalid("timetoken", "is not a message's"))?;
        if let Some(backend) = self.transport.backend() {
            return backend.tell(&Errand::Erase { channel: channel.clone(), message }).await;
        }
        let request = self.erase_request(channel).query("start", start).query("end", message);
        self.transport.call::<IgnoredAny>(request).await.map(drop)
    }

    /// Empties the channel's history.
    pub(crate) async fn erase_all(&self, channel: &ChannelId) -> Result<()> {
        channel.check()?;
        self.transport.call::<IgnoredAny>(self.erase_request(channel)).await.map(drop)
    }

    fn erase_request(&self, channel: &ChannelId) -> Request {
        let key = self.transport.subscribe_key();
        let path = format!("/v3/history/sub-key/{key}/channel/{}", encode(channel.as_str()));
        Request::delete("erase", path).needs("delete", channel)
    }

    fn posts(&self, channel: &ChannelId, stored: Vec<Stored>) -> Vec<Post> {
        stored.into_iter().map(|stored| stored.into_post(&self.codec, channel)).collect()
    }

    fn history_request(
        &self,
        route: &str,
        channels: &[ChannelId],
        max: usize,
        since: Option<Timetoken>,
    ) -> Result<Request> {
        channels.iter().try_for_each(ChannelId::check)?;
        let key = self.transport.subscribe_key();
        let path = format!("/v3/{route}/sub-key/{key}/channel/{}", encode_list(channels));
        Ok(Request::get("history", path)
            .needs("read", "a channel")
            .query("max", max)
            .query("include_meta", true)
            .query("include_uuid", true)
            .query("include_custom_message_type", true)
            .query_if("end", since))
    }
}
