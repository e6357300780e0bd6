//! Client settings.

pub(crate) mod chat;

use std::{env, fmt, sync::Arc, time::Duration};

use futures_util::{FutureExt, TryFutureExt, future::BoxFuture};
use secrecy::SecretString;

use self::chat::ChatSettings;
use crate::model::{BoxError, Error, Result, UserId};

const DEFAULT_ORIGIN: &str = "https://ps.pndsn.com";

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
    pub fn auth_token(mut self, token: impl Into<String>) -> Self {
        self.auth_token = Some(token.into().into());
        self
    }

    /// Fetches a token when there is none, shortly before the current one expires, and when the
    /// service refuses it.
    ///
    /// It is asked once per expiry, however many calls wait, and has [`timeout`](Self::timeout)
    /// to answer. The refused calls are then sent again.
    ///
    /// It is an outage if it times out, or fails from the network, with a `reqwest` error of status
    /// 408, 429 or 5xx, or with [`Error::outage`](crate::Error::outage). Any other failure, such as
    /// [`Error::signed_out`](crate::Error::signed_out), means that the user
    /// [is signed out](crate::Error::is_signed_out).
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
    /// The client gets its tokens that way, in place of [`auth_token`](Self::auth_token) and
    /// [`token_provider`](Self::token_provider), and whatever a member's token cannot do.
    ///
    /// An error from `post` counts as an outage. To say that the user is signed out, return
    /// [`Error::signed_out`], or a `reqwest` error with the status 401 or 403.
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

    /// The size of the keyset's catch-up buffer. Default: 100, as on PubNub.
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

    /// Keeps the outbox and a cache in this directory, which is created if missing. Needs the
    /// feature `offline`.
    ///
    /// Queued messages then survive a crash, and [`Chat::connect`](crate::Chat::connect) and live
    /// lists start with no network. The directory serves one user on one keyset, one client at a time.
    ///
    /// In a browser the path names a database in IndexedDB, which several tabs can use.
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
