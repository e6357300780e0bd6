//! Turns every way that a request can fail into an `Error`.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::{Value, error::Category};

use crate::model::{BoxError, Error, ErrorDetail, ErrorKind, Refusal, Result, json};

/// Decodes a successful answer.
pub(crate) fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    json::parse(body).map_err(|cause| {
        let problem = match cause.classify() {
            Category::Eof => "was cut short",
            Category::Data => "has an unexpected shape",
            Category::Syntax | Category::Io => "is not JSON",
        };
        // The cause can quote the answer, so only its position is kept.
        let place = format!("line {}, column {}", cause.line(), cause.column());
        Error::new(ErrorKind::InvalidResponse, format!("the answer {problem} ({place})"))
    })
}

/// Reads an error answer in any of the service's shapes, or in none.
pub(crate) fn refusal(status: u16, body: &[u8], retry_after: Option<Duration>) -> Error {
    let body: Value = json::parse(body).unwrap_or_default();
    let text = |value: &Value| value.as_str().filter(|text| !text.is_empty()).map(str::to_owned);
    let items = |path| body.pointer(path).and_then(Value::as_array).into_iter().flatten();

    let message = ["/error/message", "/message", "/error_message", "/error", "/1"]
        .into_iter()
        .find_map(|path| text(body.pointer(path)?))
        .or_else(|| {
            Some(reqwest::StatusCode::from_u16(status).ok()?.canonical_reason()?.to_owned())
        })
        .unwrap_or_else(|| "the request was refused".to_owned());
    let details = items("/error/details").map(|detail| ErrorDetail {
        message: text(&detail["message"]).unwrap_or_default(),
        location: text(&detail["location"]),
        location_kind: text(&detail["locationType"]),
    });
    let channels = items("/payload/channels").filter_map(text).collect();
    Error::refused(message, Refusal { status, details: details.collect(), channels, retry_after })
}

/// The message ends with the root cause, which is the part that helps.
pub(crate) fn network_error(what: &str, cause: impl Into<BoxError>) -> Error {
    let cause = cause.into();
    let mut root: &dyn std::error::Error = &*cause;
    while let Some(deeper) = root.source() {
        root = deeper;
    }
    Error::new(ErrorKind::Network, format!("{what}: {root}")).with_source(cause)
}

pub(super) fn timed_out(limit: Duration) -> Error {
    Error::new(ErrorKind::Timeout, format!("no answer within {limit:?}"))
}
