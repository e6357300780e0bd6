//! Applies access control and injected faults to a request.

use std::time::Duration;

use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use super::{Call, signature::Signature};
use crate::local::{Route, refusal::Refusal};

impl Call {
    /// Whether a new request, or a new subscription on a WebSocket, may go ahead.
    pub(in crate::local) fn admit(&self, route: Route, channels: &[String]) -> Result<(), Refusal> {
        self.check_link()?;
        if let Some(status) = self.state.switchboard.take_failure(self.user(), route) {
            let message = "The local server was told to fail this request";
            return Err(match route {
                Route::ReadObjects | Route::WriteObjects => Refusal::objects(status, message),
                _ => Refusal::service(status, "Balancer", message),
            });
        }
        self.check_access(channels)
    }

    /// Whether the request may still be served. Subscriptions ask again when the faults change.
    pub(in crate::local) fn check_access(&self, channels: &[String]) -> Result<(), Refusal> {
        self.check_link()?;
        let switchboard = &self.state.switchboard;
        match self.signature {
            // The time belongs to no keyset, so it is open to all.
            _ if self.keyset().is_empty() => {}
            Signature::Valid => {}
            Signature::Wrong => return Err(Refusal::denied("The signature does not match", &[])),
            Signature::Stale => {
                return Err(Refusal::service(400, "Access Manager", "Invalid Timestamp"));
            }
            Signature::Absent if self.state.settings.access_manager => {
                self.check_token(channels)?;
            }
            Signature::Absent => match (switchboard.token(self.user()), self.param("auth")) {
                (Some(required), Some(sent)) if required == sent => {}
                (None, _) if self.state.settings.secret_key.is_none() => {}
                (Some(_), Some(_)) => return Err(Refusal::denied("Token is revoked", &[])),
                _ => return Err(Refusal::denied("Forbidden", &[])),
            },
        }
        match &*switchboard.refused(self.user(), channels) {
            [] => Ok(()),
            refused => Err(Refusal::denied("Forbidden", refused)),
        }
    }

    fn check_token(&self, channels: &[String]) -> Result<(), Refusal> {
        let now = self.state.switchboard.now();
        let problem = match &self.claims {
            None if self.param("auth").is_none() => {
                return Err(Refusal::denied(
                    "Forbidden",
                    &channels.iter().map(String::as_str).collect::<Vec<_>>(),
                ));
            }
            None => "Token is not valid.",
            Some(claims) if claims.expires <= now => "Token is expired.",
            Some(claims) if self.state.access.end_of(claims) <= now => "Token is revoked",
            Some(claims) if claims.user.is_some() && claims.user.as_deref() != self.user() => {
                "Token is for another user."
            }
            Some(_) => return Ok(()),
        };
        Err(Refusal::denied(problem, &[]))
    }

    /// Completes when [`Self::check_access`] may have another answer.
    pub(in crate::local) async fn access_changes(&self, changes: &mut watch::Receiver<()>) {
        let ticks_left = self.claims.as_ref().map(|claims| {
            self.state.access.end_of(claims).saturating_sub(self.state.switchboard.now()).max(0)
        });
        tokio::select! {
            _ = changes.changed() => {}
            () = sleep(Duration::from_micros(ticks_left.unwrap_or(0).unsigned_abs() / 10)), if ticks_left.is_some() => {}
        }
    }

    /// Holds a finished answer back for as long as the faults say.
    pub(in crate::local) async fn hold(&self, route: Route) -> Result<(), Refusal> {
        let since = Instant::now();
        let mut changes = self.state.switchboard.changes();
        loop {
            self.check_link()?;
            let delay = self.state.switchboard.delay(self.user(), route);
            let left = delay.saturating_sub(since.elapsed());
            if left.is_zero() {
                return Ok(());
            }
            tokio::select! {
                () = sleep(left) => {}
                _ = changes.changed() => {}
            }
        }
    }

    fn check_link(&self) -> Result<(), Refusal> {
        let unbroken = self.state.switchboard.link(self.user()) == Some(self.link);
        if unbroken { Ok(()) } else { Err(Refusal::HangUp) }
    }
}
