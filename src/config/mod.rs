//! Client settings.

pub(crate) mod chat;

use std::{env, fmt, sync::Arc, time::Duration};

use futures_util::{FutureExt, TryFutureExt, future::BoxFuture};
use secrecy::SecretString;

use self::chat::ChatSettings;
use crate::model::{BoxError, Error, Result, UserId};

pub(crate) const DEFAULT_ORIGIN: &str = "https://ps.pndsn.com";

pub(crate) type TokenProvider =
    Arc<dyn Fn() -> BoxFuture<'static, Result<String, BoxError>> + Send + Sync>;

pub(crate) type BackendCall =
    Arc<dyn Fn(String) -> BoxFuture<'static, Result<String, BoxError>> + Send + Sync>;

/// Keys, identity and tuning for a client.
///
/// Settings are checked when the client is made. `Debug` shows no key or token.
///
/// ```
/// # use {pubnub_chat::Config, std::time::Duration};
/// let config = Config::new("sub-c-1234", "alice")
///     .publish_key("pub-c-5678")
///     .timeout(Duration::from_secs(5));
/// assert!(!format!("{config:?}").contains("5678"));
/// ```
#[derive(Clone)]
#[must_use]
pub struct Config {
    pub(crate) subscribe_key: SecretString,
    pub(crate) publish_key: Option<SecretString>,
    pub(crate) secret_key: Option<SecretString>,
    pub(crate) auth_token: Option<SecretString>,
    pub(crate) token_provider: Option<TokenProvider>,
    pub(crate) backend: Option<BackendCall>,
    pub(crate) user_id: UserId,
    pub(crate) origin: String,
    pub(crate) websocket: Option<String>,
    pub(crate) root_certificates: Vec<Vec<u8>>,
    pub(crate) timeout: Duration,
    pub(crate) retries: u32,
    pub(crate) max_response_size: usize,
    pub(crate) poll_timeout: Duration,
    pub(crate) max_reconnect_delay: Duration,
    pub(crate) event_buffer: usize,
    pub(crate) reread_interval: Option<Duration>,
    pub(crate) refill_limit: usize,
    pub(crate) presence_timeout: Duration,
    pub(crate) sends_heartbeats: bool,
    pub(crate) chat: ChatSettings,
    #[cfg(feature = "offline")]
    pub(crate) store: Option<std::path::PathBuf>,
    #[cfg(feature = "offline")]
    pub(crate) cache_size: u64,
}

impl Config {
    /// Settings for `user_id` on the keyset with this subscribe key, on PubNub's public network.
    pub fn new(subscribe_key: impl Into<String>, user_id: impl Into<UserId>) -> Self {
        Self {
            subscribe_key: subscribe_key.into().into(),
            publish_key: None,
            secret_key: None,
            auth_token: None,
            token_provider: None,
            backend: None,
            user_id: user_id.into(),
            origin: DEFAULT_ORIGIN.to_owned(),
            websocket: None,
            root_certificates: Vec::new(),
            timeout: Duration::from_secs(15),
            retries: 3,
            max_response_size: 16 << 20,
            poll_timeout: Duration::from_secs(310),
            max_reconnect_delay: Duration::from_secs(30),
            event_buffer: 100,
            reread_interval: None,
            refill_limit: 5000,
            presence_timeout: Duration::from_mins(5),
            sends_heartbeats: true,
            chat: ChatSettings::default(),
            #[cfg(feature = "offline")]
            store: None,
            #[cfg(feature = "offline")]
            cache_size: 64 << 20,
        }
    }

    /// Settings from the environment.
    ///
    /// `PUBNUB_SUBSCRIBE_KEY` is required. `PUBNUB_PUBLISH_KEY`, `PUBNUB_SECRET_KEY`,
    /// `PUBNUB_AUTH_TOKEN` and `PUBNUB_ORIGIN` are optional. The user comes from `PUBNUB_USER_ID`
    /// or from [`user_id`](Self::user_id). Values are trimmed, and a blank one counts as unset.
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if `PUBNUB_SUBSCRIBE_KEY` is unset, or a
    ///   variable is not valid UTF-8.
    pub fn from_env() -> Result<Self> {
        let subscribe_key = variable("PUBNUB_SUBSCRIBE_KEY")?
            .ok_or_else(|| Error::invalid("PUBNUB_SUBSCRIBE_KEY", "is not set"))?;
        let mut config = Self::new(subscribe_key, variable("PUBNUB_USER_ID")?.unwrap_or_default());
        config.publish_key = variable("PUBNUB_PUBLISH_KEY")?.map(Into::into);
        config.secret_key = variable("PUBNUB_SECRET_KEY")?.map(Into::into);
        config.auth_token = variable("PUBNUB_AUTH_TOKEN")?.map(Into::into);
        if let Some(origin) = variable("PUBNUB_ORIGIN")? {
            config.origin = origin;
        }
        Ok(config)
    }

    /// The user that this client acts as.
    pub fn user_id(mut self, user_id: impl Into<UserId>) -> Self {
        self.user_id = user_id.into();
        self
    }

    /// The publish key, which messages, invitations, typing, receipts and signing need.
    pub fn publish_key(mut self, key: impl Into<String>) -> Self {
        self.publish_key = Some(key.into().into());
        self
    }

    /// Signs every request with the keyset's secret key. For servers: never ship it in an app.
    pub fn secret_key(mut self, key: impl Into<String>) -> Self {
        self.secret_key = Some(key.into().into());
        self
    }

    /// The Access Manager token to start with.
    ///
    /// Use it alone for a script or a test that ends before its token does. An app should use
    /// [`backend`](Self::backend) or [`token_provider`](Self::token_provider), which renew the
    /// token. Otherwise you must replace it yourself with
    /// [`Chat::set_auth_token`](crate::Chat::set_auth_token).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::builder().access_manager("secret").start().await?;
    /// # let admin = Chat::connect(server.config("server").secret_key("secret")).await?;
    /// # let hour = std::time::Duration::from_secs(3600);
    /// let token = admin.grant_token(hour).chat_member("bob", ["room"]).await?;
    /// let bob = Chat::connect(server.config("bob").auth_token(token.as_str())).await?;
    /// assert_eq!(bob.channel("room").send_text("Hello").await?.text(), "Hello");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Calls fail with [`AccessDenied`](crate::ErrorKind::AccessDenied) if the token lacks a
    /// permission, has expired or has been revoked.
    pub fn auth_token(mut self, token: impl Into<String>) -> Self {
        self.auth_token = Some(token.into().into());
        self
    }

    /// Fetches a token when there is none, shortly before the current one expires, and when the
    /// service refuses it.
    ///
    /// Use it if your server grants tokens with code of your own. If your server runs a
    /// [`Backend`](crate::Backend), use [`backend`](Self::backend) instead. For one fixed token,
    /// use [`auth_token`](Self::auth_token).
    ///
    /// The provider is asked once, however many calls wait, and has [`timeout`](Self::timeout) to
    /// answer. The refused calls are then sent again. A refusal stands only when a token that was
    /// asked for after it is refused too.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::builder().access_manager("secret").start().await?;
    /// # let admin = Chat::connect(server.config("server").secret_key("secret")).await?;
    /// # let hour = std::time::Duration::from_secs(3600);
    /// // In an app, this closure asks your server.
    /// let provider = move || {
    ///     let granting = admin.grant_token(hour).chat_member("bob", ["room"]);
    ///     async { granting.await.map(|token| token.as_str().to_owned()) }
    /// };
    /// let bob = Chat::connect(server.config("bob").token_provider(provider)).await?;
    ///
    /// server.skip_time(hour * 2);
    /// assert_eq!(bob.channel("room").send_text("Still here").await?.text(), "Still here");
    /// # Ok(()) }
    /// ```
    ///
    /// # When a new token does not help
    ///
    /// The client limits how often it asks in vain. Between those times a call fails with the
    /// refusal, and a queued message waits.
    ///
    /// - Calls that lack the same permission on the same channel or user ask at once three times.
    ///   They then ask after 2, 4 and 8 s, and from then on every 10 s.
    /// - All calls together ask in vain up to 16 times at once, and then every 10 s. This never
    ///   delays replacing an expired token.
    /// - A channel or a read that the client retries by itself asks after pauses that double from 2
    ///   s to five minutes.
    ///
    /// # Errors
    ///
    /// When the provider fails, so do the calls that wait for it, and
    /// [`Status::error`](crate::Status::error) has the same error.
    ///
    /// - [`Timeout`](crate::ErrorKind::Timeout) if it does not answer in time. This counts as an
    ///   outage.
    /// - [`Network`](crate::ErrorKind::Network) if it fails from the network, with
    ///   [`Error::outage`], or with a `reqwest` error of status 408, 429 or 5xx. This counts as an
    ///   outage too.
    /// - [`AccessDenied`](crate::ErrorKind::AccessDenied) for any other error, such as
    ///   [`Error::signed_out`]. The user then [is signed out](Error::is_signed_out).
    ///
    /// A `reqwest` error is recognised only if your app uses the same release of `reqwest` as this
    /// crate. With any other HTTP client, wrap the failures that will pass in [`Error::outage`].
    pub fn token_provider<F, Fut, E>(mut self, provider: F) -> Self
    where
        F: Fn() -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<String, E>> + Send + 'static,
        E: Into<Box<dyn std::error::Error + Send + Sync>> + 'static,
    {
        self.token_provider = Some(Arc::new(move || provider().map_err(Into::into).boxed()));
        self.backend = None;
        self
    }

    /// Connects the client to your [`Backend`](crate::Backend). `post` takes a request to your
    /// route, and gives the body of the answer.
    ///
    /// This is the usual set-up of an app, and [Going to
    /// production](crate::manual::going_to_production#sign-in) shows it over HTTP. The client gets
    /// its tokens this way, and has the back end do whatever a member's token cannot. It takes the
    /// place of [`auth_token`](Self::auth_token) and [`token_provider`](Self::token_provider),
    /// which are for servers of your own design.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::builder().access_manager("secret").start().await?;
    /// # let admin = Chat::connect(server.config("server").secret_key("secret")).await?;
    /// # let backend = Backend::new(admin.clone());
    /// // In an app, this closure posts the request to your route.
    /// let post = move |request| {
    ///     let reply = backend.handle("bob", request);
    ///     async { Ok::<_, Error>(reply.await) }
    /// };
    /// let bob = Chat::connect(server.config("bob").backend(post)).await?;
    /// let direct = bob.create_direct_conversation("mia").await?;
    /// assert_eq!(direct.channel().send_text("Hello").await?.text(), "Hello");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// A call that needs the back end can fail in these ways:
    ///
    /// - [`AccessDenied`](crate::ErrorKind::AccessDenied), with
    ///   [`is_signed_out`](Error::is_signed_out) true, if `post` returns [`Error::signed_out`], a
    ///   `reqwest` error with the status 401 or 403, or an I/O error of the kind
    ///   `PermissionDenied`. It is the same if the back end refuses the user a token.
    /// - [`Network`](crate::ErrorKind::Network) for any other error from `post`, and
    ///   [`Timeout`](crate::ErrorKind::Timeout) if `post` takes longer than
    ///   [`timeout`](Self::timeout). Both count as an outage.
    /// - [`Service`](crate::ErrorKind::Service) if the answer is not a back end's reply, or the
    ///   back end is set up wrongly.
    /// - [`AccessDenied`](crate::ErrorKind::AccessDenied) if the back end's rules or its policy
    ///   refuse the operation.
    pub fn backend<F, Fut, E>(mut self, post: F) -> Self
    where
        F: Fn(String) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<String, E>> + Send + 'static,
        E: Into<Box<dyn std::error::Error + Send + Sync>> + 'static,
    {
        self.backend = Some(Arc::new(move |request| post(request).map_err(Into::into).boxed()));
        self
    }

    /// Where requests go: `https://host`, `http://host:port`, or a bare host, which means HTTPS.
    /// Default: `https://ps.pndsn.com`.
    ///
    /// In a browser, the default origin's polls go to `ps1.pndsn.com` through `ps20.pndsn.com`.
    pub fn origin(mut self, url: impl Into<String>) -> Self {
        self.origin = url.into();
        self
    }

    /// Receives events from this `ws://` or `wss://` endpoint instead of the long poll.
    ///
    /// The protocol is this crate's own: the local server speaks it, and PubNub does not.
    pub fn websocket(mut self, url: impl Into<String>) -> Self {
        self.websocket = Some(url.into());
        self
    }

    /// Trusts the certificates in this PEM text besides the system's, as for a private gateway.
    pub fn root_certificate(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.root_certificates.push(pem.into());
        self
    }

    /// How long one attempt at a request may take. Default: 15 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// How often a request that is safe to repeat is sent again after a passing fault. Default: 3.
    ///
    /// Reads, deletes and unconditional writes are repeated after a timeout, a broken connection, a
    /// 429 or a 5xx. The pauses are jittered, and heed a `Retry-After` of up to 30 s. Publishes,
    /// new message actions and conditional writes are repeated only if they certainly did not
    /// arrive.
    pub fn retries(mut self, retries: u32) -> Self {
        self.retries = retries;
        self
    }

    /// The largest answer to accept, in bytes after decompression. Default: 16 MiB.
    pub fn max_response_size(mut self, bytes: usize) -> Self {
        self.max_response_size = bytes;
        self
    }

    /// How long a silent long poll may last before it counts as broken. Default: 310 s.
    ///
    /// PubNub holds an idle poll for 280 s. A WebSocket is pinged after a tenth of this time, and
    /// has as long again to answer.
    pub fn poll_timeout(mut self, timeout: Duration) -> Self {
        self.poll_timeout = timeout;
        self
    }

    /// The longest pause between attempts to reconnect or to read again. Default: 30 s.
    ///
    /// What the token does not allow waits up to ten times as long, or until there is a new token.
    pub fn max_reconnect_delay(mut self, delay: Duration) -> Self {
        self.max_reconnect_delay = delay;
        self
    }

    /// The size of the keyset's catch-up buffer. Default: 100, as on PubNub. Change it only if
    /// PubNub has changed yours.
    ///
    /// An answer with this many events may have lost some, so what is watched is read again.
    pub fn event_buffer(mut self, events: usize) -> Self {
        self.event_buffer = events;
        self
    }

    /// Reads everything watched again this often, for losses that leave no trace. Default: never.
    pub fn reread_interval(mut self, interval: Duration) -> Self {
        self.reread_interval = Some(interval);
        self
    }

    /// The most messages that a stream fetches from history to close one gap. Default: 5,000.
    pub fn refill_limit(mut self, messages: usize) -> Self {
        self.refill_limit = messages;
        self
    }

    /// How long after its last sign of life this client stops being present. Default: 300 s.
    ///
    /// PubNub's minimum is 20 s. Heartbeats go out a little more than twice in this time.
    pub fn presence_timeout(mut self, timeout: Duration) -> Self {
        self.presence_timeout = timeout;
        self
    }

    /// Whether the client regularly tells PubNub that the user is still present. Default: on.
    ///
    /// Each heartbeat is a billed request for every 100 channels. Without them the user is present
    /// only as long as each poll ends within the [`presence_timeout`](Self::presence_timeout), which
    /// the default timeout allows. A [`websocket`](Self::websocket) makes no polls, so keep them on
    /// with one if you use presence. Messages and updates arrive either way.
    pub fn heartbeats(mut self, on: bool) -> Self {
        self.sends_heartbeats = on;
        self
    }

    /// Keeps the outbox and a cache in this directory, which is created if missing. Needs the
    /// feature `offline`.
    ///
    /// Queued messages then survive a crash, and [`Chat::connect`](crate::Chat::connect) and live
    /// lists start with no network. [The manual](crate::manual::offline#the-store) says what works
    /// offline.
    ///
    /// The path is always a path, even if it begins with `file:`, and a relative one is resolved at
    /// `connect`. In a browser it names a database in IndexedDB, which several tabs can use.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let directory = tempfile::tempdir()?;
    /// let config = server.config("alice").store(directory.path());
    /// let chat = Chat::connect(config.clone()).await?;
    /// server.faults().go_offline();
    /// chat.channel("support").queue_text("From the tunnel").await?;
    /// chat.close().await?;
    ///
    /// let chat = Chat::connect(config).await?;
    /// assert_eq!(chat.outbox()[0].text(), "From the tunnel");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// `connect` fails with [`Store`](crate::ErrorKind::Store), and changes nothing, in these
    /// cases:
    ///
    /// - The store belongs to another user, origin or subscribe key.
    /// - Another client is using it, or the directory is read-only.
    /// - A newer release has written it.
    /// - SQLite finds `outbox.db` broken.
    /// - It holds messages that were queued under another cipher key.
    ///
    /// On a full disk, queueing fails with the same kind, and what was queued before is kept.
    ///
    /// # The outbox
    ///
    /// `outbox.db` is at format 4, and every later release opens it whole. Each write is synced,
    /// with `F_FULLFSYNC` on Apple's systems, so an acknowledged `queue_text` or `mute_user`
    /// survives `kill -9`.
    ///
    /// A row that cannot be read costs only that row. A queued message that can be read only in
    /// part shows as failed, with its text and an error of the kind
    /// [`Store`](crate::ErrorKind::Store) that names the unreadable part.
    /// [`retry`](crate::Outgoing::retry) sends the rest. If the text itself is unreadable, the
    /// message can only be cancelled.
    ///
    /// # The cache
    ///
    /// A timeline that opens from the cache also has the messages that the conversation list has
    /// read or heard. Until it is confirmed, those of a row that is not
    /// [exact](crate::ConversationSummary::is_exact) may lack their edits and deletions. This
    /// client's own edits, deletions and reactions reach the cache whether or not a view is open.
    ///
    /// The disk is written on threads of its own, so a slow disk delays no event. At most 4 MiB of
    /// messages wait for it. Further ones are left out of the cache, and are read from the service
    /// when they are needed.
    ///
    /// `cache.db` is not synced, so a power cut can damage it. If SQLite finds it broken, it is
    /// rebuilt. Lesser damage shows as follows, until the service has been read:
    ///
    /// - If a message is missing or unreadable, history ends there and `has_older()` is true.
    /// - If a list of members or conversations lacks a row, the list needs the network.
    /// - If a membership is unreadable, its row has only the id.
    /// - If a conversation's last message is unreadable, its row has no last message and no count.
    ///
    /// # Erasure
    ///
    /// [`Message::erase`](crate::Message::erase) returns once the message, its files and its
    /// thread's messages are in neither file, and that is synced. It rewrites both files, so its
    /// time and memory grow with the cache, and reads of the cache wait for it. Erasures that run
    /// side by side share one rewrite. If the cache cannot be rewritten, as on a full disk, it is
    /// dropped.
    ///
    /// - A quote or a forwarded copy is another message, and keeps its text.
    /// - An outbox of more than 64 MiB is not rewritten. The message's row is wiped, but SQLite may
    ///   have left a copy in the free part of a page.
    /// - The file system and the drive may keep old blocks. Only a cipher key protects those.
    ///
    /// The cache is also rewritten when the user [loses a
    /// channel](crate::manual::offline#channels-that-the-user-has-lost). The client learns of that
    /// in one of these ways, at once or after a restart:
    ///
    /// - The conversation list or `live_memberships` shows that the user has left or was removed,
    ///   or that the channel was deleted. Making that call on this client counts too.
    /// - A list or a timeline subscribes to the channel and is refused, even with a new token. With
    ///   no provider, a refusal of the token that the app has set is enough.
    /// - The conversation list finds a new membership, or a history that has none of the cached
    ///   messages. Another channel was then made with the same id. If that channel has more than 25
    ///   messages by the time the device returns, it may look like the old one. The old messages
    ///   then go as its timeline reads them again.
    ///
    /// # Privacy and backups
    ///
    /// On Unix, only their owner can read the files. After a crash, keep each `-journal` file with
    /// its database.
    ///
    /// The tests do not run on Windows. This is what the code and SQLite do there:
    ///
    /// - The files inherit the directory's access list, so put the directory under the user's
    ///   `%LOCALAPPDATA%`.
    /// - The lock is mandatory, so a backup tool may be unable to read the files while a client is
    ///   open.
    /// - An open file cannot be deleted, so close the client before you remove its directory.
    #[cfg(feature = "offline")]
    pub fn store(mut self, directory: impl Into<std::path::PathBuf>) -> Self {
        self.store = Some(directory.into());
        self
    }

    /// The most bytes that the store's cache holds before it drops what was used longest ago.
    /// Default: 64 MiB; at least 256 KiB. The outbox does not count.
    #[cfg(feature = "offline")]
    pub fn cache_size(mut self, bytes: u64) -> Self {
        self.cache_size = bytes;
        self
    }

    /// Checks the numbers. Keys and addresses are checked where they are parsed.
    pub(crate) fn check_ranges(&self) -> Result<()> {
        let moment = Duration::from_millis(1);
        check_duration("timeout", self.timeout, moment)?;
        check_duration("poll_timeout", self.poll_timeout, moment * 10)?;
        check_duration("max_reconnect_delay", self.max_reconnect_delay, moment * 10)?;
        check_duration("presence_timeout", self.presence_timeout, Duration::from_secs(20))?;
        self.chat.check()?;
        if let Some(interval) = self.reread_interval {
            check_duration("reread_interval", interval, moment * 10)?;
        }
        let sizes = [
            ("max_response_size", self.max_response_size),
            ("event_buffer", self.event_buffer),
            ("refill_limit", self.refill_limit),
        ];
        match sizes.into_iter().find(|(_, size)| *size == 0) {
            Some((field, _)) => Err(Error::invalid(field, "must be at least 1")),
            None => Ok(()),
        }
    }
}

/// The upper bound keeps all later arithmetic on instants from overflowing.
fn check_duration(field: &str, value: Duration, least: Duration) -> Result<()> {
    if (least..=Duration::from_hours(365 * 24)).contains(&value) {
        Ok(())
    } else {
        Err(Error::invalid(field, format!("must be between {least:?} and a year, not {value:?}")))
    }
}

fn variable(name: &str) -> Result<Option<String>> {
    match env::var(name) {
        Ok(value) => {
            // A byte-order mark survives `$(cat key.txt)` and is not white space.
            let value = value.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
            Ok((!value.is_empty()).then(|| value.to_owned()))
        }
        Err(env::VarError::NotPresent) => Ok(None),
        Err(env::VarError::NotUnicode(_)) => Err(Error::invalid(name, "is not valid UTF-8")),
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("user_id", &self.user_id)
            .field("timeout", &self.timeout)
            .field("retries", &self.retries)
            .finish_non_exhaustive()
    }
}
