//! The running server and its thread.

use std::{
    fmt,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    thread,
};

use secrecy::{ExposeSecret, SecretString};
use tokio::{runtime, sync::oneshot};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{
    Faults, LocalServerBuilder, PUBLISH_KEY, SUBSCRIBE_KEY, builder::Settings, http, state::State,
    store, switchboard::Switchboard,
};
use crate::{
    config::Config,
    model::{Error, ErrorKind, Result, UserId},
};

/// A stand-in for PubNub inside this process, for development and tests. Needs feature `local`.
///
/// It runs on a thread of its own and in real time, so it works beside any executor, and pausing
/// Tokio's clock does not pause it. Dropping it stops it. It is not a production service. [The
/// manual](crate::manual::local_server) says where it differs from PubNub, and what it guesses.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> pubnub_chat::Result<()> {
/// use pubnub_chat::{Chat, LocalServer};
///
/// let server = LocalServer::start().await?;
/// let chat = Chat::connect(server.config("alice")).await?;
/// chat.create_channel("support").name("Support").await?;
/// assert!(chat.get_channel("support").await?.is_some());
/// # Ok(())
/// # }
/// ```
///
/// # What it serves
///
/// | Area | Routes |
/// |---|---|
/// | App Context | All 12, with includes, filters, sorting, paging and `If-Match` |
/// | Events | Subscribe, publish by GET and POST, signal and time |
/// | History | Fetch with or without actions, the older route that reads forwards, message counts and delete. No answer has `more`. |
/// | Message actions | Add, remove and list |
/// | Presence | Heartbeat, leave, here now, where now and state, with join, leave, timeout, state-change and interval events. A `heartbeat` may be as short as 1 s. |
/// | Access Manager | Grant and revoke |
/// | Files | The whole flow, with a storage host at `/storage`. A file is served as binary whatever its type, and never as a page. An upload form's policy does not state the size limit. |
/// | Push | Registration for FCM and APNs |
/// | Channel groups | Add, remove, list and delete, with subscribing and presence through a group |
///
/// Bodies may be sent with gzip or deflate. Answers over 1 KiB are gzipped for clients that accept
/// it.
///
/// # Habits of PubNub that it keeps
///
/// - `type`, `status` and `custom` are absent from answers unless they are included.
/// - Object events are patches. Each is sent to several channels, and a write that changes nothing
///   sends none.
/// - A membership's `updated` has nanoseconds in events and microseconds in answers. Its eTag is a
///   digest of its content, and not a version.
/// - Cursors are offsets, and even the last page has `next`.
/// - Ids sort with case and punctuation disregarded at first.
/// - A poll gets the newest 100 events, and nothing reports a loss.
/// - A message count includes every stored payload, and stops at 10,000.
/// - Integers in `custom` are rounded beyond 2^53 − 1.
///
/// # Limits
///
/// | What | Limit | Status of the refusal |
/// |---|---|---|
/// | URL | 32 KiB | 414, which from 64 KiB has no body |
/// | Request body, before and after decompression | 4 MiB | 413 |
/// | WebSocket frame or message | 256 KiB | 413, in a frame |
/// | Channels in a poll or a presence request | 2,000 | 400 |
/// | Channels in a history request | 500 | 400 |
/// | Filter | 24 KiB, 32 levels of `(` and `!`, and 500 comparisons | 400 |
/// | Sort keys | 16 | 400 |
/// | `limit` of an object list | 100 | 400 |
/// | Entries in `set`, and in `delete` | 1,000 each | 400 |
/// | Object id | 92 characters, without `,` `/` `\` `*` `:` or an ASCII control character | 400 |
/// | `name`, `description`, `externalId` and `profileUrl` | 2,048 characters | 400 |
/// | `email` | 320 characters | 400 |
/// | `status` and `type` | 50 characters | 400 |
/// | One record, with its `custom` | 32 KiB | 400 |
/// | Message, or message action | 32 KiB by default | 413 |
/// | Custom message type | 3 to 50 ASCII letters, digits, `-` or `_`, not beginning with `-`, `_`, `pn-` or `pn_` | 400 |
/// | Signal | 64 bytes | 400 |
/// | Type of a message action | 15 characters | 400 |
/// | Grant | 32 KiB and 200 patterns | 400 |
/// | File | 5 MiB by default | 400 |
/// | Name of a file | 250 characters | 400 |
/// | Channels in a group | 2,000, and 200 in one addition | 400 |
/// | Groups in a request | 20 | 400 |
///
/// The length of a channel's name is checked only on the object routes.
///
/// Events are kept for five minutes. A channel with no recent event, subscriber or occupant takes
/// no memory, and a poll is freed when its connection closes. Each subscriber takes a file
/// descriptor, so raise `ulimit -n` for a thousand of them.
///
/// Pages in id order, filters on ids, and a channel's unfiltered members by name or `updated` use
/// indexes. Any other order sorts the whole list for each page. Requests are carried out one at a
/// time, so a slow one delays the others.
#[must_use = "the server stops when it is dropped"]
pub struct LocalServer {
    url: String,
    websocket_url: String,
    max_message_size: usize,
    max_file_size: usize,
    secret_key: Option<SecretString>,
    switchboard: Arc<Switchboard>,
    stop: DropGuard,
    stopped: CancellationToken,
}

impl LocalServer {
    /// Starts an empty server, in memory, on a free loopback port. For any other settings, use
    /// [`builder`](Self::builder).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let server = LocalServer::start().await?;
    /// assert!(server.url().starts_with("http://127.0.0.1:"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`LocalServer`](ErrorKind::LocalServer) if it cannot listen or start its thread.
    pub async fn start() -> Result<Self> {
        Self::builder().start().await
    }

    /// Settings for a server that differs from the default.
    pub fn builder() -> LocalServerBuilder {
        LocalServerBuilder::new()
    }

    /// The server's origin, such as `http://127.0.0.1:8090`.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The value for [`Config::websocket`], such as `ws://127.0.0.1:8090/v1/events`.
    pub fn websocket_url(&self) -> &str {
        &self.websocket_url
    }

    /// Settings for a client of this server.
    ///
    /// They hold the subscribe key `sub-local`, the publish key `pub-local` and, if the server was
    /// given a [`secret_key`](LocalServerBuilder::secret_key), that too.
    pub fn config(&self, user_id: impl Into<UserId>) -> Config {
        let config = Config::new(SUBSCRIBE_KEY, user_id)
            .publish_key(PUBLISH_KEY)
            .origin(&self.url)
            .max_message_size(self.max_message_size)
            .max_file_size(self.max_file_size);
        match &self.secret_key {
            Some(key) => config.secret_key(key.expose_secret()),
            None => config,
        }
    }

    /// Controls for faults that hit every client. To let other users go on meanwhile, use
    /// [`faults_for`](Self::faults_for).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice").retries(0)).await?;
    /// server.faults().fail_requests(Route::Any, 429, 1);
    /// assert_eq!(chat.get_user("bob").await.unwrap_err().kind(), ErrorKind::RateLimited);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// No control can fail. Clients see [`Network`](crate::ErrorKind::Network) while they are
    /// offline, [`Timeout`](crate::ErrorKind::Timeout) after a long delay, and
    /// [`AccessDenied`](crate::ErrorKind::AccessDenied) for a refused channel or token. A failed
    /// request has the kind that goes with its status.
    pub fn faults(&self) -> Faults {
        Faults::new(self.switchboard.clone(), None)
    }

    /// Controls for faults that hit only the requests made as this user. To hit everyone, use
    /// [`faults`](Self::faults).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let alice = Chat::connect(server.config("alice").retries(0)).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// server.faults_for("alice").go_offline();
    /// bob.create_channel("support").await?;
    /// assert_eq!(alice.get_channel("support").await.unwrap_err().kind(), ErrorKind::Network);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// No control can fail. The user's clients see the errors that [`faults`](Self::faults) lists.
    pub fn faults_for(&self, user_id: impl Into<UserId>) -> Faults {
        Faults::new(self.switchboard.clone(), Some(user_id.into().as_str().to_owned()))
    }

    /// Lets this much time pass for whatever expires: messages with a `ttl`, and tokens.
    ///
    /// Timetokens and presence are not affected.
    pub fn skip_time(&self, time: std::time::Duration) {
        self.switchboard.skip(time);
    }

    /// What would have been pushed to devices since the last call, oldest first. The latest 1,000
    /// are kept.
    pub fn take_pushes(&self) -> Vec<super::RecordedPush> {
        self.switchboard.take_pushes()
    }

    /// Stops the server and waits until its port and data file are free.
    ///
    /// Dropping the server stops it too, but does not wait.
    pub async fn shutdown(self) {
        drop(self.stop);
        self.stopped.cancelled().await;
    }

    pub(super) async fn launch(settings: Settings) -> Result<Self> {
        let secret_key = settings.secret_key.clone().filter(|_| !settings.access_manager);
        let Settings { max_message_size, max_file_size, .. } = settings;
        let switchboard = Arc::new(Switchboard::default());
        let (stop, stopped) = (CancellationToken::new(), CancellationToken::new());
        let (ready, started) = oneshot::channel();
        let work = {
            let (switchboard, stop) = (switchboard.clone(), stop.clone());
            let stopped = stopped.clone().drop_guard();
            move || {
                run(settings, switchboard, ready, &stop);
                drop(stopped);
            }
        };
        // Made before the await, so that a start that is cancelled leaves no server behind.
        let stop = stop.drop_guard();
        thread::Builder::new().name("pubnub-chat-local".into()).spawn(work).map_err(no_start)?;
        let address = reachable(started.await.map_err(no_start)??);
        Ok(Self {
            url: format!("http://{address}"),
            websocket_url: format!("ws://{address}/v1/events"),
            max_message_size,
            max_file_size,
            secret_key,
            switchboard,
            stop,
            stopped,
        })
    }
}

/// The server's thread. Returning drops the runtime, and with it every connection and the store.
fn run(
    settings: Settings,
    switchboard: Arc<Switchboard>,
    ready: oneshot::Sender<Result<SocketAddr>>,
    stop: &CancellationToken,
) {
    let prepare = || {
        let runtime =
            runtime::Builder::new_current_thread().enable_all().build().map_err(no_start)?;
        // The port comes first: a server that cannot listen must not create a data file.
        let listener = runtime.block_on(async { http::bind(settings.address) })?;
        let address = listener.local_addr().map_err(no_start)?;
        let store = store::open(settings.data_file.as_deref())?;
        Ok((runtime, listener, address, Arc::new(State::new(settings, store, switchboard))))
    };
    // A failed send means that the caller has gone, which also cancels `stop`.
    match prepare() {
        Err(error) => drop(ready.send(Err(error))),
        Ok((runtime, listener, address, state)) => {
            drop(ready.send(Ok(address)));
            runtime.block_on(async {
                tokio::select! {
                    biased;
                    () = stop.cancelled() => {}
                    () = http::serve(listener, state.clone()) => {}
                    () = state.keep_house() => {}
                    () = state.report_occupancy() => {}
                }
            });
        }
    }
}

/// Not every system can connect to "any address".
fn reachable(mut address: SocketAddr) -> SocketAddr {
    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    address
}

fn no_start(cause: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::new(ErrorKind::LocalServer, format!("cannot start the local server: {cause}"))
        .with_source(cause)
}

impl fmt::Debug for LocalServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalServer").field("url", &self.url).finish_non_exhaustive()
    }
}
