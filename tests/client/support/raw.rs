//! Writes as a program that does not use this crate would. In production it has the user's token.

use aes::{
    Aes256,
    cipher::{BlockModeEncrypt, KeyIvInit, block_padding::Pkcs7},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use pubnub_chat::Message;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{Outcome, Stage, production::CIPHER_KEY};

impl Stage {
    /// Encrypted if the stage has a key.
    pub(crate) async fn publish(&self, user: &str, channel: &str, payload: &Value) -> Outcome {
        self.publish_raw(user, channel, &payload.to_string(), None).await
    }

    /// Takes JSON text, which is not parsed here. The payload is encrypted if the stage has a key.
    pub(crate) async fn publish_raw(
        &self,
        user: &str,
        channel: &str,
        payload: &str,
        meta: Option<&str>,
    ) -> Outcome {
        let payload = if self.is_production() {
            json!(encrypt(payload)).to_string()
        } else {
            payload.to_owned()
        };
        self.publish_in_clear(user, channel, &payload, meta).await
    }

    /// As [`Self::publish_raw`], by someone who lacks the key.
    pub(crate) async fn publish_in_clear(
        &self,
        user: &str,
        channel: &str,
        payload: &str,
        meta: Option<&str>,
    ) -> Outcome {
        self.post_as(user, &publish_path(channel), meta, payload.to_owned()).await
    }

    /// The value goes as it is. For an edit under the stage's key, pass it through [`Self::sealed`].
    pub(crate) async fn add_raw_action(
        &self,
        user: &str,
        message: &Message,
        kind: &str,
        value: &str,
    ) -> Outcome {
        let path = format!(
            "/v1/message-actions/sub-local/channel/{}/message/{}",
            utf8_percent_encode(message.channel_id().as_str(), NON_ALPHANUMERIC),
            message.timetoken()
        );
        self.post_as(user, &path, None, json!({"type": kind, "value": value}).to_string()).await
    }

    /// The text of an edit or a quote, as a client of this stage would send it.
    pub(crate) fn sealed(&self, text: &str) -> String {
        if self.is_production() { encrypt(&json!(text).to_string()) } else { text.to_owned() }
    }

    /// A payload, as a client of this stage would send it.
    pub(crate) fn sealed_payload(&self, payload: Value) -> Value {
        if self.is_production() { encrypt(&payload.to_string()).into() } else { payload }
    }

    async fn post_as(&self, user: &str, path: &str, meta: Option<&str>, body: String) -> Outcome {
        let token = match &self.production {
            Some(production) => Some(production.issuer.token(user).await?),
            None => None,
        };
        let mut query = vec![("uuid", user)];
        query.extend(meta.map(|meta| ("meta", meta)));
        query.extend(token.as_deref().map(|token| ("auth", token)));
        post(&self.http, &format!("{}{path}", self.server.url()), &query, body).await
    }
}

/// PubNub's `ACRH` format.
fn encrypt(plain: &str) -> String {
    let key: [u8; 32] = Sha256::digest(CIPHER_KEY).into();
    let iv: [u8; 16] = std::array::from_fn(|_| fastrand::u8(..));
    let blocks = cbc::Encryptor::<Aes256>::new(&key.into(), &iv.into())
        .encrypt_padded_vec::<Pkcs7>(plain.as_bytes());
    STANDARD.encode([&b"PNED\x01ACRH\x10"[..], &iv, &blocks].concat())
}

pub(super) fn publish_path(channel: &str) -> String {
    format!("/publish/pub-local/sub-local/0/{}/0", utf8_percent_encode(channel, NON_ALPHANUMERIC))
}

pub(super) async fn post(
    http: &reqwest::Client,
    url: &str,
    query: &[(&str, &str)],
    body: String,
) -> Outcome {
    let url = url::Url::parse_with_params(url, query)?;
    let request = http.post(url).header("content-type", "application/json").body(body);
    request.send().await?.error_for_status()?;
    Ok(())
}

pub(crate) async fn get(url: &str, user: &str, token: &str) -> Outcome<Value> {
    let url = url::Url::parse_with_params(url, [("uuid", user), ("auth", token)])?;
    Ok(serde_json::from_str(
        &http_client()?.get(url).send().await?.error_for_status()?.text().await?,
    )?)
}

pub(super) fn http_client() -> Outcome<reqwest::Client> {
    let tls = rustls::ClientConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    )
    .with_safe_default_protocol_versions()?
    .with_root_certificates(rustls::RootCertStore::empty());
    let http = reqwest::Client::builder().tls_backend_preconfigured(tls.with_no_client_auth());
    Ok(http.no_proxy().no_gzip().redirect(reqwest::redirect::Policy::none()).build()?)
}
