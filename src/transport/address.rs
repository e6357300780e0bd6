//! Checks the addresses in a `Config`.

use crate::{
    host::Url,
    model::{Error, Result},
};

/// The origin as `scheme://host[:port]`.
pub(super) fn origin(text: &str) -> Result<String> {
    let text = text.trim();
    let url = if text.contains("://") {
        parse("origin", text)
    } else {
        parse("origin", &format!("https://{text}"))
    }?;
    if !matches!(&*url.scheme, "http" | "https") {
        return Err(Error::invalid("origin", "must start with https:// or http://"));
    }
    if url.path != "/" {
        return Err(Error::invalid("origin", "must be a host and port only, with no path"));
    }
    Ok(url.origin)
}

/// The HTTP URL, with no final slash, that upgrades to the WebSocket at `text`.
pub(crate) fn websocket_base(text: &str) -> Result<String> {
    let url = parse("websocket", text.trim())?;
    match url.text.strip_prefix("ws") {
        Some(rest) if matches!(&*url.scheme, "ws" | "wss") => {
            Ok(format!("http{}", rest.trim_end_matches('/')))
        }
        _ => Err(Error::invalid("websocket", "must start with wss:// or ws://")),
    }
}

/// What comes before and after the number in the twins of `origin`, if it has any. The default
/// origin has `ps1` to `ps20`. So has its stand-in, whose names a browser resolves to loopback.
#[cfg(any(test, target_family = "wasm"))]
pub(super) fn around_number(origin: &str) -> Option<(&str, &str)> {
    let is_stand_in = origin.starts_with("http://ps.pndsn.localhost:");
    (origin == crate::config::DEFAULT_ORIGIN || is_stand_in)
        .then(|| origin.split_at_checked(origin.find('.')?))?
}

pub(super) fn is_loopback(base: &str) -> bool {
    use url::Host;
    url::Url::parse(base).is_ok_and(|url| match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    })
}

/// Errors do not quote the text, which may hold a password.
fn parse(field: &str, text: &str) -> Result<Url> {
    let url = Url::parse(text)
        .map_err(|cause| Error::invalid(field, format!("is not a URL: {cause}")))?;
    if url.has_extras {
        return Err(Error::invalid(field, "cannot have a query, a fragment or a user name"));
    }
    Ok(url)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_default_origin_and_its_stand_in_have_numbered_twins() {
        let twin = |text| {
            around_number(&origin(text).unwrap()).map(|(head, tail)| format!("{head}7{tail}"))
        };
        assert_eq!(twin("PS.pndsn.com:443/").unwrap(), "https://ps7.pndsn.com");
        assert_eq!(twin("http://ps.pndsn.localhost:9").unwrap(), "http://ps7.pndsn.localhost:9");
        for custom in ["ps3.pndsn.com", "acme.pubnubapi.com", "ps.pndsn.com.test", "ps.test"] {
            assert_eq!(twin(custom), None, "{custom}");
        }
    }

    #[test]
    fn addresses_are_normalised() {
        assert_eq!(origin(" example.test ").unwrap(), "https://example.test");
        assert_eq!(origin("HTTP://127.0.0.1:8090/").unwrap(), "http://127.0.0.1:8090");
        assert_eq!(
            websocket_base("wss://example.test/events/").unwrap(),
            "https://example.test/events"
        );
    }
}
