//! The local server's settings.

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::{LocalServer, limits};
use crate::model::{Error, Result};

/// Settings for a [`LocalServer`]. They are checked by [`start`](Self::start).
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> pubnub_chat::Result<()> {
/// use pubnub_chat::LocalServer;
///
/// let server = LocalServer::builder().referential_integrity(true).history(false).start().await?;
/// # server.shutdown().await;
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
#[must_use]
pub struct LocalServerBuilder {
    settings: Settings,
}

#[derive(Clone)]
#[expect(clippy::struct_excessive_bools, reason = "a keyset's switches are independent")]
pub(super) struct Settings {
    pub(super) address: SocketAddr,
    pub(super) data_file: Option<PathBuf>,
    pub(super) referential_integrity: bool,
    pub(super) secret_key: Option<SecretString>,
    pub(super) access_manager: bool,
    pub(super) origins: Vec<String>,
    pub(super) object_events: bool,
    pub(super) history: bool,
    pub(super) listing: bool,
    pub(super) event_buffer: usize,
    pub(super) poll_hold: Duration,
    pub(super) announce_max: usize,
    pub(super) presence_interval: Duration,
    pub(super) presence_deltas: bool,
    pub(super) max_message_size: usize,
    pub(super) max_file_size: usize,
    pub(super) revocation_delay: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            address: (Ipv4Addr::LOCALHOST, 0).into(),
            data_file: None,
            referential_integrity: false,
            secret_key: None,
            access_manager: false,
            origins: Vec::new(),
            object_events: true,
            history: true,
            listing: true,
            event_buffer: 100,
            poll_hold: Duration::from_secs(280),
            announce_max: usize::MAX,
            presence_interval: Duration::from_secs(30),
            presence_deltas: false,
            max_message_size: limits::MESSAGE_BYTES,
            max_file_size: limits::FILE_BYTES,
            revocation_delay: Duration::ZERO,
        }
    }
}

impl LocalServerBuilder {
    pub(super) fn new() -> Self {
        Self { settings: Settings::default() }
    }

    /// The address to listen on. Port 0 picks a free one. Default: `127.0.0.1:0`.
    pub fn listen(mut self, address: SocketAddr) -> Self {
        self.settings.address = address;
        self
    }

    /// Keeps the server's data in this file, which is created if missing. Default: in memory.
    ///
    /// The file is a SQLite database, at format 3. It holds users, channels, memberships, messages,
    /// message actions, files, groups, push registrations, revocations and the clock. Presence and
    /// the catch-up buffer are not kept.
    ///
    /// - An acknowledged write survives `kill -9`. A power cut can lose the last writes.
    /// - Timetokens never go back across a restart, even if the system's clock does.
    /// - A newer version of the server migrates an older file when it opens it, in one transaction.
    /// - A file that is damaged, in use, another program's or from a newer version is refused with
    ///   the reason, and left as it is.
    /// - While the server runs, and after a kill, `FILE-wal` holds recent writes. Keep the two
    ///   together.
    pub fn data_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.settings.data_file = Some(path.into());
        self
    }

    /// Whether a membership needs its user and channel to exist, and goes when either is deleted.
    /// Default: off.
    pub fn referential_integrity(mut self, on: bool) -> Self {
        self.settings.referential_integrity = on;
        self
    }

    /// Refuses requests that are not signed with this key and the publish key `pub-local`.
    ///
    /// A token named by [`Faults::require_token`](crate::Faults::require_token) is accepted too.
    pub fn secret_key(mut self, key: impl Into<String>) -> Self {
        self.settings.secret_key = Some(key.into().into());
        self
    }

    /// Turns Access Manager on: a request needs a signature by this secret key, or a token that was
    /// granted with it and holds the permission.
    ///
    /// [`LocalServer::config`] then holds neither, so add the one that each client should have.
    ///
    /// Every route but the time checks the token's user, expiry and revocation, and so do waiting
    /// polls and open sockets. Listing all users or channels, leaving, asking where a user is
    /// present and removing a device need no permission.
    pub fn access_manager(mut self, secret_key: impl Into<String>) -> Self {
        self.settings.access_manager = true;
        self.secret_key(secret_key)
    }

    /// Lets browser pages from this origin, such as `https://app.example`, call the server.
    ///
    /// Call it once for each origin; `*` allows all. Pages on loopback origins are always allowed.
    pub fn allow_origin(mut self, origin: impl Into<String>) -> Self {
        self.settings.origins.push(origin.into());
        self
    }

    /// Whether changes to users, channels and memberships send events. Default: on.
    pub fn object_events(mut self, on: bool) -> Self {
        self.settings.object_events = on;
        self
    }

    /// Whether messages are stored. When off, history requests get a 400. Default: on.
    pub fn history(mut self, on: bool) -> Self {
        self.settings.history = on;
        self
    }

    /// Whether all users and all channels can be listed. When off, that gets a 403. Default: on.
    pub fn listing(mut self, on: bool) -> Self {
        self.settings.listing = on;
        self
    }

    /// The most events in one subscribe answer; older ones are lost silently. Default: 100.
    pub fn event_buffer(mut self, events: usize) -> Self {
        self.settings.event_buffer = events;
        self
    }

    /// How long an idle long poll is held before it gets an empty answer. Default: 280 s.
    pub fn poll_hold(mut self, hold: Duration) -> Self {
        self.settings.poll_hold = hold;
        self
    }

    /// Above this many occupants, a channel's joins and leaves give way to `interval` events.
    /// Default: no limit.
    pub fn announce_max(mut self, occupants: usize) -> Self {
        self.settings.announce_max = occupants;
        self
    }

    /// How often a channel above [`announce_max`](Self::announce_max) gets an `interval` event.
    /// Default: 30 s.
    pub fn presence_interval(mut self, interval: Duration) -> Self {
        self.settings.presence_interval = interval;
        self
    }

    /// Whether `interval` events name who came and went, and not only how many are there.
    /// Default: off.
    pub fn presence_deltas(mut self, on: bool) -> Self {
        self.settings.presence_deltas = on;
        self
    }

    /// The largest payload or message action, in bytes. Default: 32 KiB; at most 256 KiB.
    ///
    /// [`LocalServer::config`] gives clients the same limit.
    pub fn max_message_size(mut self, bytes: usize) -> Self {
        self.settings.max_message_size = bytes;
        self
    }

    /// The largest file, in bytes. Default: 5 MiB; at most 100 MiB.
    ///
    /// [`LocalServer::config`] gives clients the same limit.
    pub fn max_file_size(mut self, bytes: usize) -> Self {
        self.settings.max_file_size = bytes;
        self
    }

    /// How long a revoked token goes on working, which on PubNub can be a minute. Default: zero.
    ///
    /// [`LocalServer::skip_time`] counts towards it, and a restart ends it.
    pub fn revocation_delay(mut self, delay: Duration) -> Self {
        self.settings.revocation_delay = delay;
        self
    }

    /// Starts the server. It accepts connections by the time this returns.
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) for a bad setting.
    /// - [`LocalServer`](crate::ErrorKind::LocalServer) for trouble with the address or the data
    ///   file.
    pub async fn start(self) -> Result<LocalServer> {
        let mut settings = self.settings;
        if settings.event_buffer == 0 {
            return Err(Error::invalid("event_buffer", "must be at least 1"));
        }
        for (setting, size, most) in [
            ("max_message_size", settings.max_message_size, limits::RAISED_MESSAGE_BYTES),
            ("max_file_size", settings.max_file_size, limits::RAISED_FILE_BYTES),
        ] {
            if !(1..=most).contains(&size) {
                return Err(Error::invalid(setting, format!("must be 1 to {most} bytes")));
            }
        }
        if settings.poll_hold.is_zero() {
            return Err(Error::invalid("poll_hold", "must be longer than zero"));
        }
        if settings.presence_interval.is_zero() {
            return Err(Error::invalid("presence_interval", "must be longer than zero"));
        }
        if settings.secret_key.as_ref().is_some_and(|key| key.expose_secret().trim().is_empty()) {
            return Err(Error::invalid("secret_key", "cannot be blank"));
        }
        if settings.data_file.as_ref().is_some_and(|path| path.as_os_str().is_empty()) {
            return Err(Error::invalid("data_file", "cannot be an empty path"));
        }
        for origin in &mut settings.origins {
            *origin = as_browsers_write(origin)?;
        }
        LocalServer::launch(settings).await
    }
}

fn as_browsers_write(origin: &str) -> Result<String> {
    match Url::parse(origin) {
        _ if origin == "*" => Ok(origin.to_owned()),
        Ok(url) if url.has_host() && matches!(url.path(), "" | "/") => {
            Ok(url[..url::Position::AfterPort].to_owned())
        }
        _ => Err(Error::invalid(
            "allow_origin",
            format!("must look like https://app.example or be *, not {origin:?}"),
        )),
    }
}

impl fmt::Debug for LocalServerBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalServerBuilder")
            .field("listen", &self.settings.address)
            .field("data_file", &self.settings.data_file)
            .finish_non_exhaustive()
    }
}
