//! Subscribe answers pushed over a WebSocket.

use std::sync::Arc;

use futures_util::{SinkExt, StreamExt};
use serde::Deserialize;
use serde_json::json;
use tokio::sync::Mutex;
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Message, Utf8Bytes,
        protocol::{Role, WebSocketConfig},
    },
};

use super::{Answer, Links, Poll, SubscribeCursor};
use crate::{
    host::timeout,
    model::{ChannelId, Error, ErrorKind, Result},
    transport::{decode, hidden_refusal, network_error, refusal, with_deadline},
};

pub(crate) struct WebSocketLink {
    links: Links,
    base: String,
    socket: Mutex<Option<Socket>>,
}

struct Socket {
    stream: WebSocketStream<reqwest::Upgraded>,
    token_generation: u64,
    /// The id of the last request sent. Frames for earlier ones may still be on their way.
    request_id: u64,
    /// The poll that the server will answer next without being asked.
    pushing: Option<(Arc<[ChannelId]>, SubscribeCursor)>,
}

#[derive(Deserialize)]
struct FrameHead {
    id: u64,
    status: Option<u16>,
}

impl WebSocketLink {
    pub(super) fn new(links: Links, base: String) -> Self {
        Self { links, base, socket: Mutex::new(None) }
    }

    pub(super) async fn answer(&self, poll: &Poll) -> Result<Answer> {
        let transport = self.links.transport_for(poll);
        let request = self
            .links
            .request(format!("/{}", transport.subscribe_key()), poll)
            .base(self.base.clone());
        transport.authorized(&request, |url| self.attempt(url, poll)).await
    }

    async fn attempt(&self, url: String, poll: &Poll) -> Result<Answer> {
        let mut held = self.socket.lock().await;
        let token_generation = self.links.transport.token_generation();
        // A socket keeps the token that it was opened with.
        let socket = if let Some(socket) =
            held.take().filter(|socket| socket.token_generation == token_generation)
        {
            held.insert(socket)
        } else {
            let limit = Some(self.links.max_response_size);
            let config = WebSocketConfig::default().max_message_size(limit).max_frame_size(limit);
            let connection = self.links.transport.upgrade(url).await?;
            let stream =
                WebSocketStream::from_raw_socket(connection, Role::Client, Some(config)).await;
            held.insert(Socket { stream, token_generation, request_id: 0, pushing: None })
        };
        let answer = match poll.cursor {
            Some(_) => socket.exchange(poll, &self.links).await,
            None => with_deadline(self.links.timeout, socket.exchange(poll, &self.links)).await,
        };
        if answer.is_err() {
            *held = None;
        }
        answer
    }
}

impl Socket {
    async fn exchange(&mut self, poll: &Poll, links: &Links) -> Result<Answer> {
        let continues = self.pushing.as_ref().is_some_and(|(channels, cursor)| {
            Arc::ptr_eq(channels, &poll.channels) && poll.cursor == Some(*cursor)
        });
        if !continues {
            self.pushing = None;
            self.request_id += 1;
            let mut request = json!({ "id": self.request_id, "channels": poll.channels });
            if let Some(cursor) = poll.cursor {
                request["tt"] = json!(cursor.timetoken);
                if let Some(region) = cursor.region {
                    request["tr"] = json!(region);
                }
            }
            with_deadline(links.timeout, self.send(Message::text(request.to_string()))).await?;
        }
        loop {
            let frame = self.next_text(links).await?;
            let head: FrameHead = decode(frame.as_bytes())?;
            if head.id != self.request_id {
                continue;
            }
            if let Some(status @ 400..) = head.status {
                return Err(refusal(status, frame.as_bytes(), None));
            }
            if let Some(error) = hidden_refusal(200, frame.as_bytes(), None) {
                return Err(error);
            }
            let answer = Answer::decode(frame.as_bytes(), &links.codec)?;
            self.pushing = Some((poll.channels.clone(), answer.cursor));
            return Ok(answer);
        }
    }

    /// Pings a silent server, and gives up on one that stays silent.
    async fn next_text(&mut self, links: &Links) -> Result<Utf8Bytes> {
        let patience = links.poll_timeout / 10;
        loop {
            let frame = if let Some(frame) = timeout(patience, self.stream.next()).await {
                frame
            } else {
                let ping = async {
                    self.send(Message::Ping(bytes::Bytes::new())).await?;
                    Ok(self.stream.next().await)
                };
                with_deadline(patience, ping).await?
            };
            match frame.transpose().map_err(broken)? {
                Some(Message::Text(text)) => return Ok(text),
                Some(Message::Close(_)) | None => {
                    return Err(Error::new(ErrorKind::Network, "the WebSocket was closed"));
                }
                Some(_) => {}
            }
        }
    }

    async fn send(&mut self, frame: Message) -> Result<()> {
        self.stream.send(frame).await.map_err(broken)
    }
}

fn broken(cause: tokio_tungstenite::tungstenite::Error) -> Error {
    network_error("the WebSocket failed", cause)
}
