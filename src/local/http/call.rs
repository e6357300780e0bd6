//! A request, read whole and within the limits.

use std::{collections::HashSet, io::Read, sync::Arc};

use axum::{
    body::{Body, to_bytes},
    extract::{FromRequest, FromRequestParts, Path, Request},
    http::{HeaderMap, header, request::Parts},
};
use bytes::Bytes;
use flate2::read::{GzDecoder, ZlibDecoder};

use super::signature::{self, Signature};
use crate::local::{access::Claims, limits, refusal::Refusal, state::State};

type Pairs = Vec<(String, String)>;

pub(in crate::local) struct Call {
    pub(in crate::local) state: Arc<State>,
    pub(in crate::local) headers: HeaderMap,
    /// Decompressed.
    pub(in crate::local) body: Bytes,
    /// The channels in the path, in order, repeats included.
    pub(in crate::local) channels: Vec<String>,
    pub(super) signature: Signature,
    /// Those of its Access Manager token, unless it is signed.
    pub(in crate::local) claims: Option<Arc<Claims>>,
    /// The caller's link when the request arrived; see `Switchboard::link`.
    pub(super) link: u64,
    segments: Pairs,
    query: Pairs,
}

impl Call {
    pub(in crate::local) async fn read(
        parts: &mut Parts,
        body: Body,
        state: &Arc<State>,
    ) -> Result<Self, Refusal> {
        let query = parts.uri.query().unwrap_or_default();
        let query: Pairs = url::form_urlencoded::parse(query.as_bytes()).into_owned().collect();
        let link = state.switchboard.link(find(&query, "uuid")).ok_or(Refusal::HangUp)?;
        let Path(segments) = Path::<Pairs>::from_request_parts(parts, state)
            .await
            .map_err(|_| Refusal::bad_request("The path is not valid UTF-8"))?;
        let channels = find(&segments, "channels").unwrap_or_default().split(',');
        let channels = channels.filter(|name| !name.is_empty()).map(str::to_owned).collect();
        let sent = read_body(parts, body).await?;
        let signature = match &state.settings.secret_key {
            Some(key) => {
                signature::check(key, find(&segments, "publish_key"), parts, &query, &sent)
            }
            None => Signature::Absent,
        };
        let body = decompress(parts, sent)?;
        let secret = state
            .settings
            .secret_key
            .as_ref()
            .filter(|_| state.settings.access_manager && signature == Signature::Absent);
        let claims = secret.and_then(|secret| {
            state.access.read(
                secret,
                find(&segments, "keyset")?,
                find(&query, "auth")?,
                state.switchboard.now(),
            )
        });
        let (state, headers) = (state.clone(), parts.headers.clone());
        Ok(Self { state, headers, body, channels, signature, claims, link, segments, query })
    }

    /// A named part of the path, decoded.
    pub(in crate::local) fn segment(&self, name: &str) -> Option<&str> {
        find(&self.segments, name)
    }

    pub(in crate::local) fn keyset(&self) -> &str {
        self.segment("keyset").unwrap_or_default()
    }

    /// A query parameter. An empty one counts as absent.
    pub(in crate::local) fn param(&self, name: &str) -> Option<&str> {
        find(&self.query, name)
    }

    /// The items of a parameter that may be comma-separated, repeated, or both.
    pub(in crate::local) fn list(&self, name: &str) -> Vec<&str> {
        let values = self.query.iter().filter(|(key, _)| key == name);
        let items = values.flat_map(|(_, value)| value.split(',')).map(str::trim);
        items.filter(|item| !item.is_empty()).collect()
    }

    pub(in crate::local) fn flag(&self, name: &str) -> Option<bool> {
        self.param(name).map(|value| value == "1" || value.eq_ignore_ascii_case("true"))
    }

    /// A parameter read by `parse`. The error says what is wrong, for the route to put in its shape.
    pub(in crate::local) fn parsed<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        self.param(name)
            .map(|text| parse(text).ok_or_else(|| format!("Invalid {name}")))
            .transpose()
    }

    pub(in crate::local) fn is_signed(&self) -> bool {
        self.signature == Signature::Valid
    }

    /// Who the caller claims to be.
    pub(in crate::local) fn user(&self) -> Option<&str> {
        self.param("uuid")
    }
}

impl FromRequest<Arc<State>> for Call {
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &Arc<State>) -> Result<Self, Refusal> {
        let (mut parts, body) = request.into_parts();
        Self::read(&mut parts, body, state).await
    }
}

/// The channels that a subscribe or presence request names, each once.
pub(in crate::local) fn channel_list(
    call: &Call,
    names: &[String],
) -> Result<Vec<String>, Refusal> {
    let problem = if names.is_empty() && call.param("channel-group").is_none()
        || names.iter().any(String::is_empty)
    {
        "A channel name is missing"
    } else if names.len() > limits::CHANNELS_PER_REQUEST {
        &format!("More than {} channels", limits::CHANNELS_PER_REQUEST)
    } else if names.iter().any(|name| name.contains('*')) {
        "The local server has no wildcard subscriptions"
    } else {
        let mut seen = HashSet::new();
        return Ok(names.iter().filter(|name| seen.insert(*name)).cloned().collect());
    };
    Err(Refusal::bad_request(problem))
}

pub(super) fn find<'a>(pairs: &'a [(String, String)], name: &str) -> Option<&'a str> {
    pairs.iter().find(|(key, value)| key == name && !value.is_empty()).map(|(_, value)| &**value)
}

async fn read_body(parts: &Parts, body: Body) -> Result<Bytes, Refusal> {
    let declared = parts.headers.get(header::CONTENT_LENGTH);
    let declared = declared.and_then(|length| length.to_str().ok()?.parse::<usize>().ok());
    if declared.is_some_and(|length| length > limits::BODY_BYTES) {
        return Err(too_large(parts));
    }
    // The only other failure is a broken connection, whose answer nobody reads.
    to_bytes(body, limits::BODY_BYTES).await.map_err(|_| too_large(parts))
}

fn decompress(parts: &Parts, sent: Bytes) -> Result<Bytes, Refusal> {
    let encoding = parts.headers.get(header::CONTENT_ENCODING);
    let decoder: Box<dyn Read> = match encoding.map(|name| name.as_bytes().to_ascii_lowercase()) {
        None => return Ok(sent),
        Some(name) if name == b"identity" => return Ok(sent),
        Some(name) if name == b"gzip" => Box::new(GzDecoder::new(&*sent)),
        Some(name) if name == b"deflate" => Box::new(ZlibDecoder::new(&*sent)),
        Some(_) => return Err(Refusal::service(415, "Balancer", "Unsupported Content-Encoding")),
    };
    let mut body = Vec::new();
    match decoder.take(limits::BODY_BYTES as u64 + 1).read_to_end(&mut body) {
        Ok(length) if length > limits::BODY_BYTES => Err(too_large(parts)),
        Ok(_) => Ok(body.into()),
        Err(_) => Err(Refusal::bad_request("The body cannot be decompressed")),
    }
}

fn too_large(parts: &Parts) -> Refusal {
    if parts.uri.path().starts_with("/publish/") {
        Refusal::publish_too_large()
    } else {
        Refusal::service(413, "Balancer", "Request Entity Too Large")
    }
}
