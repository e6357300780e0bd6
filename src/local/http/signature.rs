//! Checks version 2 request signatures.

use axum::http::request::Parts;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use percent_encoding::utf8_percent_encode;
use secrecy::{ExposeSecret, SecretString};
use sha2::Sha256;

use super::{ESCAPED, call::find};
use crate::local::{
    PUBLISH_KEY,
    clock::{self, TICKS_PER_SECOND},
};

const TOLERANCE_SECONDS: u64 = 60;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Signature {
    Absent,
    Valid,
    Wrong,
    Stale,
}

pub(super) fn check(
    secret: &SecretString,
    publish_key: Option<&str>,
    parts: &Parts,
    query: &[(String, String)],
    body: &[u8],
) -> Signature {
    let Some(claimed) = find(query, "signature") else { return Signature::Absent };
    let path = parts.uri.path();
    let rest = format!("{}\n{path}\n{}\n", publish_key.unwrap_or(PUBLISH_KEY), canonical(query));
    // The JavaScript SDK signs every publish as a GET with no body.
    let (method, body) = if path.starts_with("/publish/") {
        ("GET", &[][..])
    } else {
        (parts.method.as_str(), body)
    };
    if !matches(secret, claimed, &[method.as_bytes(), b"\n", rest.as_bytes(), body]) {
        return Signature::Wrong;
    }
    let now = clock::wall() / TICKS_PER_SECOND;
    match find(query, "timestamp").and_then(|text| text.parse::<i64>().ok()) {
        Some(timestamp) if timestamp.abs_diff(now) <= TOLERANCE_SECONDS => Signature::Valid,
        _ => Signature::Stale,
    }
}

fn canonical(query: &[(String, String)]) -> String {
    let mut pairs: Vec<_> = query.iter().filter(|(name, _)| name != "signature").collect();
    pairs.sort();
    let pairs =
        pairs.iter().map(|(name, value)| format!("{name}={}", utf8_percent_encode(value, ESCAPED)));
    pairs.collect::<Vec<_>>().join("&")
}

fn matches(secret: &SecretString, claimed: &str, text: &[&[u8]]) -> bool {
    let tag = claimed.strip_prefix("v2.").and_then(|tag| URL_SAFE_NO_PAD.decode(tag).ok());
    let mac = Hmac::<Sha256>::new_from_slice(secret.expose_secret().as_bytes());
    let (Some(tag), Ok(mac)) = (tag, mac) else { return false };
    text.iter().fold(mac, Mac::chain_update).verify_slice(&tag).is_ok()
}
