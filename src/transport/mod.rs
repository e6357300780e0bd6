//! HTTP, credentials, signing, retries, timeouts and size caps. Knows no route.

mod address;
mod backend;
mod backoff;
mod credentials;
mod exchange;
mod failure;
#[cfg_attr(target_family = "wasm", path = "fetch.rs")]
mod http;
#[cfg(target_family = "wasm")]
pub(crate) mod poll_host;
mod request;
mod runtime;
#[cfg(not(target_family = "wasm"))]
mod spares;
mod storage;
#[cfg(test)]
mod tests;
mod throttle;
pub(crate) mod token;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use bytes::Bytes;
use futures_util::{
    StreamExt,
    stream::{self, BoxStream},
};
use serde::de::DeserializeOwned;
use tracing::Instrument;

use self::{
    credentials::Credentials,
    exchange::{Exchange, HttpRequest},
    http::Http,
    throttle::Throttle,
    token::{Reason, Refused, Renewal, Tokens},
};
use crate::{
    config::Config,
    host,
    model::{Access, Error, ErrorKind, Result, UserId},
};

pub(crate) use self::{
    address::websocket_base,
    backend::BackendLink,
    backoff::Backoff,
    exchange::Form,
    failure::{decode, hidden_refusal, network_error, refusal},
    request::{
        CONCURRENT_REQUESTS, MAX_LIST_BYTES, MAX_LIST_ITEMS, Repeat, Request, chunks,
        chunks_within, encode, encode_channels, encode_list, encoded_len, listed_len,
    },
    runtime::Runtime,
};

/// Waiting longer than this inside one call would look like a hang, so the caller gets the error.
pub(crate) const LONGEST_WAIT_IN_A_CALL: Duration = Duration::from_secs(30);

const RETRY_PAUSES: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(4));

/// A pooled connection to one keyset. Clones share everything.
#[derive(Clone)]
pub(crate) struct Transport {
    inner: Arc<Inner>,
    /// The user in whose name a client with the secret key makes its requests.
    actor: Option<UserId>,
    /// See [`Self::for_retries`].
    is_for_retries: bool,
}

struct Inner {
    exchange: Box<dyn Exchange>,
    #[cfg(not(target_family = "wasm"))]
    upgrader: Option<http::Upgrader>,
    max_response_size: usize,
    origin: String,
    credentials: Credentials,
    tokens: Tokens,
    backend: Option<BackendLink>,
    renewing: Option<host::Task<()>>,
    throttle: Throttle,
    runtime: Runtime,
    timeout: Duration,
    retries: u32,
    closed: AtomicBool,
}

impl Transport {
    pub(crate) fn new(config: &Config) -> Result<Self> {
        Self::over(config, |origin| Ok(Box::new(Http::new(config, origin)?)))
    }

    /// `connect` makes the exchange, once the settings have been checked.
    fn over(
        config: &Config,
        connect: impl FnOnce(&str) -> Result<Box<dyn Exchange>>,
    ) -> Result<Self> {
        config.check_ranges()?;
        let credentials = Credentials::new(config)?;
        let origin = address::origin(&config.origin)?;

        let runtime = Runtime::current()?;
        let backend = BackendLink::new(config, &runtime);
        let with_backend = backend.as_ref().map(|backend| backend.providing_tokens(config));
        let config = with_backend.as_ref().unwrap_or(config);
        let tokens = Tokens::new(config, runtime.clone());
        let inner = Inner {
            renewing: config
                .token_provider
                .as_ref()
                .map(|_| runtime.spawn_owned(tokens.clone().renew_ahead())),
            runtime,
            exchange: connect(&origin)?,
            #[cfg(not(target_family = "wasm"))]
            upgrader: http::Upgrader::new(config)?,
            max_response_size: config.max_response_size,
            origin,
            credentials,
            tokens,
            backend,
            throttle: Throttle::new(),
            timeout: config.timeout,
            retries: config.retries,
            closed: AtomicBool::new(false),
        };
        Ok(Self { inner: Arc::new(inner), is_for_retries: false, actor: None })
    }

    pub(crate) fn acting_as(&self, user: &UserId) -> Self {
        Self { actor: Some(user.clone()), ..self.clone() }
    }

    pub(crate) fn backend(&self) -> Option<&BackendLink> {
        self.inner.backend.as_ref()
    }

    /// For what the client repeats by itself after a failure. Its refusals ask for tokens ever more
    /// rarely.
    pub(crate) fn for_retries(&self) -> Self {
        Self { is_for_retries: true, ..self.clone() }
    }

    pub(crate) fn user_id(&self) -> &UserId {
        self.actor.as_ref().unwrap_or(&self.inner.credentials.user_id)
    }

    /// As `scheme://host[:port]`.
    pub(crate) fn origin(&self) -> &str {
        &self.inner.origin
    }

    /// The subscribe key, ready for a path.
    /// See [`Credentials::mask`].
    pub(crate) fn mask(&self, nonce: &str, data: &mut [u8]) -> Result<()> {
        self.inner.credentials.mask(nonce, data)
    }

    pub(crate) fn subscribe_key(&self) -> &str {
        self.inner.credentials.subscribe_key()
    }

    /// The publish key, ready for a path.
    pub(crate) fn publish_key(&self) -> Result<&str> {
        self.inner.credentials.publish_key()
    }

    pub(crate) fn has_secret_key(&self) -> bool {
        self.inner.credentials.has_secret_key()
    }

    pub(crate) fn runtime(&self) -> &Runtime {
        &self.inner.runtime
    }

    /// The token that it holds now. It asks for none.
    pub(crate) fn auth_token(&self) -> Option<String> {
        self.inner.tokens.held()
    }

    pub(crate) fn set_auth_token(&self, token: String) {
        self.inner.tokens.set(token);
    }

    /// Waits for a token that is asked for from now on. Works from any executor.
    pub(crate) async fn refresh_token(&self) -> Result<()> {
        if self.inner.closed.load(Ordering::Relaxed) {
            return Err(Error::closed());
        }
        let tokens = &self.inner.tokens;
        if tokens.renew(tokens.last_generation(), Reason::Refresh).await? == Renewal::NoProvider {
            return Err(Error::invalid("token_provider", "is not set"));
        }
        Ok(())
    }

    /// So many requests will soon be open at once, so connections may be opened for them.
    pub(crate) fn foresee(&self, requests: usize) {
        self.inner.exchange.foresee(requests);
    }

    pub(crate) fn forget_token_failures(&self) {
        self.inner.tokens.forget_failures();
    }

    /// Yields whenever the token is replaced.
    pub(crate) fn new_tokens(&self) -> BoxStream<'static, ()> {
        Box::pin(
            stream::unfold(self.inner.tokens.renewals(), |mut renewals| async {
                renewals.changed().await.ok().map(|()| ((), renewals))
            })
            .fuse(),
        )
    }

    /// Sends `request` and decodes its answer. Works from any executor.
    pub(crate) async fn call<T: DeserializeOwned>(&self, request: Request) -> Result<T> {
        decode(&self.fetch(request).await?)
    }

    /// As [`Self::call`], for a caller that decodes the answer itself.
    pub(crate) async fn fetch(&self, request: Request) -> Result<Bytes> {
        let transport = self.clone();
        self.runtime().run(async move { transport.send(&request).await }).await?
    }

    /// Sends `request`, repeating it where that is safe. Must be polled on the runtime.
    pub(crate) async fn send(&self, request: &Request) -> Result<Bytes> {
        if request.timeout.is_some_and(|timeout| timeout.is_zero()) {
            return Err(Error::invalid("timeout", "cannot be zero"));
        }
        let attempts = async {
            let (mut failures, began) = (0, host::now());
            loop {
                let error = match self.authorized(request, |url| self.attempt(request, url)).await {
                    Ok(body) => {
                        tracing::debug!(bytes = body.len(), elapsed = ?host::elapsed(began), "answered");
                        return Ok(body);
                    }
                    Err(error) => error,
                };
                let asked = error.retry_after().unwrap_or_default();
                if failures == self.inner.retries
                    || asked > LONGEST_WAIT_IN_A_CALL
                    || !may_repeat(request.repeat, &error)
                {
                    tracing::debug!(error = %error.for_log(), "failed");
                    return Err(error);
                }
                failures += 1;
                let pause = RETRY_PAUSES.pause(failures, fastrand::u64(..)) + asked;
                if error.kind() == ErrorKind::RateLimited {
                    self.inner.throttle.hold_for(pause);
                }
                tracing::debug!(error = %error.for_log(), ?pause, "retrying");
                host::sleep(pause).await;
            }
        };
        attempts
            .instrument(
                tracing::debug_span!("pubnub", call = request.name, method = %request.method),
            )
            .await
    }

    /// Opens the connection under a WebSocket, to a URL from [`Self::authorized`].
    #[cfg(not(target_family = "wasm"))]
    pub(crate) async fn upgrade(&self, url: String) -> Result<reqwest::Upgraded> {
        let upgrader = self
            .inner
            .upgrader
            .as_ref()
            .ok_or_else(|| Error::invalid("websocket", "is not set"))?;
        with_deadline(self.inner.timeout, upgrader.upgrade(url, self.inner.max_response_size)).await
    }

    /// Changes whenever the token does.
    #[cfg(not(target_family = "wasm"))]
    pub(crate) fn token_generation(&self) -> u64 {
        self.inner.tokens.generation()
    }

    /// Makes every later call fail.
    pub(crate) fn close(&self) {
        self.inner.closed.store(true, Ordering::Relaxed);
        if let Some(renewing) = &self.inner.renewing {
            renewing.abort();
        }
    }

    /// Runs `attempt` on the authenticated URL, and again if a refusal brings a new token. A refusal
    /// stands once a token that was asked for after it is refused too.
    pub(crate) async fn authorized<T, F>(
        &self,
        request: &Request,
        attempt: impl Fn(String) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let tokens = &self.inner.tokens;
        let base = request.base.as_deref().unwrap_or(&self.inner.origin);
        let mut refused_at = None;
        loop {
            if self.inner.closed.load(Ordering::Relaxed) {
                return Err(Error::closed());
            }
            let (token, generation) =
                if request.sends_token { tokens.current().await? } else { (None, 0) };
            let url = self.inner.credentials.url(base, request, self.user_id(), token.as_ref())?;
            let error = match attempt(url).await {
                Ok(answer) => return Ok(answer),
                Err(error) => self.inner.credentials.redact(error, token.as_ref()),
            };
            let error = request
                .need
                .iter()
                .fold(error, |error, (permission, subject)| error.with_need(permission, subject));
            if error.kind() != ErrorKind::AccessDenied || !request.renews_token {
                return Err(error);
            }
            let refused = Refused {
                lack: request.lack(&error),
                is_plain: error.is_plain_refusal(),
                is_retry: self.is_for_retries,
            };
            if generation > *refused_at.get_or_insert_with(|| tokens.last_generation()) {
                tokens.note_futile(refused, generation);
                return Err(error.with_access(Access::Settled));
            }
            match tokens.renew(generation, Reason::Refused(refused)).await {
                Ok(Renewal::Done) => tracing::debug!("repeating with a new token"),
                Ok(Renewal::Withheld) => return Err(error.with_access(Access::AwaitsToken)),
                // An app that sets its tokens by hand may not have set the first yet.
                Ok(Renewal::NoProvider) if token.is_none() => return Err(error),
                Ok(Renewal::NoProvider) => return Err(error.with_access(Access::Settled)),
                // The refused channels are set aside, so that the others go on.
                Err(failure) if refused.is_plain && request.is_poll() => {
                    let access = if failure.is_signed_out() {
                        Access::SignedOut
                    } else {
                        Access::AwaitsToken
                    };
                    return Err(error.with_access(access).with_source(failure));
                }
                Err(failure) => return Err(failure),
            }
        }
    }

    async fn attempt(&self, request: &Request, url: String) -> Result<Bytes> {
        let _open = if request.throttled { self.inner.throttle.admit().await } else { None };
        let Request { method, body, if_match, .. } = request;
        let sent = HttpRequest {
            method: method.clone(),
            url,
            body: body.clone(),
            if_match: if_match.clone(),
            form: None,
        };
        let exchange = async {
            let mut response = self.inner.exchange.send(sent).await?;
            match response
                .location
                .take()
                .filter(|_| request.locates && (300..400).contains(&response.status))
            {
                Some(location) => Ok(location.into()),
                None => response.into_body(self.inner.max_response_size).await,
            }
        };
        with_deadline(request.timeout.unwrap_or(self.inner.timeout), exchange).await
    }
}

pub(crate) async fn with_deadline<T>(
    limit: Duration,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    host::timeout(limit, work).await.unwrap_or_else(|| Err(failure::timed_out(limit)))
}

fn may_repeat(repeat: Repeat, error: &Error) -> bool {
    match repeat {
        Repeat::Safe => error.is_transient(),
        Repeat::IfUnsent => error.is_unsent(),
        Repeat::Never => false,
    }
}
