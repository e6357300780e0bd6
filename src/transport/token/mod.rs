//! The Access Manager token and its renewal.

mod provider;
mod restraint;

use std::{ops::Range, sync::Arc, time::Duration};

use futures_util::FutureExt;
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::{Mutex as AsyncMutex, oneshot, watch};

pub(crate) use self::provider::means_signed_out;
pub(super) use self::restraint::Refused;
use self::{provider::ask, restraint::Restraint};
use super::Runtime;
use crate::{
    config::{Config, TokenProvider},
    host::{self, Instant, sleep, sleep_until},
    model::{Error, Result, Token},
};

/// After the provider has failed, only a refresh asks it within this time.
const COOL_DOWN: Duration = Duration::from_secs(1);

/// How long after a failure an early renewal is tried again.
const AHEAD_RETRY: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(super) struct Tokens {
    state: Arc<Mutex<State>>,
    provider: Option<TokenProvider>,
    timeout: Duration,
    runtime: Runtime,
    /// Held while the provider is being asked.
    asking: Arc<AsyncMutex<()>>,
}

/// A token's generation is given out when it is asked for or set, so it orders tokens by their age.
struct State {
    token: Option<SecretString>,
    generation: u64,
    last_generation: u64,
    replaced_at: Option<Instant>,
    /// When to renew it, and when that has no point any more.
    renewal: watch::Sender<Option<Range<Instant>>>,
    failure: Option<Failure>,
    calls: Restraint,
    retries: Restraint,
}

struct Failure {
    generation: u64,
    at: Instant,
    error: Error,
}

/// Why a token is wanted.
#[derive(Clone, Copy)]
pub(super) enum Reason {
    /// There is none, or it is about to expire.
    Due,
    Refused(Refused),
    Refresh,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Renewal {
    Done,
    /// Too many tokens have been fetched in vain of late.
    Withheld,
    NoProvider,
}

impl State {
    fn next_generation(&mut self) -> u64 {
        self.last_generation += 1;
        self.last_generation
    }

    fn replace(&mut self, token: String, generation: u64) {
        self.renewal.send_replace(renewal_window(&token));
        self.token = Some(token.into());
        self.generation = generation;
        self.replaced_at = Some(host::now());
        self.failure = None;
    }

    /// How a wish for a token newer than `generation` ends, unless the provider must be asked.
    fn foregone(&self, generation: u64, reason: Reason) -> Option<Result<Renewal>> {
        if self.generation > generation {
            return Some(Ok(Renewal::Done));
        }
        let failure = self.failure.as_ref().filter(|failure| match reason {
            Reason::Refresh => failure.generation > generation,
            Reason::Due | Reason::Refused(_) => host::elapsed(failure.at) < COOL_DOWN,
        });
        if let Some(failure) = failure {
            return Some(Err(failure.error.clone()));
        }
        let Reason::Refused(refused) = reason else { return None };
        let is_allowed = if refused.is_retry {
            // Each new token brings a retry, which must not bring another token.
            self.retries.allows(refused, self.replaced_at, host::now())
        } else {
            self.calls.allows(refused, None, host::now())
        };
        (!is_allowed).then_some(Ok(Renewal::Withheld))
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
                generation: 0,
                last_generation: 0,
                replaced_at: None,
                failure: None,
                calls: Restraint::of_calls(),
                retries: Restraint::of_retries(),
            })),
            provider: config.token_provider.clone(),
            timeout: config.timeout,
            runtime,
            asking: Arc::default(),
        }
    }

    pub(super) fn set(&self, token: String) {
        let mut state = self.state.lock();
        let generation = state.next_generation();
        state.replace(token, generation);
        state.calls = Restraint::of_calls();
    }

    /// Lets the next refusal ask the provider at once.
    pub(super) fn forget_failures(&self) {
        let mut state = self.state.lock();
        state.failure = None;
        (state.calls, state.retries) = (Restraint::of_calls(), Restraint::of_retries());
    }

    /// Changes with each new token.
    pub(super) fn renewals(&self) -> watch::Receiver<Option<Range<Instant>>> {
        self.state.lock().renewal.subscribe()
    }

    pub(super) fn held(&self) -> Option<String> {
        self.state.lock().token.as_ref().map(|token| token.expose_secret().to_owned())
    }

    pub(super) fn generation(&self) -> u64 {
        self.state.lock().generation
    }

    /// A token that is asked for from now on has a higher generation than this.
    pub(super) fn last_generation(&self) -> u64 {
        self.state.lock().last_generation
    }

    /// The token to send and its generation. Fetches the first one if need be.
    pub(super) async fn current(&self) -> Result<(Option<SecretString>, u64)> {
        if self.provider.is_some() && self.state.lock().token.is_none() {
            self.renew(0, Reason::Due).await?;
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
                        && self.renew(generation, Reason::Due).await.is_err()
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

    /// Gets a token newer than `generation`, from the provider if there is none yet.
    pub(super) async fn renew(&self, generation: u64, reason: Reason) -> Result<Renewal> {
        let Some(provider) = self.provider.clone() else {
            let was_set = self.generation() > generation;
            return Ok(if was_set { Renewal::Done } else { Renewal::NoProvider });
        };
        let turn = self.asking.clone().lock_owned().await;
        let (generation, mut renewals) = {
            let mut state = self.state.lock();
            if let Some(outcome) = state.foregone(generation, reason) {
                return outcome;
            }
            (state.next_generation(), state.renewal.subscribe())
        };

        // A task of its own, so that cancelling the call that asked does not make the next one ask again.
        let (state, timeout) = (self.state.clone(), self.timeout);
        let (finish, outcome) = oneshot::channel();
        let asking = async move {
            let _turn = turn;
            let answer = tokio::select! {
                answer = ask(&provider, timeout) => answer,
                // The app has set a token, so nothing need wait for an older one.
                _ = renewals.changed() => return Ok(Renewal::Done),
            };
            let mut state = state.lock();
            match answer {
                _ if state.generation > generation => {}
                Ok(token) => state.replace(token, generation),
                Err(error) => {
                    let failure = Failure { generation, at: host::now(), error: error.clone() };
                    state.failure = Some(failure);
                    return Err(error);
                }
            }
            Ok(Renewal::Done)
        };
        self.runtime.spawn(asking.map(|renewed| drop(finish.send(renewed))));
        outcome.await.map_err(|_| Error::closed())?
    }

    /// Records that a token which was asked for after the refusal was refused too.
    pub(super) fn note_futile(&self, refused: Refused, generation: u64) {
        let (mut state, now) = (self.state.lock(), host::now());
        state.retries.note(refused, generation, now);
        if !refused.is_retry {
            state.calls.note(refused, generation, now);
        }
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
