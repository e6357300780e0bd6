//! Transfers to and from the storage host, which gets no key and no token.

use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream::BoxStream};
use reqwest::Method;

use super::{
    Request, Transport,
    exchange::{Form, HttpRequest},
    with_deadline,
};
use crate::model::{Error, ErrorKind, Result};

/// An upload that is slower than this counts as stalled.
const LEAST_BYTES_PER_SECOND: u64 = 4096;
const MAX_ANSWER_BYTES: usize = 64 * 1024;

impl Transport {
    /// Where the service redirects `request`. Must be polled on the runtime, like the rest.
    pub(crate) async fn locate(&self, mut request: Request) -> Result<String> {
        request.locates = true;
        Ok(String::from_utf8_lossy(&self.send(&request).await?).into_owned())
    }

    pub(crate) async fn upload(&self, url: String, form: Form) -> Result<()> {
        let limit = self.inner.timeout
            + Duration::from_secs(form.file.len() as u64 / LEAST_BYTES_PER_SECOND);
        let request = self.storage_request(url, Some(form))?;
        with_deadline(limit, async {
            self.inner.exchange.send(request).await?.into_body(MAX_ANSWER_BYTES).await
        })
        .await
        .map(drop)
    }

    /// The length, if it is stated, and the chunks. Each has the time of one request to come.
    pub(crate) async fn download(
        &self,
        url: String,
    ) -> Result<(Option<u64>, BoxStream<'static, Result<Bytes>>)> {
        let limit = self.inner.timeout;
        let mut response =
            with_deadline(limit, self.inner.exchange.send(self.storage_request(url, None)?))
                .await?;
        if response.status != 200 {
            return with_deadline(limit, async {
                Err(response.into_refusal(MAX_ANSWER_BYTES).await)
            })
            .await;
        }
        let length = response.length;
        let chunks = async_stream::try_stream! {
            while let Some(chunk) = with_deadline(limit, async { response.body.next().await.transpose() }).await? {
                yield chunk;
            }
        };
        Ok((length, chunks.boxed()))
    }

    fn storage_request(&self, url: String, form: Option<Form>) -> Result<HttpRequest> {
        let allows_http = self.origin().starts_with("http://");
        if !(url.starts_with("https://") || allows_http && url.starts_with("http://")) {
            return Err(Error::new(
                ErrorKind::InvalidResponse,
                "the storage host's address is not an HTTPS URL",
            ));
        }
        Ok(HttpRequest {
            method: if form.is_some() { Method::POST } else { Method::GET },
            url,
            body: None,
            if_match: None,
            form,
        })
    }
}
