//! Subscribe answers pushed over a WebSocket, as `docs/websocket.md` defines.

use std::{error::Error, sync::Arc, time::Duration};

use axum::{
    body::Body,
    extract::{
        self, FromRequestParts, Request, WebSocketUpgrade,
        ws::{Message, WebSocket},
    },
    response::Response,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::time::timeout;
use tokio_tungstenite::tungstenite;

use super::subscription::Subscription;
use crate::local::{
    Route,
    clock::parse_timetoken,
    http::Call,
    limits,
    refusal::{Refusal, Reply},
    state::State,
};

/// How long a refused client has to read its refusal and close.
const LINGER: Duration = Duration::from_secs(2);

#[derive(Deserialize)]
struct Subscribe {
    channels: Vec<String>,
    tt: Option<String>,
}

#[derive(Serialize)]
struct RefusalFrame {
    id: u64,
    #[serde(flatten)]
    body: Value,
}

pub(in crate::local) async fn open(
    extract::State(state): extract::State<Arc<State>>,
    request: Request,
) -> Result<Response, Refusal> {
    let (mut parts, _) = request.into_parts();
    let call = Call::read(&mut parts, Body::empty(), &state).await?;
    call.check_access(&[])?;
    let upgrade = WebSocketUpgrade::from_request_parts(&mut parts, &state)
        .await
        .map_err(|_| Refusal::bad_request("This route takes only WebSocket connections"))?;
    Ok(upgrade
        .read_buffer_size(4096)
        .max_frame_size(limits::FRAME_BYTES)
        .max_message_size(limits::FRAME_BYTES)
        .on_upgrade(|socket| Session { socket, id: 0 }.run(call)))
}

struct Session {
    socket: WebSocket,
    /// The id of the latest request.
    id: u64,
}

impl Session {
    async fn run(mut self, call: Call) {
        let Err(Refusal::Answer { body, .. }) = self.converse(&call).await else { return };
        let Ok(frame) = serde_json::to_string(&RefusalFrame { id: self.id, body }) else { return };
        if self.send(&call, frame).await.is_ok() {
            // Closing with input unread would reset the connection and could lose the refusal.
            let close = async {
                drop(self.socket.send(Message::Close(None)).await);
                while let Some(Ok(_)) = self.socket.recv().await {}
            };
            let _ = timeout(LINGER, close).await;
        }
    }

    async fn converse(&mut self, call: &Call) -> Result<(), Refusal> {
        let mut subscription = None;
        loop {
            tokio::select! {
                frame = self.socket.recv() => match frame {
                    None => return Ok(()),
                    Some(Ok(Message::Text(text))) => subscription = Some(self.subscribe(call, &text)?),
                    Some(Ok(Message::Binary(_))) => return Err(Refusal::bad_request("Frames must be text")),
                    // The next read sends the pong, so waiting here delays it like any answer.
                    Some(Ok(Message::Ping(_))) => call.hold(Route::Subscribe).await?,
                    Some(Ok(Message::Pong(_) | Message::Close(_))) => {}
                    Some(Err(cause)) => return Err(unreadable(&cause)),
                },
                reply = next(call, subscription.as_mut()) => self.send(call, reply?).await?,
            }
        }
    }

    fn subscribe<'a>(&mut self, call: &'a Call, text: &str) -> Result<Subscription<'a>, Refusal> {
        let malformed = || Refusal::bad_request("The frame is not a subscribe request");
        let frame: Value = serde_json::from_str(text).map_err(|_| malformed())?;
        self.id = frame["id"].as_u64().ok_or_else(malformed)?;
        let Subscribe { channels, tt } = serde_json::from_value(frame).map_err(|_| malformed())?;
        let cursor = tt.map(|text| parse_timetoken(&text).ok_or_else(malformed)).transpose()?;
        Subscription::open(call, Some(self.id), &channels, cursor)
    }

    async fn send(&mut self, call: &Call, frame: String) -> Result<(), Refusal> {
        call.hold(Route::Subscribe).await?;
        self.socket.send(Message::text(frame)).await.map_err(|_| Refusal::HangUp)
    }
}

/// Even a socket with no subscription ends when its link or its token does.
async fn next(call: &Call, subscription: Option<&mut Subscription<'_>>) -> Reply {
    if let Some(subscription) = subscription {
        return subscription.next().await;
    }
    let mut faults = call.state.switchboard.changes();
    loop {
        call.check_access(&[])?;
        call.access_changes(&mut faults).await;
    }
}

fn unreadable(cause: &axum::Error) -> Refusal {
    match cause.source().and_then(|source| source.downcast_ref()) {
        Some(tungstenite::Error::Capacity(_)) => {
            Refusal::service(413, "Balancer", "Frame Too Large")
        }
        _ => Refusal::HangUp,
    }
}
