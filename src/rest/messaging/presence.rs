//! Who is where.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use serde::{Deserialize, de::IgnoredAny};

use super::{Messaging, check_group};
use crate::{
    model::{ChannelId, Result, UserId},
    transport::{Repeat, Request, encode, encode_channels},
};

const HERE_NOW_PAGE: usize = 1000;

#[derive(Deserialize)]
struct HereNow {
    #[serde(default)]
    uuids: Vec<Occupant>,
    /// In place of `uuids`, for a group.
    #[serde(default)]
    payload: Rooms,
}

#[derive(Default, Deserialize)]
struct Rooms {
    #[serde(default)]
    channels: BTreeMap<ChannelId, HereNow>,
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
    /// Who is on a channel, or on each channel of a group.
    pub(crate) async fn here_now(
        &self,
        place: &ChannelId,
    ) -> Result<BTreeSet<(ChannelId, UserId)>> {
        place.as_group().map_or_else(|| place.check_not_presence(), check_group)?;
        let places = std::slice::from_ref(place);
        let path = format!("{}/channel/{}", self.presence_path(), encode_channels(places));
        let mut present = BTreeSet::new();
        for offset in (0..).step_by(HERE_NOW_PAGE) {
            let request = Request::get("here now", path.clone())
                .groups(places)
                .needs("read", place)
                .query("disable_uuids", 0)
                .query("limit", HERE_NOW_PAGE)
                .query_if("offset", (offset > 0).then_some(offset));
            let HereNow { uuids, payload } = self.transport.call(request).await?;
            let (mut full, known) = (false, present.len());
            for (channel, page) in payload
                .channels
                .into_iter()
                .map(|(channel, room)| (channel, room.uuids))
                .chain([(place.clone(), uuids)])
            {
                full |= page.len() >= HERE_NOW_PAGE;
                present.extend(page.into_iter().map(
                    |(Occupant::Bare(uuid) | Occupant::WithState { uuid })| (channel.clone(), uuid),
                ));
            }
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
        let path =
            format!("{}/channel/{}/heartbeat", self.presence_path(), encode_channels(channels));
        let request =
            Request::get("heartbeat", path).groups(channels).query("heartbeat", timeout.as_secs());
        self.transport.call::<IgnoredAny>(request).await.map(drop)
    }

    /// Tried once: a late repeat could undo a return, and presence times out by itself.
    pub(crate) async fn leave(&self, channels: &[ChannelId]) -> Result<()> {
        let path = format!("{}/channel/{}/leave", self.presence_path(), encode_channels(channels));
        self.transport
            .call::<IgnoredAny>(Request::get("leave", path).groups(channels).repeat(Repeat::Never))
            .await
            .map(drop)
    }

    fn presence_path(&self) -> String {
        format!("/v2/presence/sub-key/{}", self.transport.subscribe_key())
    }
}
