//! The seam under the transport: a request goes in, and a response comes out.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::{TryStreamExt, future::BoxFuture, stream::BoxStream};
use reqwest::{
    Client, Method, RequestBuilder, StatusCode,
    header::{self, HeaderMap},
    multipart::{self, Part},
};

use super::failure;
use crate::model::{Error, ErrorKind, Progress, Result};

/// Not `Debug` outside tests: its URL holds keys.
#[cfg_attr(test, derive(Debug))]
pub(super) struct HttpRequest {
    pub(super) method: Method,
    pub(super) url: String,
    /// JSON.
    pub(super) body: Option<Bytes>,
    pub(super) if_match: Option<String>,
    pub(super) form: Option<Form>,
}

/// A `multipart/form-data` body: the fields in order, and then the file.
#[derive(Debug, Clone)]
pub(crate) struct Form {
    pub(crate) fields: Vec<(String, String)>,
    pub(crate) file: Bytes,
    pub(crate) progress: Progress,
}

pub(super) struct HttpResponse {
    pub(super) status: u16,
    pub(super) retry_after: Option<String>,
    pub(super) location: Option<String>,
    pub(super) length: Option<u64>,
    /// Decompressed.
    pub(super) body: BoxStream<'static, Result<Bytes>>,
}

/// Makes one attempt, and knows nothing of retries, tokens, deadlines or limits.
#[cfg_attr(test, mockall::automock)]
pub(super) trait Exchange: Send + Sync {
    fn send(&self, request: HttpRequest) -> BoxFuture<'static, Result<HttpResponse>>;

    /// So many requests will soon be open at once.
    fn foresee(&self, requests: usize);
}

impl HttpRequest {
    pub(super) fn into_builder(
        self,
        client: &Client,
        file_part: impl FnOnce(Bytes, Progress) -> Part,
    ) -> RequestBuilder {
        let mut builder = client.request(self.method, self.url);
        if let Some(body) = self.body {
            builder = builder.header(header::CONTENT_TYPE, "application/json").body(body);
        }
        if let Some(Form { fields, file, progress }) = self.form {
            let form = fields
                .into_iter()
                .fold(multipart::Form::new(), |form, (name, value)| form.text(name, value));
            builder =
                builder.multipart(form.part("file", file_part(file, progress).file_name("file")));
        }
        if let Some(etag) = self.if_match {
            builder = builder.header(header::IF_MATCH, etag);
        }
        builder
    }
}

impl HttpResponse {
    pub(super) fn new(
        status: StatusCode,
        headers: &HeaderMap,
        length: Option<u64>,
        body: BoxStream<'static, Result<Bytes>>,
    ) -> Self {
        let text = |name| Some(headers.get(name)?.to_str().ok()?.to_owned());
        Self {
            status: status.as_u16(),
            retry_after: text(header::RETRY_AFTER),
            location: text(header::LOCATION),
            length,
            body,
        }
    }
    /// The body of a success, or the error that the status or the body reports.
    pub(super) async fn into_body(self, max_size: usize) -> Result<Bytes> {
        if !(200..300).contains(&self.status) {
            return Err(self.into_refusal(max_size).await);
        }
        let (status, wait) = (self.status, self.wait());
        let body = self.read(max_size).await?;
        failure::hidden_refusal(status, &body, wait).map_or(Ok(body), Err)
    }

    pub(super) async fn into_refusal(self, max_size: usize) -> Error {
        let (status, wait) = (self.status, self.wait());
        failure::refusal(status, &self.read(max_size).await.unwrap_or_default(), wait)
    }

    fn wait(&self) -> Option<Duration> {
        let seconds: u32 = self.retry_after.as_ref()?.trim().parse().ok()?;
        Some(Duration::from_secs(seconds.into()))
    }

    async fn read(mut self, max_size: usize) -> Result<Bytes> {
        let (mut chunks, mut size) = (Vec::new(), 0);
        while let Some(chunk) = self.body.try_next().await? {
            size += chunk.len();
            if size > max_size {
                let message =
                    format!("the answer is larger than max_response_size, {max_size} bytes");
                return Err(Error::new(ErrorKind::InvalidResponse, message));
            }
            chunks.push(chunk);
        }
        if let [only] = &chunks[..] {
            return Ok(only.clone());
        }
        let mut body = BytesMut::with_capacity(size);
        body.extend(chunks);
        Ok(body.freeze())
    }
}
