//! A TCP link that delays what passes it, and counts requests, connections and bytes.

use std::{io, mem, sync::Arc, time::Duration};

use parking_lot::Mutex;
use pubnub_chat::Config;
use rustls::{ServerConfig, crypto::aws_lc_rs, pki_types::PrivateKeyDer};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, duplex, split},
    net::{TcpListener, TcpStream},
    sync::{Notify, mpsc},
    task::JoinSet,
    time::{Instant, sleep, sleep_until},
};
use tokio_rustls::TlsAcceptor;
use tokio_util::task::AbortOnDropHandle;

use crate::Result;

pub(super) const ROUND_TRIP: Duration = Duration::from_millis(200);
/// Longer than any follow-up read waits.
const QUIET: Duration = Duration::from_secs(4);
const METHODS: [&[u8]; 4] = [b"GET /", b"POST /", b"PATCH /", b"DELETE /"];
const BUFFER: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// It has TLS, so a new connection takes two round trips.
    Http1,
    /// Requests share one connection there, for which connections that cost nothing stand in.
    Http2,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    /// Without those for the time, which PubNub does not bill.
    pub(super) requests: u32,
    pub(super) connections: u32,
    /// Of HTTP, both ways.
    pub(super) bytes: usize,
    /// The same with what TLS adds.
    pub(super) wire_bytes: usize,
}

#[derive(Default)]
struct State {
    one_way: Mutex<Duration>,
    traffic: Mutex<Traffic>,
    cut: Notify,
}

/// How a connection is set up.
#[derive(Clone)]
enum Handshake {
    Free,
    /// The link charges for TCP's, and TLS takes its own round trip.
    Tls(TlsAcceptor),
    /// The link charges for both, and carries plain HTTP.
    Charged,
}

pub(super) struct Link {
    pub(super) url: String,
    pub(super) certificate: String,
    state: Arc<State>,
    accepting: Vec<AbortOnDropHandle<()>>,
}

impl Link {
    /// It starts with no delay, for what comes before the timed work.
    pub(super) async fn to(server_url: &str, origin: Origin) -> Result<Self> {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()])?;
        let key = PrivateKeyDer::try_from(issued.signing_key.serialize_der())?;
        let tls = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_no_client_auth()
            .with_single_cert(vec![issued.cert.der().clone()], key)?;
        let (certificate, state) = (issued.cert.pem(), Arc::default());
        let mut link = Self { url: String::new(), certificate, state, accepting: Vec::new() };
        link.url = match origin {
            Origin::Http1 => link.listen(server_url, Handshake::Tls(Arc::new(tls).into())).await?,
            Origin::Http2 => link.listen(server_url, Handshake::Free).await?,
        };
        Ok(link)
    }

    /// Gives the URL by which one more server is reached over this link.
    pub(super) async fn also_to(&mut self, server_url: &str) -> Result<String> {
        self.listen(server_url, Handshake::Charged).await
    }

    async fn listen(&mut self, server_url: &str, handshake: Handshake) -> Result<String> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let scheme = if matches!(handshake, Handshake::Tls(_)) { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr()?);
        let (server, state) = (server_url.replace("http://", ""), self.state.clone());
        self.accepting.push(AbortOnDropHandle::new(tokio::spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                tokio::select! {
                    Ok((client, _)) = listener.accept() => {
                        connections.spawn(carry(client, server.clone(), handshake.clone(), state.clone()));
                    }
                    () = state.cut.notified() => connections.abort_all(),
                }
            }
        })));
        Ok(url)
    }

    pub(super) fn reached_by(&self, config: Config) -> Config {
        config.origin(&self.url).root_certificate(self.certificate.clone())
    }

    pub(super) fn slow_down(&self) {
        *self.state.one_way.lock() = ROUND_TRIP / 2;
    }

    /// Closes every connection, as an outage does.
    pub(super) fn cut(&self) {
        self.state.cut.notify_waiters();
    }

    /// Waits until the requests have ceased, and gives the traffic since the last call.
    pub(super) async fn settle(&self) -> Traffic {
        loop {
            let before = self.state.traffic.lock().requests;
            sleep(QUIET).await;
            let mut traffic = self.state.traffic.lock();
            if traffic.requests == before {
                return mem::take(&mut traffic);
            }
        }
    }
}

async fn carry(
    client: TcpStream,
    server: String,
    handshake: Handshake,
    state: Arc<State>,
) -> io::Result<()> {
    state.traffic.lock().connections += 1;
    let charged_ways = match handshake {
        Handshake::Free => 0,
        Handshake::Tls(_) => 2,
        Handshake::Charged => 4,
    };
    let usable_at = Instant::now() + *state.one_way.lock() * charged_ways;
    let server = TcpStream::connect(server).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (near, far) = duplex(BUFFER);
    let on_wire = |bytes: &[u8]| {
        state.traffic.lock().wire_bytes += bytes.len();
        Instant::now().max(usable_at) + *state.one_way.lock()
    };
    let in_clear = |bytes: &[u8]| {
        // No client here pipelines, so a request starts a read.
        let is_request = METHODS.iter().any(|method| bytes.starts_with(method));
        let mut traffic = state.traffic.lock();
        traffic.requests += u32::from(is_request && !bytes.starts_with(b"GET /time/"));
        traffic.bytes += bytes.len();
        Instant::now()
    };
    let serving = async {
        match handshake {
            Handshake::Tls(acceptor) => join(acceptor.accept(far).await?, server, in_clear).await,
            _ => join(far, server, in_clear).await,
        }
    };
    tokio::try_join!(join(client, near, on_wire), serving).map(drop)
}

/// `due` is shown whatever passes either way, and says when it arrives.
async fn join(
    one: impl AsyncRead + AsyncWrite,
    other: impl AsyncRead + AsyncWrite,
    due: impl Fn(&[u8]) -> Instant,
) -> io::Result<()> {
    let ((from_one, to_one), (from_other, to_other)) = (split(one), split(other));
    tokio::try_join!(pass(from_one, to_other, &due), pass(from_other, to_one, &due)).map(drop)
}

async fn pass(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    due: impl Fn(&[u8]) -> Instant,
) -> io::Result<()> {
    let (sender, mut under_way) = mpsc::unbounded_channel();
    let reading = async move {
        loop {
            let mut bytes = Vec::with_capacity(BUFFER);
            if from.read_buf(&mut bytes).await? == 0 {
                return io::Result::Ok(());
            }
            _ = sender.send((due(&bytes), bytes));
        }
    };
    let writing = async {
        while let Some((due, bytes)) = under_way.recv().await {
            if due > Instant::now() {
                sleep_until(due).await;
            }
            to.write_all(&bytes).await?;
            to.flush().await?;
        }
        to.shutdown().await
    };
    tokio::try_join!(reading, writing).map(drop)
}
