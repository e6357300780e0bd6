//! One client's ways to the server and the back end, which can fail.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinSet,
    time::Instant,
};

/// Where a process listens, while it runs.
pub(crate) type Target = Arc<Mutex<Option<SocketAddr>>>;

#[derive(Clone, Copy)]
struct Trouble {
    until: Instant,
    /// Requests still arrive, and their connections break instead of answering.
    is_one_way: bool,
}

pub(crate) struct Link {
    /// One for each target.
    pub(crate) origins: Vec<String>,
    trouble: watch::Sender<Trouble>,
    _accepting: JoinSet<()>,
}

impl Link {
    pub(crate) async fn to(targets: &[Target]) -> io::Result<Self> {
        let trouble = watch::Sender::new(Trouble { until: Instant::now(), is_one_way: false });
        let (mut origins, mut accepting) = (Vec::new(), JoinSet::new());
        for target in targets {
            let listener = TcpListener::bind("127.0.0.1:0").await?;
            origins.push(format!("http://{}", listener.local_addr()?));
            let (target, watched) = (target.clone(), trouble.subscribe());
            accepting.spawn(async move {
                while let Ok((client, _)) = listener.accept().await {
                    if let Some(address) = *target.lock() {
                        tokio::spawn(carry(client, address, watched.clone()));
                    }
                }
            });
        }
        Ok(Self { origins, trouble, _accepting: accepting })
    }

    pub(crate) fn cut(&self, time: Duration) {
        self.trouble.send_replace(Trouble { until: Instant::now() + time, is_one_way: false });
    }

    pub(crate) fn swallow_answers(&self, time: Duration) {
        self.trouble.send_replace(Trouble { until: Instant::now() + time, is_one_way: true });
    }
}

async fn carry(
    mut client: TcpStream,
    server: SocketAddr,
    trouble: watch::Receiver<Trouble>,
) -> io::Result<()> {
    let mut server = TcpStream::connect(server).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.split(), server.split());
    let answers = async {
        let mut bytes = Vec::with_capacity(1 << 14);
        while from_server.read_buf(&mut bytes).await? > 0 && trouble.borrow().until < Instant::now()
        {
            to_client.write_all(&bytes).await?;
            bytes.clear();
        }
        Ok(())
    };
    let mut cuts = trouble.clone();
    tokio::select! {
        biased;
        _ = cuts.wait_for(|trouble| !trouble.is_one_way && Instant::now() < trouble.until) => Ok(()),
        ended = tokio::io::copy(&mut from_client, &mut to_server) => ended.map(drop),
        ended = answers => ended,
    }
}
