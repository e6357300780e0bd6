//! The Access Manager token and its renewal.

use std::{io, iter, ops::Range, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use foldhash::HashMap;
use futures_util::FutureExt;
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::{Mutex as AsyncMutex, oneshot, watch};

use super::Runtime;
use crate::{
    config::{Config, TokenProvider},
    host::{self, Instant, sleep, sleep_until},
    model::{Error, ErrorKind, Result, Token},
};

/// After a failed or futile renewal, nothing asks the provider for this long.
const COOL_DOWN: Duration = Duration::from_secs(1);
/// A request that even a new token could not get through is taken to be forbidden for this long.
const FORBIDDEN_FOR: Duration = Duration::from_mins(1);

/// How long after a failure an early renewal is tried again.
const AHEAD_RETRY: Duration = Duration::from_secs(10);

/// How far an error's chain of sources is followed.
const MOST_CAUSES: usize = 32;

#[derive(Clone)]
pub(super) struct Tokens {
    state: Arc<Mutex<State>>,
    provider: Option<TokenProvider>,
    timeout: Duration,
    runtime: Runtime,
    /// Held while the provider is being asked.
    asking: Arc<AsyncMutex<()>>,
}

#[derive(Default)]
struct State {
    token: Option<SecretString>,
    generation: u64,
    /// When to renew it, and when that has no point any more.
    renewal: watch::Sender<Option<Range<Instant>>>,
    failure: Option<(Instant, Error)>,
    forbidden: HashMap<Refused, Instant>,
}

/// A request that the service has refused.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Refused {
    pub(super) request: u64,
    /// For want of a permission, which says nothing of whether a later expiry can be mended.
    pub(super) is_plain: bool,
}

impl State {
    fn replace(&mut self, token: String) {
        self.renewal.send_replace(renewal_window(&token));
        self.token = Some(token.into());
        self.generation += 1;
        self.failure = None;
    }
}

impl Tokens {
    pub(super) fn new(config: &Config, runtime: Runtime) -> Self {
        Self {
            state: Arc::new(Mutex::new(State {
                token: config.auth_token.clone(),
                renewal: watch::Sender::new(
                    config
                        .auth_token
                        .as_ref()
                        .and_then(|token| renewal_window(token.expose_secret())),
                ),
                ..State::default()
            })),
            provider: config.token_provider.clone(),
            timeout: config.timeout,
            runtime,
            asking: Arc::default(),
        }
    }

    pub(super) fn set(&self, token: String) {
        let mut state = self.state.lock();
        state.replace(token);
        state.forbidden.clear();
    }

    /// Lets the next refusal ask the provider at once.
    pub(super) fn forget_failures(&self) {
        let mut state = self.state.lock();
        state.failure = None;
        state.forbidden.clear();
    }

    /// Changes with each new token.
    pub(super) fn renewals(&self) -> watch::Receiver<Option<Range<Instant>>> {
        self.state.lock().renewal.subscribe()
    }

    pub(super) fn generation(&self) -> u64 {
        self.state.lock().generation
    }

    /// The token to send and its generation. Fetches the first one if need be.
    pub(super) async fn current(&self) -> Result<(Option<SecretString>, u64)> {
        if self.provider.is_some() && self.state.lock().token.is_none() {
            self.renew(0, None).await?;
        }
        let state = self.state.lock();
        Ok((state.token.clone(), state.generation))
    }

    /// Replaces each token shortly before it expires, for ever. One that has expired is left to the
    /// next refusal, so that an idle client which is offline does not keep asking.
    pub(super) async fn renew_ahead(self) {
        let mut renewals = self.renewals();
        loop {
            let window = renewals.borrow_and_update().clone();
            let renewing = async {
                if let Some(window) = window {
                    let generation = self.generation();
                    sleep_until(window.start).await;
                    while host::now() < window.end
                        && !matches!(self.renew(generation, None).await, Ok(true))
                    {
                        sleep(AHEAD_RETRY).await;
                    }
                }
                std::future::pending::<()>().await;
            };
            tokio::select! {
                _ = renewals.changed() => {}
                () = renewing => {}
            }
        }
    }

    /// Whether a token newer than `generation` is available, after asking the provider if none is.
    pub(super) async fn renew(&self, generation: u64, refused: Option<Refused>) -> Result<bool> {
        let turn = self.asking.clone().lock_owned().await;
        let provider = {
            let state = self.state.lock();
            if state.generation != generation {
                return Ok(true);
            }
            if let Some((_, error)) =
                state.failure.as_ref().filter(|(at, _)| host::elapsed(*at) < COOL_DOWN)
            {
                return Err(error.clone());
            }
            let futile = state.forbidden.iter().any(|(forbidden, at)| {
                refused.is_some_and(|refused| {
                    refused.is_plain == forbidden.is_plain
                        && host::elapsed(*at)
                            < if *forbidden == refused { FORBIDDEN_FOR } else { COOL_DOWN }
                })
            });
            match &self.provider {
                Some(provider) if !futile => provider.clone(),
                _ => return Ok(false),
            }
        };

        // A task of its own, so that cancelling the call that asked does not make the next one ask again.
        let (state, timeout) = (self.state.clone(), self.timeout);
        let (finish, outcome) = oneshot::channel();
        let asking = async move {
            let _turn = turn;
            let answer = ask(&provider, timeout).await;
            let mut state = state.lock();
            match answer {
                Ok(token) => state.replace(token),
                Err(error) => return Err(state.failure.insert((host::now(), error)).1.clone()),
            }
            Ok(true)
        };
        self.runtime.spawn(asking.map(|renewed| drop(finish.send(renewed))));
        outcome.await.map_err(|_| Error::closed())?
    }

    /// Records that a fresh token was refused too, so the fault is a missing grant and no expiry.
    pub(super) fn note_futile(&self, refused: Refused) {
        let mut state = self.state.lock();
        state.forbidden.retain(|_, at| host::elapsed(*at) < FORBIDDEN_FOR);
        state.forbidden.insert(refused, host::now());
    }
}

/// The last tenth of what is left of a token's life.
fn renewal_window(token: &str) -> Option<Range<Instant>> {
    let token = Token::parse(token).ok()?;
    let life = token.expires_at()?.duration_since(token.issued_at()?).ok()?;
    // A device's clock that is far off must not make every token look old.
    let left =
        token.expires_at()?.duration_since(host::wall_clock()).map_or(life, |left| left.min(life));
    let now = host::now();
    Some(now.checked_add((left / 10 * 9).max(COOL_DOWN))?..now.checked_add(left)?)
}

async fn ask(provider: &TokenProvider, timeout: Duration) -> Result<String> {
    let failed = |kind, how| {
        Error::new(kind, format!("the token provider {how}"))
            .with_unsent(kind != ErrorKind::AccessDenied)
    };
    let answer = AssertUnwindSafe(async { provider().await }).catch_unwind();
    match host::timeout(timeout, answer).await {
        Some(Ok(Ok(token))) => Ok(token),
        Some(Ok(Err(cause))) if is_outage(&*cause) => {
            Err(failed(ErrorKind::Network, "failed").with_source(cause))
        }
        Some(Ok(Err(cause))) => Err(failed(ErrorKind::AccessDenied, "failed").with_source(cause)),
        Some(Err(_)) => Err(failed(ErrorKind::AccessDenied, "panicked")),
        None => Err(failed(ErrorKind::Timeout, "did not answer in time")),
    }
}

/// A provider needs the network too, and a user in a tunnel has not been denied anything.
fn is_outage(error: &(dyn std::error::Error + 'static)) -> bool {
    use io::ErrorKind::{InvalidData, InvalidInput, NotFound, Other, PermissionDenied};
    iter::successors(Some(error), |error| error.source()).take(MOST_CAUSES).any(|cause| {
        let kind = cause.downcast_ref().map(io::Error::kind);
        // A failed name lookup has a kind that cannot be named.
        kind.is_some_and(|kind| {
            ![InvalidData, InvalidInput, NotFound, Other, PermissionDenied].contains(&kind)
        }) || cause.downcast_ref().is_some_and(Error::is_transient)
            || cause
                .downcast_ref()
                .is_some_and(|error: &reqwest::Error| error.is_request() || error.is_timeout())
    })
}
