//! Failures, in the several shapes that the service gives them.

use std::fmt::Display;

use axum::{
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use super::clock;

/// A handler's outcome: the JSON text of a 200, or a refusal.
pub(super) type Reply = Result<String, Refusal>;

#[derive(Debug, Clone)]
pub(super) enum Refusal {
    Answer {
        status: u16,
        body: Value,
    },
    /// Close the connection and say nothing.
    HangUp,
}

impl Refusal {
    pub(super) fn objects(status: u16, message: &str) -> Self {
        Self::nested(status, json!({ "message": message, "source": "objects" }))
    }

    /// A 400 from the object routes. `part` is `path`, `query` or `body`.
    pub(super) fn invalid(part: &str, location: &str, problem: impl Display) -> Self {
        let detail =
            json!({ "message": problem.to_string(), "location": location, "locationType": part });
        let message = "The request has invalid input.";
        Self::nested(400, json!({ "message": message, "source": "objects", "details": [detail] }))
    }

    pub(super) fn actions(status: u16, message: &str) -> Self {
        Self::nested(status, json!({ "message": message, "source": "actions" }))
    }

    /// The shape used by the layers in front of the service, and by subscribe and presence.
    pub(super) fn service(status: u16, service: &str, message: &str) -> Self {
        let body =
            json!({ "status": status, "error": true, "service": service, "message": message });
        Self::Answer { status, body }
    }

    pub(super) fn bad_request(message: &str) -> Self {
        Self::service(400, "Balancer", message)
    }

    pub(super) fn denied(message: &str, channels: &[&str]) -> Self {
        let mut refusal = Self::service(403, "Access Manager", message);
        if let (Self::Answer { body, .. }, [_, ..]) = (&mut refusal, channels) {
            body["payload"] = json!({ "channels": channels });
        }
        refusal
    }

    pub(super) fn publish(message: &str) -> Self {
        Self::Answer { status: 400, body: json!([0, message, clock::wall().to_string()]) }
    }

    pub(super) fn publish_too_large() -> Self {
        Self::Answer { status: 413, body: json!([0, "Request Entity Too Large"]) }
    }

    pub(super) fn history(message: &str) -> Self {
        let body =
            json!({ "status": 400, "error": true, "error_message": message, "channels": {} });
        Self::Answer { status: 400, body }
    }

    /// The server's own fault, such as a full disk.
    pub(super) fn internal(cause: impl Display) -> Self {
        tracing::error!("the local server failed: {cause}");
        Self::service(500, "Local Server", &cause.to_string())
    }

    pub(super) fn nested(status: u16, error: Value) -> Self {
        let mut body = json!({ "status": status });
        body["error"] = error;
        Self::Answer { status, body }
    }
}

impl From<rusqlite::Error> for Refusal {
    fn from(cause: rusqlite::Error) -> Self {
        Self::internal(cause)
    }
}

impl From<serde_json::Error> for Refusal {
    fn from(cause: serde_json::Error) -> Self {
        Self::internal(cause)
    }
}

/// Marks a response that the listener must not send.
#[derive(Debug, Clone, Copy, thiserror::Error)]
#[error("offline")]
pub(super) struct HangUp;

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        match self {
            Self::Answer { status, body } => {
                let status =
                    StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
                (status, json_response(body.to_string())).into_response()
            }
            Self::HangUp => axum::Extension(HangUp).into_response(),
        }
    }
}

pub(super) fn json_response(body: String) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], body).into_response()
}
