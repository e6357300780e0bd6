//! Message actions.

use serde::{Deserialize, de::IgnoredAny};
use serde_json::json;

use super::Messaging;
use crate::{
    model::{Action, ChannelId, Result, Timetoken},
    transport::{Request, encode},
};

#[derive(Deserialize)]
struct Added {
    data: Action,
}

impl Messaging {
    pub(crate) async fn add_action(
        &self,
        channel: &ChannelId,
        message: Timetoken,
        kind: &str,
        value: &str,
    ) -> Result<Action> {
        let body = json!({ "type": kind, "value": self.codec.encode_action(kind, value)? });
        let request = Request::post("add action", self.actions_path(channel, message)?, &body)?;
        let mut action = self.transport.call::<Added>(request.needs("write", channel)).await?.data;
        self.codec.decode_action(&mut action);
        Ok(action)
    }

    pub(crate) async fn remove_action(&self, channel: &ChannelId, action: &Action) -> Result<()> {
        let path =
            format!("{}/action/{}", self.actions_path(channel, action.message)?, action.timetoken);
        self.transport
            .call::<IgnoredAny>(Request::delete("remove action", path).needs("delete", channel))
            .await
            .map(drop)
    }

    fn actions_path(&self, channel: &ChannelId, message: Timetoken) -> Result<String> {
        channel.check()?;
        let key = self.transport.subscribe_key();
        Ok(format!(
            "/v1/message-actions/{key}/channel/{}/message/{message}",
            encode(channel.as_str())
        ))
    }
}
