//! Reads a channel's history forwards.
//!
//! Only the older history route can, and it gives no publishers or actions. So it finds the bounds
//! of a page, which is then read in the usual way.

use serde::{Deserialize, de::IgnoredAny};

use super::{Messaging, Span, history::LONG_PAGE, span::MOST_SKIPPED};
use crate::{
    model::{Post, Result, Timetoken},
    transport::{Request, encode},
};

/// The oldest payloads within a [`Span`].
#[derive(Debug, Clone, Default)]
pub(crate) struct Onwards {
    /// Oldest first.
    pub(crate) posts: Vec<Post>,
    /// Where the read stopped, exclusive, if newer payloads may lie within its bounds.
    pub(crate) end: Option<Timetoken>,
}

impl Onwards {
    /// Takes `posts` until `wanted` of them count. Gives how many more are wanted.
    pub(crate) fn fill(&mut self, span: &Span, posts: Vec<Post>, mut wanted: usize) -> usize {
        for post in posts {
            if wanted == 0 {
                self.end = Some(post.timetoken);
                break;
            }
            wanted -= usize::from(span.counts(&post));
            self.posts.push(post);
        }
        wanted
    }
}

#[derive(Deserialize)]
struct Timed {
    timetoken: Timetoken,
}

impl Messaging {
    /// The oldest `count` wanted payloads of `span`. Up to 25 take two requests, one after the other.
    pub(crate) async fn history_onwards(&self, span: &Span) -> Result<Onwards> {
        span.channel.check()?;
        let (mut found, mut wanted, mut since) = (Onwards::default(), span.count, span.since);
        let mut looked_at = 0;
        loop {
            let most = if looked_at > span.count - wanted { LONG_PAGE } else { wanted }
                .clamp(1, LONG_PAGE - 1);
            // The one more shows whether the page is the last.
            let mut times = self.times_from(span, since, most + 1).await?;
            let goes_on = times.len() > most;
            times.truncate(most);
            let (Some(first), Some(last)) = (times.first(), times.last()) else {
                return Ok(Onwards { end: None, ..found });
            };
            let page = Span {
                since: Some(*first),
                before: Some(last.next()),
                count: times.len(),
                wanted: |_| true,
                muted: [].into(),
                ..span.clone()
            };
            (found.end, since) = (page.before.filter(|_| goes_on), page.before);
            wanted = found.fill(span, self.history(&page).await?.posts, wanted);
            looked_at += times.len();
            let skipped = looked_at.saturating_sub(span.count - wanted);
            if found.end.is_none() || wanted == 0 || skipped >= MOST_SKIPPED {
                return Ok(found);
            }
        }
    }

    /// When the oldest payloads from `since` on were published, as far as they lie within `span`.
    async fn times_from(
        &self,
        span: &Span,
        since: Option<Timetoken>,
        count: usize,
    ) -> Result<Vec<Timetoken>> {
        let (key, channel) = (self.transport.subscribe_key(), encode(span.channel.as_str()));
        let after = since.map(|since| since.0.saturating_sub(1)).filter(|after| *after > 0);
        let request =
            Request::get("history", format!("/v2/history/sub-key/{key}/channel/{channel}"))
                .needs("read", &span.channel)
                .query("reverse", true)
                .query("include_token", true)
                .query("count", count)
                .query_if("start", after);
        let (items, ..): (Vec<Timed>, IgnoredAny, IgnoredAny) =
            self.transport.call(request).await?;
        // A server that ignored the bounds would otherwise be paged for ever.
        let is_within =
            |at: &Timetoken| Some(*at) >= since && span.before.is_none_or(|before| *at < before);
        let mut times: Vec<_> = items.iter().map(|item| item.timetoken).filter(is_within).collect();
        times.sort_unstable();
        Ok(times)
    }
}
