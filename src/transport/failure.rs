//! Turns every way that a request can fail into an `Error`.

use std::time::Duration;

use serde::{Deserialize, de::DeserializeOwned};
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
    let storage_code = || {
        Some(
            std::str::from_utf8(body)
                .ok()?
                .split_once("<Code>")?
                .1
                .split_once("</Code>")?
                .0
                .to_owned(),
        )
    };
    let body: Value = json::parse(body).unwrap_or_default();
    let text = |value: &Value| value.as_str().filter(|text| !text.is_empty()).map(str::to_owned);
    let items = |path| body.pointer(path).and_then(Value::as_array).into_iter().flatten();

    let message = ["/error/message", "/message", "/error_message", "/error", "/1"]
        .into_iter()
        .find_map(|path| text(body.pointer(path)?))
        .or_else(storage_code)
        .or_else(|| {
            Some(reqwest::StatusCode::from_u16(status).ok()?.canonical_reason()?.to_owned())
        })
        .unwrap_or_else(|| "the request was refused".to_owned());
    let details = items("/error/details").map(|detail| ErrorDetail {
        message: text(&detail["message"]).unwrap_or_default(),
        location: text(&detail["location"]),
        location_kind: text(&detail["locationType"]),
    });
    let channels = items("/payload/channels")
        .chain(items("/payload/channel-groups"))
        .filter_map(text)
        .collect();
    Error::refused(
        message,
        Refusal { status, details: details.collect(), channels, retry_after, needed: None },
    )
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

/// The error that a body reports although its HTTP status is a success.
pub(crate) fn hidden_refusal(
    status: u16,
    body: &[u8],
    retry_after: Option<Duration>,
) -> Option<Error> {
    #[derive(Deserialize)]
    struct Verdict {
        #[serde(default)]
        status: Value,
        #[serde(default)]
        error: Value,
    }

    /// A message action was stored, and only its event failed.
    const PARTLY_DONE: u16 = 207;

    if body.trim_ascii_start().starts_with(b"[") {
        let verdict: Vec<Value> = json::parse(body).ok()?;
        return (verdict.len() > 1 && verdict[0] == 0).then(|| refusal(status, body, retry_after));
    }
    // Most answers are spared a second parse.
    let has = |word: &str| memchr::memmem::find(body, word.as_bytes()).is_some();
    if !(has("\"error\"") || body.len() <= 1024 && has("\"status\"")) {
        return None;
    }
    let verdict: Verdict = json::parse(body).ok()?;
    let stated = verdict.status.as_u64().or_else(|| verdict.status.as_str()?.parse().ok());
    let stated = stated.and_then(|stated| u16::try_from(stated).ok());
    let flagged = !matches!(verdict.error, Value::Null | Value::Bool(false))
        && verdict.error != 0
        && verdict.error != "";
    match stated {
        Some(stated @ 400..) => Some(refusal(stated, body, retry_after)),
        _ if flagged && status != PARTLY_DONE && stated != Some(PARTLY_DONE) => {
            Some(refusal(status, body, retry_after))
        }
        _ => None,
    }
}
