//! Signing out, with or without a network.

use std::time::Duration;

use futures_util::future::try_join_all;

use crate::{
    awaitable::awaitable,
    backend_format::Errand,
    chat::client::chat::Chat,
    host,
    model::{Error, ErrorKind, PushDevice, Result},
};

/// The user is waiting, so no step waits longer for the network.
const PATIENCE: Duration = Duration::from_secs(3);

/// What [`Chat::sign_out`] could not undo.
#[derive(Debug, Clone)]
pub struct SignedOut {
    unsent: usize,
    push_error: Option<Error>,
    token_error: Option<Error>,
}

impl SignedOut {
    /// How many queued messages and changes were dropped.
    pub fn unsent_count(&self) -> usize {
        self.unsent
    }

    /// Why the device may still get this user's pushes. Have the platform give it a new token.
    pub fn push_error(&self) -> Option<&Error> {
        self.push_error.as_ref()
    }

    /// Why the token was not revoked. It was never on disk, and works until it expires.
    pub fn token_error(&self) -> Option<&Error> {
        self.token_error.as_ref()
    }
}

impl Chat {
    /// Drops what is queued, deletes the store, closes the client, and has the back end revoke its
    /// token. Name the [`device`](SignOut::device) to stop its pushes too.
    ///
    /// Call it when the user asks to sign out. When the app only quits, or the session has expired,
    /// use [`close`](Self::close), which keeps the unsent messages and the cache. Without a
    /// [`Backend`](crate::Backend), have your own server [revoke the token](Self::revoke_token).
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
    /// let phone = PushDevice::fcm("token-from-firebase");
    /// bob.register_push_channels(&phone, ["bob"]).await?;
    ///
    /// let outcome = bob.sign_out().device(&phone).await?;
    /// assert!(outcome.push_error().is_none() && outcome.token_error().is_none());
    /// assert!(admin.get_push_channels(&phone).await?.is_empty());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Store`](crate::ErrorKind::Store) if the store cannot be deleted. The call can then be
    ///   repeated.
    ///
    /// An outage is no error. [`SignedOut`] says what could not be undone.
    pub fn sign_out(&self) -> SignOut {
        SignOut { chat: self.clone(), devices: Vec::new() }
    }

    async fn briefly(&self, step: impl Future<Output = Result<()>> + Send + 'static) -> Result<()> {
        let outcome = self.client.transport.runtime().run(host::timeout(PATIENCE, step)).await?;
        outcome.unwrap_or_else(|| Err(Error::new(ErrorKind::Timeout, "no answer came in time")))
    }
}

/// See [`Chat::sign_out`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct SignOut {
    chat: Chat,
    devices: Vec<PushDevice>,
}

impl SignOut {
    /// Stops every push to this device.
    pub fn device(mut self, device: &PushDevice) -> Self {
        self.devices.push(device.clone());
        self
    }

    async fn run(self) -> Result<SignedOut> {
        let Self { chat, devices } = self;
        let client = &chat.client;
        let forgetting =
            devices.iter().map(|device| chat.unregister_all_push_channels(device).into_future());
        let forgetting = try_join_all(forgetting);
        let push_error = chat.briefly(async { forgetting.await.map(drop) }).await.err();

        // Nothing is left to wait for if the runtime has shut down.
        let _ = client.transport.runtime().run(client.outbox.clone().drain()).await;
        let unsent = chat.outbox().len() + chat.queued_changes().len();
        client.outbox.cancel_all();
        chat.forget_drafts();
        if let Some(store) = &client.store {
            store.clear().await?;
        }
        chat.close().await?;

        let token_error = match (client.transport.auth_token(), chat.backend().cloned()) {
            (None, _) => None,
            (Some(token), Some(backend)) => {
                let revoking = async move { backend.tell(&Errand::RevokeToken { token }).await };
                chat.briefly(revoking).await.err()
            }
            (Some(_), None) => Some(Error::invalid("backend", "is needed to revoke a token")),
        };
        Ok(SignedOut { unsent, push_error, token_error })
    }
}

awaitable!(SignOut -> SignedOut);
