//! PubNub's long poll.

use axum::response::Response;
use serde_json::Value;
use tokio::time::timeout;

use super::subscription::Subscription;
use crate::local::{
    Route,
    clock::parse_timetoken,
    http::Call,
    refusal::{Refusal, Reply, json_response},
};

/// When the client goes away, hyper drops this future and with it the subscription.
pub(in crate::local) async fn answer(call: Call) -> Result<Response, Refusal> {
    let reply = wait(&call).await;
    call.hold(Route::Subscribe).await?;
    reply.map(json_response)
}

async fn wait(call: &Call) -> Reply {
    let cursor = cursor(call).map_err(|problem| Refusal::bad_request(&problem))?;
    let mut subscription = Subscription::open(call, None, &call.channels, cursor)?;
    let reply = timeout(call.state.settings.poll_hold, subscription.next()).await;
    reply.unwrap_or_else(|_| subscription.empty())
}

fn cursor(call: &Call) -> Result<Option<i64>, String> {
    // The Ruby SDK sends the whole `t` object of the last answer instead of `tt`.
    let whole = call.parsed("t", |text| match &serde_json::from_str::<Value>(text).ok()?["t"] {
        Value::String(timetoken) => parse_timetoken(timetoken),
        other => parse_timetoken(&other.to_string()),
    })?;
    Ok(call.parsed("tt", parse_timetoken)?.or(whole))
}

#[cfg(test)]
mod tests {
    use std::{sync::Arc, time::Duration};

    use tokio::{io::AsyncWriteExt, net::TcpStream, task::yield_now};

    use super::*;
    use crate::local::{builder::Settings, http, state::State, store};

    #[tokio::test]
    async fn an_abandoned_poll_frees_its_channels() {
        let settings = Settings::default();
        let listener = http::bind(settings.address).unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let state = Arc::new(State::new(settings, store::open(None).unwrap(), Arc::default()));
        tokio::spawn(http::serve(listener, state.clone()));
        let channels_reach = async |count| {
            while state.bus.lock().channel_count() != count {
                yield_now().await;
            }
        };

        client.write_all(b"GET /v2/subscribe/k/a,b/0?tt=1 HTTP/1.1\r\n\r\n").await.unwrap();
        assert!(timeout(Duration::from_secs(30), channels_reach(2)).await.is_ok());
        drop(client);
        assert!(timeout(Duration::from_secs(30), channels_reach(0)).await.is_ok());
    }
}
