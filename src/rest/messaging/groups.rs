//! Channel groups.

use serde::{Deserialize, de::IgnoredAny};

use super::Messaging;
use crate::{
    model::{ChannelId, Error, Result},
    transport::{Request, chunks, encode},
};

#[derive(Deserialize)]
struct Listed {
    payload: Channels,
}

#[derive(Deserialize)]
struct Channels {
    channels: Vec<ChannelId>,
}

/// The rules for a channel's id hold for a group's.
pub(crate) fn check_group(group: &str) -> Result<()> {
    let id = ChannelId::from(group);
    id.check_writable().and(id.check_not_presence()).map_err(|error| {
        Error::invalid("group id", error.message().trim_start_matches("channel id "))
    })
}

impl Messaging {
    /// `verb` is `add` or `remove`.
    pub(crate) async fn change_group(
        &self,
        group: &str,
        verb: &'static str,
        channels: &[ChannelId],
    ) -> Result<()> {
        let path = self.group_path(group)?;
        channels.iter().try_for_each(ChannelId::check_not_presence)?;
        for channels in chunks(channels, ChannelId::as_str) {
            let names: Vec<_> = channels.iter().map(ChannelId::as_str).collect();
            self.transport
                .call::<IgnoredAny>(
                    Request::get("change group", path.clone())
                        .query(verb, names.join(","))
                        .needs("manage", group),
                )
                .await?;
        }
        Ok(())
    }

    /// Ordered by id.
    pub(crate) async fn group_channels(&self, group: &str) -> Result<Vec<ChannelId>> {
        let request =
            Request::get("list group", self.group_path(group)?).needs("read` or `manage", group);
        let mut channels = self.transport.call::<Listed>(request).await?.payload.channels;
        channels.sort();
        Ok(channels)
    }

    pub(crate) async fn delete_group(&self, group: &str) -> Result<()> {
        let request = Request::get("delete group", format!("{}/remove", self.group_path(group)?))
            .needs("manage", group);
        self.transport.call::<IgnoredAny>(request).await.map(drop)
    }

    fn group_path(&self, group: &str) -> Result<String> {
        check_group(group)?;
        Ok(format!(
            "/v1/channel-registration/sub-key/{}/channel-group/{}",
            self.transport.subscribe_key(),
            encode(group)
        ))
    }
}
