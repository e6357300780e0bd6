//! Message actions.

use serde::{Deserialize, de::IgnoredAny};
use serde_json::json;

use super::Messaging;
use crate::{
    backend_format::Errand,
    codec::RawAction,
    model::{Action, ActionKind, ChannelId, Error, ErrorKind, Post, Result, Timetoken},
    transport::{Request, encode},
};

#[derive(Deserialize)]
struct Added {
    data: RawAction,
}

#[derive(Deserialize)]
struct Listed {
    data: Vec<RawAction>,
}

/// The most actions in one answer of the route that lists them.
const ACTION_PAGE: usize = 100;
/// A hundred actions can take 3 MB, so only a channel's newest thousand are listed.
const MOST_ACTION_PAGES: usize = 10;

impl Messaging {
    pub(crate) async fn add_action(
        &self,
        channel: &ChannelId,
        message: Timetoken,
        kind: ActionKind,
        value: &str,
    ) -> Result<Action> {
        let body = json!({ "type": self.codec.action_name(kind), "value": self.codec.encode_action(kind, value)? });
        let request = Request::post("add action", self.actions_path(channel, message)?, &body)?;
        let added = self.transport.call::<Added>(request.needs("write", channel)).await?.data;
        self.codec.decode_action(channel, added).ok_or_else(|| {
            Error::new(ErrorKind::InvalidResponse, "the answer holds another action")
        })
    }

    /// Gives `posts` their actions from the channel's list of them, which comes in bounded pages.
    pub(super) async fn fill_actions(&self, channel: &ChannelId, posts: &mut [Post]) -> Result<()> {
        let Some(oldest) = posts.iter().map(|post| post.timetoken).min() else { return Ok(()) };
        let mut before = None;
        for _ in 0..MOST_ACTION_PAGES {
            let page = self.list_actions(channel, Some(oldest), before).await?;
            let is_last = page.len() < ACTION_PAGE;
            before = page.iter().map(|action| action.timetoken).min();
            for action in page.into_iter().filter_map(|raw| self.codec.decode_action(channel, raw))
            {
                if let Some(post) = posts.iter_mut().find(|post| post.timetoken == action.message) {
                    post.apply(true, &action);
                }
            }
            if is_last {
                break;
            }
        }
        Ok(())
    }

    /// A page of the newest that were added within these bounds, of which the second is exclusive.
    pub(crate) async fn list_actions(
        &self,
        channel: &ChannelId,
        since: Option<Timetoken>,
        before: Option<Timetoken>,
    ) -> Result<Vec<RawAction>> {
        let request = Request::get("list actions", self.channel_actions_path(channel)?)
            .needs("read", channel)
            .query("limit", ACTION_PAGE)
            .query_if("end", since)
            .query_if("start", before);
        Ok(self.transport.call::<Listed>(request).await?.data)
    }

    pub(crate) async fn remove_action(
        &self,
        channel: &ChannelId,
        message: Timetoken,
        action: Timetoken,
    ) -> Result<()> {
        if let Some(backend) = self.transport.backend() {
            return backend.tell(&Errand::RemoveAction { channel: channel.clone(), action }).await;
        }
        let path = format!("{}/action/{action}", self.actions_path(channel, message)?);
        self.transport
            .call::<IgnoredAny>(Request::delete("remove action", path).needs("delete", channel))
            .await
            .map(drop)
    }

    fn actions_path(&self, channel: &ChannelId, message: Timetoken) -> Result<String> {
        Ok(format!("{}/message/{message}", self.channel_actions_path(channel)?))
    }

    fn channel_actions_path(&self, channel: &ChannelId) -> Result<String> {
        channel.check()?;
        let key = self.transport.subscribe_key();
        Ok(format!("/v1/message-actions/{key}/channel/{}", encode(channel.as_str())))
    }
}
