//! Single HTTP exchanges through a browser's `fetch`.

use futures_util::{TryStreamExt, future::BoxFuture};
use reqwest::{Client, Response, Url, multipart::Part};
use send_wrapper::SendWrapper;

use super::{Exchange, HttpRequest, exchange::HttpResponse};
use crate::{
    config::Config,
    model::{Error, ErrorKind, Result},
};

pub(super) struct Http {
    client: Client,
}

impl Http {
    pub(super) fn new(config: &Config, _origin: &str) -> Result<Self> {
        let unsupported = |setting| Err(Error::invalid(setting, "cannot be set in a browser"));
        if config.websocket.is_some() {
            return unsupported("websocket");
        }
        if !config.root_certificates.is_empty() {
            return unsupported("root_certificate");
        }
        Ok(Self { client: Client::new() })
    }
}

impl Exchange for Http {
    fn send(&self, request: HttpRequest) -> BoxFuture<'static, Result<HttpResponse>> {
        let client = self.client.clone();
        Box::pin(SendWrapper::new(async move {
            let url = Url::parse(&request.url).map_err(|_| lost("the address is no URL"))?;
            // A page cannot watch a body go, so progress has only a start and an end.
            let upload =
                request.form.as_ref().map(|form| (form.progress.clone(), form.file.len() as u64));
            let builder = request.into_builder(&client, |file, progress| {
                progress.report(0, file.len() as u64);
                Part::bytes(file.to_vec())
            });
            let response = builder.fetch_cache_no_store().send().await.map_err(|_| {
                let origin = url.origin().ascii_serialization();
                lost(&format!("could not reach {origin}, or it does not allow this page"))
            })?;
            if let Some((progress, total)) = upload {
                progress.report(total, total);
            }
            Ok(into_response(response, &url))
        }))
    }
}

fn into_response(response: Response, asked: &Url) -> HttpResponse {
    let reached = response.url().clone();
    let (status, headers, length) =
        (response.status(), response.headers().clone(), response.content_length());
    let body = response.bytes_stream().map_err(|_| lost("the answer was cut short"));
    let response = HttpResponse::new(status, &headers, length, Box::pin(SendWrapper::new(body)));
    if (reached.origin(), reached.path()) == (asked.origin(), asked.path()) {
        return response;
    }
    // The browser follows a redirect by itself. The caller gets it as the service sent it.
    HttpResponse { status: 307, location: Some(reached.into()), ..response }
}

/// A browser does not say why, nor whether the request left. Its words could quote the URL.
fn lost(what: &str) -> Error {
    Error::new(ErrorKind::Network, what)
}
