//! Asks the app's token provider, and tells an outage from being signed out.

use std::{error::Error as StdError, io, iter, panic::AssertUnwindSafe, time::Duration};

use futures_util::FutureExt;

use crate::{
    config::TokenProvider,
    host,
    model::{Access, Error, ErrorKind, Result},
};

/// How far an error's chain of sources is followed.
const MOST_CAUSES: usize = 32;

type Cause = dyn StdError + 'static;

pub(super) async fn ask(provider: &TokenProvider, timeout: Duration) -> Result<String> {
    let failed = |kind, how, access| {
        Error::new(kind, format!("the token provider {how}"))
            .with_unsent(access == Access::ProviderOutage)
            .with_access(access)
    };
    let answer = AssertUnwindSafe(async { provider().await }).catch_unwind();
    Err(match host::timeout(timeout, answer).await {
        Some(Ok(Ok(token))) => return Ok(token),
        Some(Ok(Err(cause))) if means_signed_out(&*cause) => {
            let how = "says that the user is signed out";
            failed(ErrorKind::AccessDenied, how, Access::SignedOut).with_source(cause)
        }
        Some(Ok(Err(cause))) if means_outage(&*cause) => {
            failed(ErrorKind::Network, "failed", Access::ProviderOutage).with_source(cause)
        }
        Some(Ok(Err(cause))) => {
            failed(ErrorKind::AccessDenied, "failed", Access::SignedOut).with_source(cause)
        }
        Some(Err(_)) => failed(ErrorKind::AccessDenied, "panicked", Access::Unknown),
        None => failed(ErrorKind::Timeout, "did not answer in time", Access::ProviderOutage),
    })
}

/// Whether `error` plainly says that the user is signed out. What [`Error::outage`] wraps never does.
pub(crate) fn means_signed_out(error: &Cause) -> bool {
    let is_outage = |cause: &&Cause| cause.downcast_ref().is_some_and(Error::is_provider_outage);
    causes(error).take_while(|cause| !is_outage(cause)).any(|cause| {
        matches!(status(cause), Some(401 | 403))
            || cause.downcast_ref().is_some_and(Error::is_signed_out)
            || cause.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::PermissionDenied)
                // A firewall or a sandbox denies a connection in the same words.
                && !causes(error).any(is_unanswered)
    })
}

/// A provider needs the network too, and a user in a tunnel has not been denied anything.
fn means_outage(error: &Cause) -> bool {
    use io::ErrorKind::{InvalidData, InvalidInput, NotFound, Other, PermissionDenied};
    causes(error).any(|cause| {
        let kind = cause.downcast_ref().map(io::Error::kind);
        // A failed name lookup has a kind that cannot be named.
        kind.is_some_and(|kind| {
            ![InvalidData, InvalidInput, NotFound, Other, PermissionDenied].contains(&kind)
        }) || cause.downcast_ref().is_some_and(Error::is_transient)
            || is_unanswered(cause)
            || matches!(status(cause), Some(408 | 429 | 500..=599))
    })
}

fn is_unanswered(cause: &Cause) -> bool {
    cause.downcast_ref().is_some_and(|error: &reqwest::Error| {
        error.is_request() || error.is_timeout() || error.is_body()
    })
}

fn status(cause: &Cause) -> Option<u16> {
    match cause.downcast_ref::<reqwest::Error>() {
        Some(error) => error.status().map(|status| status.as_u16()),
        None => cause.downcast_ref::<Error>()?.status(),
    }
}

fn causes(error: &Cause) -> impl Iterator<Item = &Cause> {
    iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>() {
        // Its `source` skips the error that it wraps.
        Some(error) => error.get_ref().map(|inner| inner as &Cause),
        None => error.source(),
    })
    .take(MOST_CAUSES)
}
