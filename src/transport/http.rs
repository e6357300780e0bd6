//! Single HTTP exchanges over real sockets.

use std::{mem, sync::Arc};

use bytes::Bytes;
use futures_util::{TryStreamExt, future::BoxFuture};
use reqwest::{Client, ClientBuilder, Response, StatusCode, Upgraded, header, multipart::Part};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use rustls_platform_verifier::Verifier;
use tokio_tungstenite::tungstenite::handshake::{client::generate_key, derive_accept_key};

use super::{
    Exchange, HttpRequest, Runtime, address, exchange::HttpResponse, network_error, spares::Spares,
};
use crate::{
    config::Config,
    model::{BoxError, Error, ErrorKind, Progress, Result},
};

pub(super) struct Http {
    client: Client,
    /// For an origin with TLS, where connections are dear. `client` then serves the other hosts.
    supplied: Option<(Spares, Client)>,
}

impl Http {
    pub(super) fn new(config: &Config, origin: &str) -> Result<Self> {
        let builder = builders(config, origin, &[b"h2", b"http/1.1"])?;
        let mut http = Self { client: builder().build().map_err(no_tls)?, supplied: None };
        if origin.starts_with("https:") {
            let spares = Spares::new(builder(), origin, Runtime::current()?).map_err(no_tls)?;
            http.supplied = Some((spares.clone(), spares.supply(builder()).map_err(no_tls)?));
        }
        Ok(http)
    }
}

impl Exchange for Http {
    fn send(&self, request: HttpRequest) -> BoxFuture<'static, Result<HttpResponse>> {
        let supplied = self.supplied.as_ref().filter(|(spares, _)| spares.serves(&request.url));
        let open = supplied.map(|(spares, _)| spares.count_request());
        let client = supplied.map_or(&self.client, |(_, client)| client);
        let builder = request.into_builder(client, streamed);
        Box::pin(async move {
            let _open = open;
            builder.send().await.map(into_response).map_err(unreachable)
        })
    }

    fn foresee(&self, requests: usize) {
        self.supplied.iter().for_each(|(spares, _)| spares.expect(requests));
    }
}

fn streamed(mut file: Bytes, progress: Progress) -> Part {
    const CHUNK_BYTES: usize = 32 * 1024;
    let total = file.len() as u64;
    let chunks = std::iter::from_fn(move || {
        progress.report(total - file.len() as u64, total);
        (!file.is_empty()).then(|| Ok::<_, Error>(file.split_to(CHUNK_BYTES.min(file.len()))))
    });
    let body = reqwest::Body::wrap_stream(futures_util::stream::iter(chunks));
    Part::stream_with_length(body, total)
}

/// Opens the connections under WebSockets, which need HTTP/1.1.
pub(super) struct Upgrader {
    client: Client,
}

impl Upgrader {
    /// `None` if no WebSocket is set.
    pub(super) fn new(config: &Config) -> Result<Option<Self>> {
        let Some(url) = &config.websocket else { return Ok(None) };
        let builder = builders(config, &address::websocket_base(url)?, &[b"http/1.1"])?;
        Ok(Some(Self { client: builder().build().map_err(no_tls)? }))
    }

    pub(super) async fn upgrade(&self, url: String, max_size: usize) -> Result<Upgraded> {
        let key = generate_key();
        let request = self
            .client
            .get(url)
            .header(header::CONNECTION, "Upgrade")
            .header(header::UPGRADE, "websocket")
            .header(header::SEC_WEBSOCKET_VERSION, "13")
            .header(header::SEC_WEBSOCKET_KEY, &key);
        let response = request.send().await.map_err(unreachable)?;
        if response.status().as_u16() >= 300 {
            return Err(into_response(response).into_refusal(max_size).await);
        }
        let accept = response.headers().get(header::SEC_WEBSOCKET_ACCEPT);
        if response.status() != StatusCode::SWITCHING_PROTOCOLS
            || accept.is_none_or(|accept| *accept != derive_accept_key(key.as_bytes()))
        {
            return Err(Error::new(
                ErrorKind::InvalidResponse,
                "the server did not accept the WebSocket",
            ));
        }
        response.upgrade().await.map_err(unreachable)
    }
}

fn into_response(mut response: Response) -> HttpResponse {
    let cut_short =
        |cause: reqwest::Error| network_error("the answer was cut short", cause.without_url());
    let (status, length) = (response.status(), response.content_length());
    let headers = mem::take(response.headers_mut());
    HttpResponse::new(
        status,
        &headers,
        length,
        Box::pin(response.bytes_stream().map_err(cut_short)),
    )
}

/// The URL holds keys and the token, so only its origin is kept.
fn unreachable(cause: reqwest::Error) -> Error {
    let unsent = cause.is_connect();
    let what = if unsent { "could not connect" } else { "lost the connection" };
    let to = cause.url().map(|url| format!(" to {}", url.origin().ascii_serialization()));
    network_error(&format!("{what}{}", to.unwrap_or_default()), cause.without_url())
        .with_unsent(unsent)
}

/// The clients that it makes share their TLS sessions.
fn builders(
    config: &Config,
    base: &str,
    protocols: &[&[u8]],
) -> Result<impl Fn() -> ClientBuilder + use<>> {
    let mut tls = tls(extra_roots(config)?, base.starts_with("https:")).map_err(no_tls)?;
    tls.alpn_protocols = protocols.iter().map(|protocol| protocol.to_vec()).collect();
    let (timeout, is_loopback) = (config.timeout, address::is_loopback(base));
    Ok(move || {
        let builder = Client::builder()
            .tls_backend_preconfigured(tls.clone())
            // A redirect would carry the token to another host.
            .redirect(reqwest::redirect::Policy::none())
            // A long poll's own deadline is far too long for merely connecting.
            .connect_timeout(timeout);
        if is_loopback { builder.no_proxy() } else { builder }
    })
}

fn no_tls(cause: impl Into<BoxError>) -> Error {
    network_error("could not set up TLS", cause.into())
}

fn extra_roots(config: &Config) -> Result<Vec<CertificateDer<'static>>> {
    let mut roots = Vec::new();
    for pem in &config.root_certificates {
        let pem = pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(pem);
        match CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>() {
            Ok(found) if !found.is_empty() => roots.extend(found),
            _ => {
                return Err(Error::invalid(
                    "root_certificate",
                    "holds no certificate in PEM form, as ASCII or UTF-8",
                ));
            }
        }
    }
    Ok(roots)
}

fn tls(
    extra_roots: Vec<CertificateDer<'static>>,
    secure: bool,
) -> Result<ClientConfig, rustls::Error> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()?;
    if !secure {
        // Loading the system's certificates takes longer than starting a local server.
        return Ok(builder.with_root_certificates(RootCertStore::empty()).with_no_client_auth());
    }
    #[cfg(not(target_os = "android"))]
    let verifier = Verifier::new_with_extra_roots(extra_roots, provider)?;
    #[cfg(target_os = "android")]
    let verifier = match extra_roots.is_empty() {
        true => Verifier::new(provider)?,
        false => {
            return Err(rustls::Error::General("Android takes no extra root certificates".into()));
        }
    };
    // "Dangerous" is rustls's name for any verifier but its own; this one is the platform's.
    Ok(builder
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth())
}
