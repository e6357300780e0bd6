//! A client with nothing on top of HTTP.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::Result;

#[derive(Deserialize)]
pub(crate) struct Events<'a> {
    #[serde(borrow)]
    pub(crate) t: Cursor<'a>,
    pub(crate) m: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
pub(crate) struct Cursor<'a> {
    pub(crate) t: &'a str,
}

pub(crate) fn bare_client() -> Result<reqwest::Client> {
    // reqwest insists on a provider even for plain HTTP. It is an error only if there is one.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    Ok(reqwest::Client::builder().no_proxy().tls_certs_only([]).build()?)
}
