//! Fetching a token on demand.

use super::chat::Chat;
use crate::awaitable::plain_calls;

plain_calls! {
    /// See [`Chat::refresh_token`].
    RefreshToken -> ();
}

impl Chat {
    /// Asks the [token provider](crate::Config::token_provider) or the [back
    /// end](crate::Config::backend) for a token now, and retries whatever was refused.
    ///
    /// Call it when you know that the user's rights have changed, or that they have signed in
    /// again. It returns once the client has a token that was asked for after this was awaited. If
    /// you already hold the new token, use [`set_auth_token`](Self::set_auth_token).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::builder().access_manager("secret").start().await?;
    /// # let admin = Chat::connect(server.config("server").secret_key("secret")).await?;
    /// # let backend = Backend::new(admin.clone());
    /// # let route = backend.clone();
    /// # let post = move |request| {
    /// #     let reply = route.handle("bob", request);
    /// #     async { Ok::<_, Error>(reply.await) }
    /// # };
    /// # let bob = Chat::connect(server.config("bob").backend(post)).await?;
    /// backend.add_members("staff", ["bob"]).await?;
    /// bob.refresh_token().await?;
    /// assert!(bob.get_channel("staff").await?.is_some());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// After any error, the client keeps the token that it has.
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the client has neither a provider nor
    ///   a back end.
    /// - [`Network`](crate::ErrorKind::Network) or [`Timeout`](crate::ErrorKind::Timeout) if your
    ///   server is out of reach.
    /// - [`AccessDenied`](crate::ErrorKind::AccessDenied) if the user [is signed
    ///   out](crate::Error::is_signed_out).
    /// - [`Closed`](crate::ErrorKind::Closed) after the client has closed.
    pub fn refresh_token(&self) -> RefreshToken {
        let transport = self.client.transport.clone();
        RefreshToken::new(async move { transport.refresh_token().await })
    }
}
