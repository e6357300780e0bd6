//! Stored messages and their counts.

use std::{collections::BTreeMap, time::Duration};

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::Value;
use smol_str::SmolStr;

use super::Messaging;
use crate::{
    model::{Action, ChannelId, Error, ErrorKind, Post, Result, Timetoken, UserId},
    transport::{Request, chunks, encode, encode_list},
};

/// How far history is allowed to trail the messages and actions that it stores.
pub(crate) const HISTORY_LAG: Duration = Duration::from_secs(3);

/// The newest `count` messages of a channel within two bounds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) channel: ChannelId,
    /// Inclusive.
    pub(crate) since: Option<Timetoken>,
    /// Exclusive.
    pub(crate) before: Option<Timetoken>,
    pub(crate) count: usize,
    pub(crate) with_actions: bool,
}

impl Span {
    pub(crate) fn only(channel: ChannelId, message: Timetoken) -> Self {
        Self {
            channel,
            since: Some(message),
            before: Some(message.next()),
            count: 1,
            with_actions: true,
        }
    }
}

/// What a [`Span`] held.
#[derive(Debug, Clone, Default)]
pub(crate) struct Stretch {
    /// Oldest first.
    pub(crate) posts: Vec<Post>,
    /// False if the count ran out first, so that older messages may lie within the bounds.
    pub(crate) complete: bool,
}

#[derive(Deserialize)]
struct PerChannel<T> {
    channels: BTreeMap<String, T>,
    more: Option<Value>,
}

impl<T> PerChannel<T> {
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
    message: Option<Box<serde_json::value::RawValue>>,
    meta: Option<Box<serde_json::value::RawValue>>,
    actions: Option<BTreeMap<SmolStr, BTreeMap<SmolStr, Vec<StoredAction>>>>,
}

#[derive(Deserialize)]
struct StoredAction {
    uuid: Option<UserId>,
    #[serde(rename = "actionTimetoken")]
    timetoken: Timetoken,
}

impl Stored {
    fn into_post(self) -> Post {
        let mut post =
            Post::parse(self.timetoken, self.uuid, self.message.as_deref(), self.meta.as_deref());
        for (kind, values) in self.actions.unwrap_or_default() {
            for (value, actions) in values {
                for StoredAction { uuid: user, timetoken } in actions {
                    let (kind, value) = (kind.clone(), value.clone());
                    post.apply(
                        true,
                        &Action { timetoken, message: self.timetoken, kind, value, user },
                    );
                }
            }
        }
        post
    }
}

#[cfg(fuzzing)]
pub(crate) fn decode_posts(body: &[u8]) -> Result<Vec<Post>> {
    let answer: PerChannel<Vec<Stored>> = crate::transport::decode(body)?;
    Ok(answer.by_id(&[]).flat_map(|(_, stored)| stored).map(Stored::into_post).collect())
}

impl Messaging {
    /// Pages backwards until the span is covered or its count is reached.
    pub(crate) async fn history(&self, span: &Span) -> Result<Stretch> {
        span.channel.check()?;
        let (route, page_size) =
            if span.with_actions { ("history-with-actions", 25) } else { ("history", 100) };
        let path = format!(
            "/v3/{route}/sub-key/{}/channel/{}",
            self.transport.subscribe_key(),
            encode(span.channel.as_str())
        );
        let mut newest_first: Vec<Post> = Vec::new();
        let mut complete =
            span.since.zip(span.before).is_some_and(|(since, before)| since >= before);
        while !complete && newest_first.len() < span.count {
            let before = newest_first.last().map(|post| post.timetoken).or(span.before);
            let max = page_size.min(span.count - newest_first.len());
            let request = Request::get("history", path.clone())
                .query("max", max)
                .query("include_meta", true)
                .query("include_uuid", true)
                .query_if("start", before)
                .query_if("end", span.since);
            let answer: PerChannel<Vec<Stored>> = self.transport.call(request).await?;
            let cut_short = answer.more.as_ref().is_some_and(|more| more.get("start").is_some());
            let mut page: Vec<_> =
                answer.channels.into_values().flatten().map(Stored::into_post).collect();
            let last_page = page.len() < max && !cut_short;
            // A server that ignored the bounds would otherwise be paged for ever.
            page.retain(|post| {
                before.is_none_or(|before| post.timetoken < before)
                    && Some(post.timetoken) >= span.since
            });
            page.sort_by_key(|post| std::cmp::Reverse(post.timetoken));
            complete =
                last_page || page.last().is_none_or(|oldest| Some(oldest.timetoken) == span.since);
            newest_first.extend(page);
        }
        newest_first.reverse();
        Ok(Stretch { posts: newest_first, complete })
    }

    /// The timetoken of each channel's newest message. Empty channels are left out.
    pub(crate) async fn newest_messages(
        &self,
        channels: &[ChannelId],
    ) -> Result<BTreeMap<ChannelId, Timetoken>> {
        let mut newest = BTreeMap::new();
        for channels in chunks(channels, ChannelId::as_str) {
            let path = format!(
                "/v3/history/sub-key/{}/channel/{}",
                self.transport.subscribe_key(),
                encode_list(channels)
            );
            let answer: PerChannel<Vec<Stored>> =
                self.transport.call(Request::get("history", path).query("max", 1)).await?;
            let latest = |(id, stored): (_, Vec<Stored>)| {
                Some((id, stored.iter().map(|item| item.timetoken).max()?))
            };
            newest.extend(answer.by_id(channels).filter_map(latest));
        }
        Ok(newest)
    }

    /// How many messages each channel has after its timetoken, in the order given.
    pub(crate) async fn message_counts(
        &self,
        positions: &[(ChannelId, Timetoken)],
    ) -> Result<Vec<usize>> {
        let mut counts = Vec::new();
        for positions in chunks(positions, |(channel, _)| channel.as_str()) {
            let (channels, timetokens): (Vec<_>, Vec<_>) =
                positions.iter().map(|(id, at)| (id.clone(), at.to_string())).unzip();
            channels.iter().try_for_each(ChannelId::check)?;
            let path = format!(
                "/v3/history/sub-key/{}/message-counts/{}",
                self.transport.subscribe_key(),
                encode_list(&channels)
            );
            let name = if channels.len() == 1 { "timetoken" } else { "channelsTimetoken" };
            let answer: PerChannel<usize> = self
                .transport
                .call(Request::get("message counts", path).query(name, timetokens.join(",")))
                .await?;
            let found: BTreeMap<_, _> = answer.by_id(&channels).collect();
            for channel in &channels {
                let missing = || {
                    Error::new(
                        ErrorKind::InvalidResponse,
                        format!("the answer has no count for {channel:?}"),
                    )
                };
                counts.push(*found.get(channel).ok_or_else(missing)?);
            }
        }
        Ok(counts)
    }
}
