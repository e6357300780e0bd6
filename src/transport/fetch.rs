//! Single HTTP exchanges through a browser's `fetch`. Going through `reqwest` would add its
//! parsers for URLs and headers to every page.

use bytes::Bytes;
use futures_util::{future::BoxFuture, stream};
use js_sys::{Array, Promise, Uint8Array};
use send_wrapper::SendWrapper;
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;
use web_sys::{AbortController, Blob, FormData, Headers, RequestCache, RequestInit, Response};

use super::{
    Exchange, HttpRequest,
    exchange::{Form, HttpResponse},
};
use crate::{
    config::Config,
    host::{
        Url,
        js::{self, Thrown},
    },
    model::{Error, ErrorKind, Result},
};

pub(super) struct Http;

impl Http {
    pub(super) fn new(config: &Config, _origin: &str) -> Result<Self> {
        let unsupported = |setting| Err(Error::invalid(setting, "cannot be set in a browser"));
        if config.websocket.is_some() {
            return unsupported("websocket");
        }
        if !config.root_certificates.is_empty() {
            return unsupported("root_certificate");
        }
        Ok(Self)
    }
}

impl Exchange for Http {
    /// The browser manages its own connections.
    fn foresee(&self, _: usize) {}

    fn send(&self, request: HttpRequest) -> BoxFuture<'static, Result<HttpResponse>> {
        Box::pin(SendWrapper::new(async move {
            // A page cannot watch a body go, so progress has only a start and an end.
            let report = |is_done| {
                if let Some(Form { file, progress, .. }) = &request.form {
                    let total = file.len() as u64;
                    progress.report(if is_done { total } else { 0 }, total);
                }
            };
            report(false);
            let response = fetch(&request).await.map_err(|_| match Url::parse(&request.url) {
                Ok(Url { origin, .. }) => {
                    lost(&format!("could not reach {origin}, or it does not allow this page"))
                }
                Err(_) => lost("the address is no URL"),
            })?;
            report(true);
            Ok(response)
        }))
    }
}

/// Dropping it ends the request, and frees its connection.
struct Open(AbortController);

impl Drop for Open {
    fn drop(&mut self) {
        self.0.abort();
    }
}

async fn fetch(request: &HttpRequest) -> Thrown<HttpResponse> {
    let (open, options) = (Open(AbortController::new()?), options(request)?);
    options.set_signal(Some(&open.0.signal()));
    let url = request.url.as_str().into();
    let response: Response =
        call(&js_sys::global(), "fetch", &[&url, &options]).await?.dyn_into()?;

    let reader = response.body().map(|body| js::call(&body, "getReader", &[])).transpose()?;
    let body = stream::try_unfold((reader, open), |(reader, open)| async {
        let Some(source) = &reader else { return Ok(None) };
        let chunk = next_chunk(source).await.map_err(|_| lost("the answer was cut short"))?;
        Ok(chunk.map(|chunk| (chunk, (reader, open))))
    });
    let header = |name| response.headers().get(name).ok().flatten();
    // The browser follows a redirect by itself. The caller gets it as the service sent it.
    let location = response.redirected().then(|| response.url());
    Ok(HttpResponse {
        status: if location.is_some() { 307 } else { response.status() },
        retry_after: header("retry-after"),
        location,
        length: header("content-length").and_then(|length| length.parse().ok()),
        body: Box::pin(SendWrapper::new(body)),
    })
}

/// Each header that is set here costs a preflight, so a GET has none.
fn options(request: &HttpRequest) -> Thrown<RequestInit> {
    let (options, headers) = (RequestInit::new(), Headers::new()?);
    options.set_method(request.method.as_str());
    // A GET can publish, so it must reach the service, and its URL must not be kept.
    options.set_cache(RequestCache::NoStore);
    if let Some(body) = &request.body {
        headers.set("content-type", "application/json")?;
        options.set_body(&Uint8Array::from(&body[..]));
    }
    if let Some(Form { fields, file, .. }) = &request.form {
        let form = FormData::new()?;
        for (name, value) in fields {
            form.append_with_str(name, value)?;
        }
        let file = Blob::new_with_u8_array_sequence(&Array::of1(&Uint8Array::from(&file[..])))?;
        form.append_with_blob_and_filename("file", &file, "file")?;
        options.set_body(&form);
    }
    if let Some(etag) = &request.if_match {
        headers.set("if-match", etag)?;
    }
    options.set_headers(&headers);
    Ok(options)
}

async fn next_chunk(reader: &JsValue) -> Thrown<Option<Bytes>> {
    let chunk = js::get(&call(reader, "read", &[]).await?, "value")?;
    Ok(chunk.dyn_ref::<Uint8Array>().map(|chunk| chunk.to_vec().into()))
}

async fn call(target: &JsValue, method: &str, arguments: &[&JsValue]) -> Thrown<JsValue> {
    JsFuture::from(Promise::resolve(&js::call(target, method, arguments)?)).await
}

/// A browser does not say why, nor whether the request left. Its words could quote the URL.
fn lost(what: &str) -> Error {
    Error::new(ErrorKind::Network, what)
}
