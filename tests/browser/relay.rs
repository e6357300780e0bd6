//! Stands between the browser and the server, and notes what really crosses the wire.

use tokio::{
    io::{self, AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::watch,
    time::timeout,
};

use crate::chromium::DEADLINE;

#[derive(Debug, Clone)]
pub(crate) struct Seen {
    pub(crate) method: String,
    pub(crate) path: String,
    /// Without its port.
    pub(crate) host: String,
    pub(crate) is_open: bool,
}

impl Seen {
    fn parse(head: &[u8]) -> Option<Self> {
        let head = String::from_utf8_lossy(head);
        let mut words = head.split([' ', '?']).map(str::to_owned);
        let host = head.split_once("\r\nHost: ")?.1.split_once(':')?.0.to_owned();
        Some(Self { method: words.next()?, path: words.next()?, host, is_open: true })
    }

    pub(crate) fn is_poll(&self) -> bool {
        self.path.starts_with("/v2/subscribe/")
    }

    pub(crate) fn is_publish(&self) -> bool {
        self.path.starts_with("/publish/")
    }
}

#[derive(Default)]
struct State {
    seen: Vec<Seen>,
    loses_publish_answer: bool,
}

#[derive(Clone)]
pub(crate) struct Relay {
    pub(crate) port: u16,
    state: watch::Sender<State>,
}

impl Relay {
    pub(crate) async fn to(server: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let relay = Self { port, state: watch::Sender::default() };
        let (own, server) = (relay.clone(), server.trim_start_matches("http://").to_owned());
        tokio::spawn(async move {
            while let Ok((browser, _)) = listener.accept().await {
                let (own, server) = (own.clone(), TcpStream::connect(&server).await.unwrap());
                tokio::spawn(async move {
                    let mut open = None;
                    _ = own.carry(browser, server, &mut open).await;
                    own.end(open);
                });
            }
        });
        relay
    }

    /// The server acts on the next publish, and its connection then closes without a word.
    pub(crate) fn lose_publish_answer(&self) {
        self.state.send_modify(|state| state.loses_publish_answer = true);
    }

    pub(crate) fn seen(&self) -> Vec<Seen> {
        self.state.borrow().seen.clone()
    }

    /// The host of each open poll, once there are at least `count`.
    pub(crate) async fn until_polls(&self, count: usize) -> Vec<String> {
        let hosts = |state: &State| -> Vec<_> {
            let polls = state.seen.iter().filter(|seen| seen.is_open && seen.is_poll());
            polls.map(|poll| poll.host.clone()).collect()
        };
        let mut changes = self.state.subscribe();
        let enough = timeout(DEADLINE, changes.wait_for(|state| hosts(state).len() >= count)).await;
        let enough = enough.unwrap_or_else(|_| panic!("only {:?}", hosts(&self.state.borrow())));
        hosts(&enough.unwrap())
    }

    /// `open` is the index of the request that waits for its answer.
    async fn carry(
        &self,
        mut browser: TcpStream,
        mut server: TcpStream,
        open: &mut Option<usize>,
    ) -> io::Result<()> {
        let (mut up, mut down) = (vec![0; 1 << 16], vec![0; 1 << 16]);
        loop {
            tokio::select! {
                length = browser.read(&mut up) => {
                    let bytes @ [_, ..] = &up[..length?] else { return Ok(()) };
                    *open = open.or_else(|| Seen::parse(bytes).map(|seen| self.begin(seen)));
                    server.write_all(bytes).await?;
                }
                length = server.read(&mut down) => {
                    let bytes @ [_, ..] = &down[..length?] else { return Ok(()) };
                    if self.end(open.take()) {
                        return Ok(());
                    }
                    browser.write_all(bytes).await?;
                }
            }
        }
    }

    fn begin(&self, seen: Seen) -> usize {
        let mut index = 0;
        self.state.send_modify(|state| {
            index = state.seen.len();
            state.seen.push(seen);
        });
        index
    }

    /// Whether the request's answer is to be lost.
    fn end(&self, index: Option<usize>) -> bool {
        let mut is_lost = false;
        self.state.send_modify(|state| {
            if let Some(seen) = index.map(|index| &mut state.seen[index]) {
                seen.is_open = false;
                is_lost = seen.is_publish() && std::mem::take(&mut state.loses_publish_answer);
            }
        });
        is_lost
    }
}
