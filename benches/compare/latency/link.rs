//! A TCP link that delays what passes it, and counts the requests.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    sync::mpsc,
    task::JoinSet,
    time::{Instant, sleep, sleep_until},
};
use tokio_util::task::AbortOnDropHandle;

pub(super) const ROUND_TRIP: Duration = Duration::from_millis(200);
/// Longer than any follow-up read waits.
const QUIET: Duration = Duration::from_secs(4);
const METHODS: [&[u8]; 4] = [b"GET /", b"POST /", b"PATCH /", b"DELETE /"];

#[derive(Default)]
struct State {
    is_slow: AtomicBool,
    requests: AtomicUsize,
}

pub(super) struct Link {
    pub(super) url: String,
    state: Arc<State>,
    _accepting: AbortOnDropHandle<()>,
}

impl Link {
    /// It starts with no delay, for what comes before the timed work.
    pub(super) async fn to(server_url: &str) -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let url = format!("http://{}", listener.local_addr()?);
        let server = server_url.trim_start_matches("http://").to_owned();
        let state = Arc::<State>::default();
        let shared = state.clone();
        let accepting = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                connections.spawn(carry(client, server.clone(), shared.clone()));
            }
        });
        Ok(Self { url, state, _accepting: AbortOnDropHandle::new(accepting) })
    }

    pub(super) fn slow_down(&self) {
        self.state.is_slow.store(true, Relaxed);
    }

    /// Waits until the requests have ceased, and gives their number since the last call.
    pub(super) async fn settle(&self) -> usize {
        let mut total = 0;
        loop {
            total += self.state.requests.swap(0, Relaxed);
            sleep(QUIET).await;
            if self.state.requests.load(Relaxed) == 0 {
                return total;
            }
        }
    }
}

async fn carry(client: TcpStream, server: String, state: Arc<State>) -> io::Result<()> {
    let server = TcpStream::connect(server).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((from_client, to_client), (from_server, to_server)) =
        (client.into_split(), server.into_split());
    tokio::try_join!(pass(from_client, to_server, &state), pass(from_server, to_client, &state))
        .map(drop)
}

async fn pass(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, state: &State) -> io::Result<()> {
    let (sender, mut under_way) = mpsc::unbounded_channel();
    let reading = async move {
        loop {
            let mut bytes = Vec::with_capacity(1 << 16);
            if from.read_buf(&mut bytes).await? == 0 {
                return io::Result::Ok(());
            }
            // No client here pipelines, so a request starts a read.
            state
                .requests
                .fetch_add(METHODS.iter().any(|method| bytes.starts_with(method)).into(), Relaxed);
            let delay = if state.is_slow.load(Relaxed) { ROUND_TRIP / 2 } else { Duration::ZERO };
            _ = sender.send((Instant::now() + delay, bytes));
        }
    };
    let writing = async {
        while let Some((due, bytes)) = under_way.recv().await {
            sleep_until(due).await;
            to.write_all(&bytes).await?;
        }
        to.shutdown().await
    };
    tokio::try_join!(reading, writing).map(drop)
}
