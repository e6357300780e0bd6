//! The route table.

use std::sync::Arc;

use axum::{
    Router,
    extract::{self, DefaultBodyLimit, Request},
    middleware::{self, Next},
    response::Response,
    routing::{MethodFilter, get, on},
};
use tower_http::{
    CompressionLevel,
    compression::{
        CompressionLayer, Predicate,
        predicate::{NotForContentType, SizeAbove},
    },
    cors::CorsLayer,
};

use super::{Call, browser};
use crate::local::{
    Route,
    access::{self as may, Need, grants},
    files::{routes as files, storage},
    limits,
    messaging::{actions, groups, history, presence, publish, push},
    objects::{CHANNEL, USER, entities, memberships},
    refusal::{Refusal, Reply, json_response},
    state::{State, Work},
    subscribe::{poll, socket},
};

type Handler = fn(&Call, &mut Work<'_>) -> Reply;
type Row = (MethodFilter, &'static str, Route, Need, Handler);

const GET: MethodFilter = MethodFilter::GET;
const POST: MethodFilter = MethodFilter::POST;
const PATCH: MethodFilter = MethodFilter::PATCH;
const DELETE: MethodFilter = MethodFilter::DELETE;

#[rustfmt::skip]
const OBJECTS: &[Row] = &[
    (GET, "/uuids", Route::ReadObjects, Need::Nothing, |call, work| entities::list(&USER, call, work)),
    (GET, "/uuids/{id}", Route::ReadObjects, Need::User(may::GET), |call, work| entities::get(&USER, call, work)),
    (PATCH, "/uuids/{id}", Route::WriteObjects, Need::User(may::UPDATE), |call, work| entities::set(&USER, call, work)),
    (DELETE, "/uuids/{id}", Route::WriteObjects, Need::User(may::DELETE), |call, work| entities::delete(&USER, call, work)),
    (GET, "/uuids/{id}/channels", Route::ReadObjects, Need::User(may::GET), |call, work| memberships::list(&USER, call, work)),
    (PATCH, "/uuids/{id}/channels", Route::WriteObjects, Need::Memberships, |call, work| memberships::change(&USER, call, work)),
    (GET, "/channels", Route::ReadObjects, Need::Nothing, |call, work| entities::list(&CHANNEL, call, work)),
    (GET, "/channels/{id}", Route::ReadObjects, Need::Channel(may::GET), |call, work| entities::get(&CHANNEL, call, work)),
    (PATCH, "/channels/{id}", Route::WriteObjects, Need::Channel(may::UPDATE), |call, work| entities::set(&CHANNEL, call, work)),
    (DELETE, "/channels/{id}", Route::WriteObjects, Need::Channel(may::DELETE), |call, work| entities::delete(&CHANNEL, call, work)),
    (GET, "/channels/{id}/uuids", Route::ReadObjects, Need::Channel(may::GET), |call, work| memberships::list(&CHANNEL, call, work)),
    (PATCH, "/channels/{id}/uuids", Route::WriteObjects, Need::Channel(may::MANAGE), |call, work| memberships::change(&CHANNEL, call, work)),
];

#[rustfmt::skip]
const MESSAGES: &[Row] = &[
    (GET, "/publish/{publish_key}/{keyset}/0/{channels}/0/{*message}", Route::Publish, Need::Channels(may::WRITE), publish::message),
    (POST, "/publish/{publish_key}/{keyset}/0/{channels}/0", Route::Publish, Need::Channels(may::WRITE), publish::message),
    (GET, "/signal/{publish_key}/{keyset}/0/{channels}/0/{*message}", Route::Publish, Need::Channels(may::WRITE), publish::signal),
    (GET, "/v3/history/sub-key/{keyset}/channel/{channels}", Route::History, Need::Channels(may::READ), history::fetch),
    (GET, "/v2/history/sub-key/{keyset}/channel/{channels}", Route::History, Need::Channels(may::READ), history::fetch_older_way),
    (DELETE, "/v3/history/sub-key/{keyset}/channel/{channels}", Route::History, Need::Channels(may::DELETE), history::delete),
    (GET, "/v3/history/sub-key/{keyset}/message-counts/{channels}", Route::History, Need::Channels(may::READ), history::count),
    (GET, "/v3/history-with-actions/sub-key/{keyset}/channel/{channels}", Route::History, Need::Channels(may::READ), history::fetch_with_actions),
    (GET, "/v1/message-actions/{keyset}/channel/{channels}", Route::History, Need::Channels(may::READ), actions::list),
    (POST, "/v1/message-actions/{keyset}/channel/{channels}/message/{message}", Route::Publish, Need::Channels(may::WRITE), actions::add),
    (DELETE, "/v1/message-actions/{keyset}/channel/{channels}/message/{message}/action/{action}", Route::Publish, Need::Channels(may::DELETE), actions::remove),
];

#[rustfmt::skip]
const PRESENCE: &[Row] = &[
    (GET, "/channel/{channels}", Route::Presence, Need::Channels(may::READ), presence::here_now),
    (GET, "/channel/{channels}/heartbeat", Route::Presence, Need::Channels(may::READ), presence::heartbeat),
    // A closing browser page leaves by beacon, which is a POST.
    (GET.or(POST), "/channel/{channels}/leave", Route::Presence, Need::Nothing, presence::leave),
    (GET, "/uuid/{id}", Route::Presence, Need::Nothing, presence::where_now),
    (GET, "/channel/{channels}/uuid/{id}", Route::Presence, Need::Channels(may::READ), presence::get_state),
    (GET, "/channel/{channels}/uuid/{id}/data", Route::Presence, Need::Channels(may::READ), presence::set_state),
];

#[rustfmt::skip]
const PLATFORM: &[Row] = &[
    (POST, "/v3/pam/{keyset}/grant", Route::Any, Need::Nothing, grants::grant),
    (DELETE, "/v3/pam/{keyset}/grant/{token}", Route::Any, Need::Nothing, grants::revoke),
    (POST, "/v1/files/{keyset}/channels/{channels}/generate-upload-url", Route::Files, Need::Channels(may::WRITE), files::upload_form),
    (GET, "/v1/files/publish-file/{publish_key}/{keyset}/0/{channels}/0/{*message}", Route::Publish, Need::Channels(may::WRITE), publish::file),
    (GET, "/v1/files/{keyset}/channels/{channels}/files", Route::Files, Need::Channels(may::READ), files::list),
    (DELETE, FILE, Route::Files, Need::Channels(may::DELETE), files::delete),
    (GET, "/v1/push/sub-key/{keyset}/devices/{device}", Route::Any, Need::Push, push::visit),
    (GET, "/v1/push/sub-key/{keyset}/devices/{device}/remove", Route::Any, Need::Nothing, push::forget),
    (GET, "/v2/push/sub-key/{keyset}/devices-apns2/{apns2_device}", Route::Any, Need::Push, push::visit),
    (GET, "/v2/push/sub-key/{keyset}/devices-apns2/{apns2_device}/remove", Route::Any, Need::Nothing, push::forget),
    (GET, "/v1/channel-registration/sub-key/{keyset}/channel-group/{id}", Route::Any, Need::Group, groups::visit),
    (GET, "/v1/channel-registration/sub-key/{keyset}/channel-group/{id}/remove", Route::Any, Need::GroupRemoval, groups::delete),
];

const FILE: &str = "/v1/files/{keyset}/channels/{channels}/files/{id}/{name}";

pub(super) fn router(state: Arc<State>) -> Router {
    let mut router = Router::new()
        .route("/time/0", get(|call| run(call, Route::Any, Need::Nothing, time)))
        .route("/v2/subscribe/{keyset}/{channels}/0", get(poll::answer))
        .route("/v1/events/{keyset}", get(socket::open))
        .route(FILE, get(files::download))
        // The slack is for the form's other fields.
        .route(
            "/storage",
            get(storage::download)
                .post(storage::upload)
                .layer(DefaultBodyLimit::max(state.settings.max_file_size + (64 << 10))),
        );
    for (prefix, table) in [
        ("/v2/objects/{keyset}", OBJECTS),
        ("", MESSAGES),
        ("", PLATFORM),
        ("/v2/presence/sub-key/{keyset}", PRESENCE),
        ("/v2/presence/sub_key/{keyset}", PRESENCE),
    ] {
        for &(method, path, route, need, handler) in table {
            let endpoint = on(method, move |call| run(call, route, need, handler));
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
            gzip.compress_when(
                SizeAbove::new(1024).and(NotForContentType::const_new("application/octet-stream")),
            ),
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

async fn run(call: Call, route: Route, need: Need, handler: Handler) -> Result<Response, Refusal> {
    let admitted = call.admit(route, &call.channels).and_then(|()| call.authorize(need));
    let reply = admitted.and_then(|()| call.state.transact(|work| handler(&call, work)));
    call.hold(route).await?;
    reply.map(json_response)
}

#[expect(clippy::unnecessary_wraps, reason = "the signature of every handler")]
fn time(_: &Call, work: &mut Work<'_>) -> Reply {
    Ok(format!("[{}]", work.clock.timetoken()))
}
