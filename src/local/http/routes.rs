//! The route table.

use std::sync::Arc;

use axum::{
    Router,
    extract::{self, Request},
    middleware::{self, Next},
    response::Response,
    routing::{MethodFilter, get, on},
};
use tower_http::{
    CompressionLevel,
    compression::{CompressionLayer, predicate::SizeAbove},
    cors::CorsLayer,
};

use super::{Call, browser};
use crate::local::{
    Route, limits,
    messaging::{actions, history, presence, publish},
    objects::{CHANNEL, USER, entities, memberships},
    refusal::{Refusal, Reply, json_response},
    state::{State, Work},
    subscribe::{poll, socket},
};

type Handler = fn(&Call, &mut Work<'_>) -> Reply;

const GET: MethodFilter = MethodFilter::GET;
const POST: MethodFilter = MethodFilter::POST;
const PATCH: MethodFilter = MethodFilter::PATCH;
const DELETE: MethodFilter = MethodFilter::DELETE;

#[rustfmt::skip]
const OBJECTS: &[(MethodFilter, &str, Route, Handler)] = &[
    (GET, "/uuids", Route::ReadObjects, |call, work| entities::list(&USER, call, work)),
    (GET, "/uuids/{id}", Route::ReadObjects, |call, work| entities::get(&USER, call, work)),
    (PATCH, "/uuids/{id}", Route::WriteObjects, |call, work| entities::set(&USER, call, work)),
    (DELETE, "/uuids/{id}", Route::WriteObjects, |call, work| entities::delete(&USER, call, work)),
    (GET, "/uuids/{id}/channels", Route::ReadObjects, |call, work| memberships::list(&USER, call, work)),
    (PATCH, "/uuids/{id}/channels", Route::WriteObjects, |call, work| memberships::change(&USER, call, work)),
    (GET, "/channels", Route::ReadObjects, |call, work| entities::list(&CHANNEL, call, work)),
    (GET, "/channels/{id}", Route::ReadObjects, |call, work| entities::get(&CHANNEL, call, work)),
    (PATCH, "/channels/{id}", Route::WriteObjects, |call, work| entities::set(&CHANNEL, call, work)),
    (DELETE, "/channels/{id}", Route::WriteObjects, |call, work| entities::delete(&CHANNEL, call, work)),
    (GET, "/channels/{id}/uuids", Route::ReadObjects, |call, work| memberships::list(&CHANNEL, call, work)),
    (PATCH, "/channels/{id}/uuids", Route::WriteObjects, |call, work| memberships::change(&CHANNEL, call, work)),
];

#[rustfmt::skip]
const MESSAGES: &[(MethodFilter, &str, Route, Handler)] = &[
    (GET, "/publish/{publish_key}/{keyset}/0/{channels}/0/{*message}", Route::Publish, publish::message),
    (POST, "/publish/{publish_key}/{keyset}/0/{channels}/0", Route::Publish, publish::message),
    (GET, "/signal/{publish_key}/{keyset}/0/{channels}/0/{*message}", Route::Publish, publish::signal),
    (GET, "/v3/history/sub-key/{keyset}/channel/{channels}", Route::History, history::fetch),
    (DELETE, "/v3/history/sub-key/{keyset}/channel/{channels}", Route::History, history::delete),
    (GET, "/v3/history/sub-key/{keyset}/message-counts/{channels}", Route::History, history::count),
    (GET, "/v3/history-with-actions/sub-key/{keyset}/channel/{channels}", Route::History, history::fetch_with_actions),
    (GET, "/v1/message-actions/{keyset}/channel/{channels}", Route::History, actions::list),
    (POST, "/v1/message-actions/{keyset}/channel/{channels}/message/{message}", Route::Publish, actions::add),
    (DELETE, "/v1/message-actions/{keyset}/channel/{channels}/message/{message}/action/{action}", Route::Publish, actions::remove),
];

const PRESENCE: &[(MethodFilter, &str, Route, Handler)] = &[
    (GET, "/channel/{channels}", Route::Presence, presence::here_now),
    (GET, "/channel/{channels}/heartbeat", Route::Presence, presence::heartbeat),
    // A closing browser page leaves by beacon, which is a POST.
    (GET.or(POST), "/channel/{channels}/leave", Route::Presence, presence::leave),
    (GET, "/uuid/{id}", Route::Presence, presence::where_now),
];

pub(super) fn router(state: Arc<State>) -> Router {
    let mut router = Router::new()
        .route("/time/0", get(|call| run(call, Route::Any, time)))
        .route("/v2/subscribe/{keyset}/{channels}/0", get(poll::answer))
        .route("/v1/events/{keyset}", get(socket::open));
    for (prefix, table) in [
        ("/v2/objects/{keyset}", OBJECTS),
        ("", MESSAGES),
        ("/v2/presence/sub-key/{keyset}", PRESENCE),
        ("/v2/presence/sub_key/{keyset}", PRESENCE),
    ] {
        for &(method, path, route, handler) in table {
            let endpoint = on(method, move |call| run(call, route, handler));
            router = router.route(&format!("{prefix}{path}"), endpoint);
        }
    }
    let gzip = CompressionLayer::new().quality(CompressionLevel::Fastest);
    router
        .fallback(async || Refusal::service(404, "Balancer", "The local server has no such route"))
        .method_not_allowed_fallback(async || {
            Refusal::service(405, "Balancer", "Method Not Allowed")
        })
        .layer((
            middleware::from_fn_with_state(state.clone(), screen),
            // Safe only because the origin has just been screened.
            CorsLayer::very_permissive(),
            gzip.compress_when(SizeAbove::new(1024)),
        ))
        .with_state(state)
}

async fn screen(
    extract::State(state): extract::State<Arc<State>>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    if !browser::may_call(request.headers(), &state.settings.origins) {
        return Err(Refusal::denied("Pages from this origin may not call the local server", &[]));
    }
    let url = request.uri().path_and_query();
    if url.is_some_and(|url| url.as_str().len() > limits::URL_BYTES) {
        return Err(Refusal::service(414, "Balancer", "Request URI Too Long"));
    }
    Ok(next.run(request).await)
}

async fn run(call: Call, route: Route, handler: Handler) -> Result<Response, Refusal> {
    let admitted = call.admit(route, &call.channels);
    let reply = admitted.and_then(|()| call.state.transact(|work| handler(&call, work)));
    call.hold(route).await?;
    reply.map(json_response)
}

#[expect(clippy::unnecessary_wraps, reason = "the signature of every handler")]
fn time(_: &Call, work: &mut Work<'_>) -> Reply {
    Ok(format!("[{}]", work.clock.timetoken()))
}
