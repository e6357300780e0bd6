//! Keeps web pages from other sites away from a server on the developer's machine.
//!
//! Withholding CORS headers would not be enough: a GET can publish, and WebSockets ignore CORS.

use axum::http::HeaderMap;
use url::{Host, Url};

pub(super) fn may_call(headers: &HeaderMap, allowed: &[String]) -> bool {
    let header = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    if allowed.iter().any(|origin| origin == "*") {
        return true;
    }
    if let Some(origin) = header("origin") {
        return allowed.iter().any(|known| known == origin)
            || host(origin).is_some_and(is_loopback);
    }
    // An image or script tag names no origin.
    if header("sec-fetch-site") == Some("cross-site") {
        return false;
    }
    // Nor does a page that has pointed its own domain at this machine.
    let from_browser = header("user-agent").is_some_and(|agent| agent.starts_with("Mozilla/"));
    match header("host").and_then(|name| host(&format!("http://{name}"))) {
        Some(name @ Host::Domain(_)) if from_browser => {
            allowed.iter().any(|known| host(known).as_ref() == Some(&name)) || is_loopback(name)
        }
        _ => true,
    }
}

fn host(origin: &str) -> Option<Host> {
    Some(Url::parse(origin).ok()?.host()?.to_owned())
}

fn is_loopback(host: Host) -> bool {
    match host {
        Host::Domain(name) => name.rsplit('.').next() == Some("localhost"),
        Host::Ipv4(address) => address.is_loopback(),
        Host::Ipv6(address) => address.is_loopback(),
    }
}
