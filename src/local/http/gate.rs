//! Applies access control and injected faults to a request.

use tokio::time::{Instant, sleep};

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
