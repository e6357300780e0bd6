//! The seam between the subscription and its two transports.

use std::{sync::Arc, time::Duration};

#[cfg(not(target_family = "wasm"))]
use super::websocket::WebSocketLink;
use super::{Answer, Poll};
#[cfg(target_family = "wasm")]
use crate::transport::poll_host::PollHost;
use crate::{
    codec::Codec,
    config::Config,
    model::Result,
    transport::{Repeat, Request, Transport, encode_channels, websocket_base},
};

/// Makes one [`PollLink`] for each shard.
#[derive(Clone)]
pub(crate) struct Links {
    pub(super) transport: Transport,
    pub(super) codec: Arc<Codec>,
    pub(super) timeout: Duration,
    pub(super) poll_timeout: Duration,
    pub(super) max_response_size: usize,
    presence_timeout: Duration,
    websocket: Option<String>,
}

impl Links {
    pub(crate) fn new(transport: Transport, codec: Arc<Codec>, config: &Config) -> Result<Self> {
        Ok(Self {
            transport,
            codec,
            timeout: config.timeout,
            poll_timeout: config.poll_timeout,
            max_response_size: config.max_response_size,
            presence_timeout: config.presence_timeout,
            websocket: config.websocket.as_deref().map(websocket_base).transpose()?,
        })
    }

    /// The WebSocket protocol has no groups.
    pub(crate) fn open(&self, poll: &Poll) -> PollLink {
        match self.websocket.as_ref().filter(|_| poll.group().is_none()) {
            #[cfg(not(target_family = "wasm"))]
            Some(base) => {
                PollLink::WebSocket(Arc::new(WebSocketLink::new(self.clone(), base.clone())))
            }
            _ => PollLink::LongPoll(Arc::new(LongPollLink {
                links: self.clone(),
                #[cfg(target_family = "wasm")]
                host: PollHost::default(),
            })),
        }
    }

    /// Only a handshake renews the token: it is answered at once, so it shows whether that helped.
    pub(super) fn request(&self, path: String, poll: &Poll) -> Request {
        Request::get("subscribe", path)
            .groups(&poll.channels)
            .needs("read", "a channel")
            .query("heartbeat", self.presence_timeout.as_secs())
            .repeat(Repeat::Never)
            .unthrottled()
            .renews_token(poll.cursor.is_none())
    }

    pub(super) fn transport_for(&self, poll: &Poll) -> Transport {
        if poll.is_retry { self.transport.for_retries() } else { self.transport.clone() }
    }
}

pub(crate) struct LongPollLink {
    links: Links,
    #[cfg(target_family = "wasm")]
    host: PollHost,
}

impl LongPollLink {
    async fn answer(&self, poll: &Poll) -> Result<Answer> {
        let links = &self.links;
        let path = format!(
            "/v2/subscribe/{}/{}/0",
            links.transport.subscribe_key(),
            encode_channels(&poll.channels)
        );
        let request = links
            .request(path, poll)
            .query("tt", poll.cursor.map_or(0, |cursor| cursor.timetoken.as_u64()))
            .query_if("tr", poll.cursor.and_then(|cursor| cursor.region))
            .timeout(poll.cursor.map(|_| links.poll_timeout));
        #[cfg(target_family = "wasm")]
        let request = self.host.direct(request, links.transport.origin()).await;
        Answer::decode(&links.transport_for(poll).send(&request).await?, &links.codec)
    }
}

/// Carries one shard's polls, one at a time.
#[derive(Clone)]
pub(crate) enum PollLink {
    LongPoll(Arc<LongPollLink>),
    #[cfg(not(target_family = "wasm"))]
    WebSocket(Arc<WebSocketLink>),
}

impl PollLink {
    /// Safe to cancel. Must be polled on the runtime.
    pub(crate) async fn answer(&self, poll: &Poll) -> Result<Answer> {
        match self {
            Self::LongPoll(link) => link.answer(poll).await,
            #[cfg(not(target_family = "wasm"))]
            Self::WebSocket(link) => link.answer(poll).await,
        }
    }
}
