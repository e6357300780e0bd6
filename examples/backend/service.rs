//! The service to copy: signing in and out, and the one route that the chat needs.
//!
//! It needs `axum`, `parking_lot` and `uuid`. Serve it over HTTPS, and put your own accounts and
//! sessions in the place of these.

use std::{collections::HashMap, sync::Arc};

use axum::{
    Router,
    extract::{DefaultBodyLimit, FromRequestParts, State},
    http::{StatusCode, header::AUTHORIZATION, request::Parts},
    routing::post,
};
use parking_lot::Mutex;
use pubnub_chat::{Backend, UserId};

/// `Backend` refuses a longer request, so there is no use in reading one.
const MAX_BODY_BYTES: usize = 128 << 10;

/// Says whether a password is the user's.
type CheckPassword = fn(user: &str, password: &str) -> bool;

#[derive(Clone)]
struct Service {
    backend: Backend,
    check_password: CheckPassword,
    /// Users by session. Real sessions expire, and are kept where every copy of the service finds them.
    sessions: Arc<Mutex<HashMap<String, UserId>>>,
}

pub(crate) fn routes(backend: Backend, check_password: CheckPassword) -> Router {
    Router::new()
        .route("/sign-in", post(sign_in))
        .route("/sign-out", post(sign_out))
        .route("/chat", post(chat))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .with_state(Service { backend, check_password, sessions: Arc::default() })
}

/// The user comes from the session, and never from the body. A refusal is in the reply.
async fn chat(State(service): State<Service>, session: Session, request: String) -> String {
    service.backend.handle(session.user, request).await
}

/// Takes `user:password`, and answers with a session.
async fn sign_in(
    State(service): State<Service>,
    credentials: String,
) -> Result<String, StatusCode> {
    let (user, _) = credentials
        .split_once(':')
        .filter(|(user, password)| (service.check_password)(user, password))
        .ok_or(StatusCode::UNAUTHORIZED)?;
    let session = uuid::Uuid::new_v4().to_string();
    service.sessions.lock().insert(session.clone(), user.into());
    Ok(session)
}

async fn sign_out(State(service): State<Service>, session: Session) {
    service.sessions.lock().remove(&session.id);
}

struct Session {
    id: String,
    user: UserId,
}

impl FromRequestParts<Service> for Session {
    /// A client takes 401 to mean that its user is signed out.
    type Rejection = StatusCode;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> Result<Self, StatusCode> {
        let find = || {
            let id = parts.headers.get(AUTHORIZATION)?.to_str().ok()?.strip_prefix("Bearer ")?;
            Some(Self { id: id.to_owned(), user: service.sessions.lock().get(id)?.clone() })
        };
        find().ok_or(StatusCode::UNAUTHORIZED)
    }
}
