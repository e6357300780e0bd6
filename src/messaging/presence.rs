//! Who is where.

use std::{collections::BTreeSet, time::Duration};

use serde::{Deserialize, de::IgnoredAny};

use super::Messaging;
use crate::{
    model::{ChannelId, Result, UserId},
    transport::{Repeat, Request, encode, encode_list},
};

const HERE_NOW_PAGE: usize = 1000;

#[derive(Deserialize)]
struct HereNow {
    #[serde(default)]
    uuids: Vec<Occupant>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Occupant {
    Bare(UserId),
    WithState { uuid: UserId },
}

#[derive(Deserialize)]
struct WhereNow {
    #[serde(default)]
    payload: Whereabouts,
}

#[derive(Default, Deserialize)]
struct Whereabouts {
    #[serde(default)]
    channels: BTreeSet<ChannelId>,
}

impl Messaging {
    pub(crate) async fn here_now(&self, channel: &ChannelId) -> Result<BTreeSet<UserId>> {
        channel.check_not_presence()?;
        let path = format!("{}/channel/{}", self.presence_path(), encode(channel.as_str()));
        let mut present = BTreeSet::new();
        for offset in (0..).step_by(HERE_NOW_PAGE) {
            let request = Request::get("here now", path.clone())
                .query("disable_uuids", 0)
                .query("limit", HERE_NOW_PAGE)
                .query_if("offset", (offset > 0).then_some(offset));
            let page = self.transport.call::<HereNow>(request).await?.uuids;
            let (full, known) = (page.len() >= HERE_NOW_PAGE, present.len());
            present.extend(
                page.into_iter().map(|(Occupant::Bare(uuid) | Occupant::WithState { uuid })| uuid),
            );
            if !full || present.len() == known {
                break;
            }
        }
        Ok(present)
    }

    pub(crate) async fn where_now(&self, user: &UserId) -> Result<BTreeSet<ChannelId>> {
        user.check()?;
        let path = format!("{}/uuid/{}", self.presence_path(), encode(user.as_str()));
        Ok(self.transport.call::<WhereNow>(Request::get("where now", path)).await?.payload.channels)
    }

    pub(crate) async fn heartbeat(&self, channels: &[ChannelId], timeout: Duration) -> Result<()> {
        let path = format!("{}/channel/{}/heartbeat", self.presence_path(), encode_list(channels));
        let request = Request::get("heartbeat", path).query("heartbeat", timeout.as_secs());
        self.transport.call::<IgnoredAny>(request).await.map(drop)
    }

    /// Tried once: a late repeat could undo a return, and presence times out by itself.
    pub(crate) async fn leave(&self, channels: &[ChannelId]) -> Result<()> {
        let path = format!("{}/channel/{}/leave", self.presence_path(), encode_list(channels));
        self.transport
            .call::<IgnoredAny>(Request::get("leave", path).repeat(Repeat::Never))
            .await
            .map(drop)
    }

    fn presence_path(&self) -> String {
        format!("/v2/presence/sub-key/{}", self.transport.subscribe_key())
    }
}
