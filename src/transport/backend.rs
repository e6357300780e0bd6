//! The client's end of the route to its back end.

use std::{panic::AssertUnwindSafe, sync::Arc, time::Duration};

use futures_util::FutureExt;
use serde::de::{DeserializeOwned, IgnoredAny};
use tokio::sync::watch;

use super::{Runtime, token::means_signed_out};
use crate::{
    backend_format::{Errand, Granted, Terms, read_reply, write_request},
    config::{BackendCall, Config},
    host,
    model::{Error, ErrorKind, Result},
};

#[derive(Clone)]
pub(crate) struct BackendLink {
    post: BackendCall,
    timeout: Duration,
    runtime: Runtime,
    /// As they came with the latest token.
    pub(crate) terms: watch::Sender<Terms>,
}

impl BackendLink {
    pub(super) fn new(config: &Config, runtime: &Runtime) -> Option<Self> {
        let (post, runtime) = (config.backend.clone()?, runtime.clone());
        Some(Self { post, timeout: config.timeout, runtime, terms: watch::Sender::default() })
    }

    /// `config`, with this as the only source of tokens.
    pub(super) fn providing_tokens(&self, config: &Config) -> Config {
        let link = self.clone();
        let provider = move || link.clone().fetch_token().map(|token| Ok(token?)).boxed();
        Config { token_provider: Some(Arc::new(provider)), auth_token: None, ..config.clone() }
    }

    async fn fetch_token(self) -> Result<String> {
        let Granted { token, terms } = self.ask(&Errand::GetToken).await.map_err(|error| {
            if error.is_transient() { error } else { Error::signed_out().with_source(error) }
        })?;
        self.terms.send_if_modified(|held| std::mem::replace(held, terms) != *held);
        Ok(token)
    }

    /// For an errand whose reply says only that it is done.
    pub(crate) async fn tell(&self, errand: &Errand) -> Result<()> {
        self.ask::<IgnoredAny>(errand).await.map(drop)
    }

    pub(crate) async fn ask<T: DeserializeOwned>(&self, errand: &Errand) -> Result<T> {
        let (post, request, timeout) = (self.post.clone(), write_request(errand), self.timeout);
        let posting = AssertUnwindSafe(async move { post(request).await }).catch_unwind();
        let failed = |kind, how| Error::new(kind, format!("the back end {how}"));
        match self.runtime.run(host::timeout(timeout, posting)).await? {
            Some(Ok(Ok(reply))) => read_reply(&reply),
            Some(Ok(Err(cause))) if means_signed_out(&*cause) => {
                Err(Error::signed_out().with_source(cause))
            }
            Some(Ok(Err(cause))) => {
                Err(failed(ErrorKind::Network, "could not be reached").with_source(cause))
            }
            Some(Err(_)) => Err(failed(ErrorKind::Network, "call panicked")),
            None => Err(failed(ErrorKind::Timeout, "did not answer in time")),
        }
    }
}
