//! Keys, and the URLs that carry them.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use secrecy::{ExposeSecret, SecretString};
use sha2::Sha256;

use super::{Request, encode};
use crate::{
    config::Config,
    host,
    model::{Error, Result, UserId},
};

const MAX_URL_BYTES: usize = 32 * 1024;
const SDK: &str = concat!("pubnub-chat-rust/", env!("CARGO_PKG_VERSION"));

pub(super) struct Credentials {
    pub(super) user_id: UserId,
    subscribe_key: SecretString,
    publish_key: Option<SecretString>,
    secret_key: Option<SecretString>,
}

impl Credentials {
    pub(super) fn new(config: &Config) -> Result<Self> {
        check_key("subscribe_key", &config.subscribe_key)?;
        if let Some(key) = &config.publish_key {
            check_key("publish_key", key)?;
        }
        if let Some(key) = &config.secret_key {
            if key.expose_secret().trim().is_empty() {
                return Err(Error::invalid("secret_key", "is empty"));
            }
            if config.publish_key.is_none() {
                return Err(Error::invalid("publish_key", "is required to sign with a secret key"));
            }
        }
        config.user_id.check()?;
        Ok(Self {
            user_id: config.user_id.clone(),
            subscribe_key: config.subscribe_key.clone(),
            publish_key: config.publish_key.clone(),
            secret_key: config.secret_key.clone(),
        })
    }

    pub(super) fn subscribe_key(&self) -> &str {
        self.subscribe_key.expose_secret()
    }

    /// Hides `data` from anyone without the secret key, or brings it back. No `nonce` may be used twice.
    pub(super) fn mask(&self, nonce: &str, data: &mut [u8]) -> Result<()> {
        let secret = self.secret_key.as_ref().map(|secret| secret.expose_secret().as_bytes());
        let keyed = secret.and_then(|secret| Hmac::<Sha256>::new_from_slice(secret).ok());
        let keyed = keyed.ok_or_else(|| Error::invalid("secret_key", "is required"))?;
        for (index, block) in data.chunks_mut(32).enumerate() {
            // A signed request begins with its method, so no pad is ever a signature.
            let pad = keyed.clone().chain_update(format!("mask\n{nonce}\n{index}")).finalize();
            block.iter_mut().zip(pad.into_bytes()).for_each(|(byte, pad)| *byte ^= pad);
        }
        Ok(())
    }

    pub(super) fn has_secret_key(&self) -> bool {
        self.secret_key.is_some()
    }

    pub(super) fn publish_key(&self) -> Result<&str> {
        let key = self.publish_key.as_ref().map(ExposeSecret::expose_secret);
        key.ok_or_else(|| {
            Error::invalid("publish_key", "is required for this call: set it in `Config`")
        })
    }

    /// The whole URL, signed afresh if there is a secret key.
    pub(super) fn url(
        &self,
        base: &str,
        request: &Request,
        user: &UserId,
        token: Option<&SecretString>,
    ) -> Result<String> {
        let timestamp = self.secret_key.as_ref().map(|_| {
            host::wall_clock()
                .duration_since(std::time::UNIX_EPOCH)
                .unwrap_or_default()
                .as_secs()
                .to_string()
        });
        let mut pairs: Vec<_> =
            request.query.iter().map(|(name, value)| (*name, value.as_str())).collect();
        pairs.extend([("uuid", user.as_str()), ("pnsdk", SDK)]);
        pairs.extend(token.map(|token| ("auth", token.expose_secret())));
        pairs.extend(timestamp.as_deref().map(|timestamp| ("timestamp", timestamp)));
        let query = canonical_query(pairs);

        let mut url = format!("{base}{}?{query}", request.path);
        if let Some(secret) = &self.secret_key {
            let base_path = base.match_indices('/').nth(2).map_or("", |(at, _)| &base[at..]);
            let path = format!("{base_path}{}", request.path);
            let (method, body) = match &request.body {
                _ if request.signed_as_get => ("GET", &[][..]),
                body => (request.method.as_str(), body.as_deref().unwrap_or_default()),
            };
            let head = [method, self.publish_key()?, &path, &query];
            url.push_str("&signature=");
            url.push_str(&signature(secret.expose_secret(), head, body)?);
        }
        if url.len() > MAX_URL_BYTES {
            let longest = request.query.iter().max_by_key(|(_, value)| value.len());
            let field =
                longest.filter(|(_, value)| value.len() > 1024).map_or("request", |(name, _)| name);
            let problem =
                format!("makes the URL {} bytes long, and the limit is {MAX_URL_BYTES}", url.len());
            return Err(Error::invalid(field, problem));
        }
        Ok(url)
    }

    /// A gateway's error text may quote the URL that it refused.
    pub(super) fn redact(&self, error: Error, token: Option<&SecretString>) -> Error {
        let secrets =
            [Some(&self.subscribe_key), self.publish_key.as_ref(), self.secret_key.as_ref(), token];
        // Blanking a key as short as `demo` would mangle ordinary words, and protect nothing.
        let secrets = secrets
            .into_iter()
            .flatten()
            .map(ExposeSecret::expose_secret)
            .filter(|secret| secret.len() >= 8);
        secrets
            .fold(error, |error, secret| error.without(secret).without(&encode(secret).to_string()))
    }
}

/// Keys go into paths as they are, so they must need no escaping.
fn check_key(field: &str, key: &SecretString) -> Result<()> {
    let key = key.expose_secret();
    if key.trim_matches('.').is_empty() {
        return Err(Error::invalid(field, "is required"));
    }
    match key.chars().find(|c| !c.is_ascii_alphanumeric() && !matches!(c, '-' | '_' | '.')) {
        Some(c) => Err(Error::invalid(field, format!("contains {c:?}, which no key has"))),
        None => Ok(()),
    }
}

fn canonical_query(mut pairs: Vec<(&str, &str)>) -> String {
    pairs.sort_unstable_by_key(|(name, _)| *name);
    let mut query = String::new();
    for (name, value) in pairs {
        query.extend([name, "="]);
        query.extend(encode(value));
        query.push('&');
    }
    query.pop();
    query
}

/// Signature v2. `head` is the method, publish key, path and query.
fn signature(secret: &str, head: [&str; 4], body: &[u8]) -> Result<String> {
    let mut mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes())
        .map_err(|_| Error::invalid("secret_key", "cannot be used for signing"))?;
    for line in head {
        mac.update(line.as_bytes());
        mac.update(b"\n");
    }
    mac.update(body);
    Ok(format!("v2.{}", URL_SAFE_NO_PAD.encode(mac.finalize().into_bytes())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_is_signed_as_the_official_sdks_sign_it() {
        let path = format!("/v2/objects/sub-demo/channels/{}/uuids", encode("team blue"));
        let query = canonical_query(vec![
            ("uuid", "ada"),
            ("timestamp", "1700000000"),
            ("sort", "uuid.name:desc,updated"),
            ("pnsdk", "example/1.0"),
            ("include", "custom,uuid"),
            ("filter", "uuid.name LIKE 'Zoë~*'"),
        ]);
        let body = r#"{"set":[{"uuid":{"id":"zoë"}}]}"#;
        assert_eq!(
            signature("sec-demo", ["PATCH", "pub-demo", &path, &query], body.as_bytes()).unwrap(),
            "v2.ON_b2FAnKytogMs0cmzYtGgqpGvSo9vDcNhVOGRhg9I"
        );
    }

    #[test]
    fn a_read_is_signed_as_the_official_sdks_sign_it() {
        let query = canonical_query(vec![("uuid", "ada"), ("timestamp", "1700000000")]);
        assert_eq!(
            signature(
                "sec-demo",
                ["GET", "pub-demo", "/v2/objects/sub-demo/uuids/ada", &query],
                b""
            )
            .unwrap(),
            "v2.PtozLJiKl9t4NvELb2AX9CpTwsSqBlfLP7gyBoYXOtQ"
        );
    }
}
