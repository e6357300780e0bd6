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
/// It runs on a thread of its own, so it works beside any executor and never blocks yours.
/// Dropping it stops it. It is not a production service.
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
    /// Starts an empty server, in memory, on a free loopback port.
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

    /// Controls for faults that hit every client.
    pub fn faults(&self) -> Faults {
        Faults::new(self.switchboard.clone(), None)
    }

    /// Controls for faults that hit only the requests made as this user.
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
