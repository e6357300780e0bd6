//! Fetching a token on demand.

use super::chat::Chat;
use crate::awaitable::plain_calls;

plain_calls! {
    /// See [`Chat::refresh_token`].
    RefreshToken -> ();
}

impl Chat {
    /// Asks the [token provider](crate::Config::token_provider) now, and retries whatever was refused.
    ///
    /// It returns once the client has a token that was asked for after this was awaited. Call it when
    /// you know that the user's rights have changed, or that they have signed in again. If it fails,
    /// the client keeps its token. With no provider it fails with
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput).
    pub fn refresh_token(&self) -> RefreshToken {
        let transport = self.client.transport.clone();
        RefreshToken::new(async move { transport.refresh_token().await })
    }
}
