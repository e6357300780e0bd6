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
