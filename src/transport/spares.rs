//! Opens connections ahead of the requests that will need them.
//!
//! Without HTTP/2, each request beside another takes a TCP and a TLS handshake. reqwest can neither
//! connect without a request nor say what its pool holds. So a second client, the opener, makes
//! connections and hands them over unused, and they are only ordered when the pool has run dry.

use std::{
    any::Any,
    collections::VecDeque,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::Duration,
};

use futures_util::future::{BoxFuture, join_all};
use hyper::rt::{Read, ReadBuf};
use hyper_util::client::legacy::connect::Connection;
use parking_lot::Mutex;
use reqwest::{Client, ClientBuilder};
use tokio::sync::oneshot;
use tower_layer::layer_fn;
use tower_service::Service;

use super::Runtime;
use crate::{
    host::{self, Instant},
    model::BoxError,
};

/// No more are opened until one has shown that the origin is there and needs them.
const ON_TRUST: usize = 8;
/// How long an expectation stands, and a spare is kept. Servers close connections that stay silent.
const LIFE: Duration = Duration::from_secs(8);

/// reqwest's type for a connection cannot be named.
type Spare = Box<dyn Any + Send>;

/// What the last attempt to connect showed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Origin {
    #[default]
    Untried,
    Http1,
    Http2,
    Unreachable,
}

#[derive(Default)]
struct Stock {
    origin: Origin,
    /// So many requests are about to be open at once, if before this time.
    expected: Option<(usize, Instant)>,
    open_requests: usize,
    /// Oldest first, each with the end of its life. They may still be connecting.
    spares: VecDeque<(Instant, oneshot::Receiver<Spare>)>,
    /// Where the opener puts its next connections.
    orders: VecDeque<oneshot::Sender<Spare>>,
}

impl Stock {
    /// Orders what is lacking, up to `most` spares in all, and gives the number of new orders.
    fn order(&mut self, most: usize, now: Instant) -> usize {
        let Some((expected, _)) = self.expected.filter(|(_, until)| now < *until) else { return 0 };
        if matches!(self.origin, Origin::Http2 | Origin::Unreachable) {
            return 0;
        }
        let wanted = expected.saturating_sub(self.open_requests).min(most);
        let lacking = wanted.saturating_sub(self.spares.len());
        for _ in 0..lacking {
            let (order, spare) = oneshot::channel();
            self.orders.push_back(order);
            self.spares.push_back((now + LIFE, spare));
        }
        lacking
    }

    fn take_oldest(&mut self, now: Instant) -> Option<oneshot::Receiver<Spare>> {
        self.drop_old(now);
        self.spares.pop_front().map(|(_, spare)| spare)
    }

    fn drop_old(&mut self, now: Instant) {
        self.spares.retain(|(until, _)| now < *until);
    }
}

#[derive(Clone)]
pub(super) struct Spares {
    stock: Arc<Mutex<Stock>>,
    opener: Client,
    origin: Arc<str>,
    runtime: Runtime,
}

impl Spares {
    pub(super) fn new(
        opener: ClientBuilder,
        origin: &str,
        runtime: Runtime,
    ) -> reqwest::Result<Self> {
        let stock = Arc::<Mutex<Stock>>::default();
        let shared = stock.clone();
        let opening = move |connector| Connector { connector, role: Role::Opener(shared.clone()) };
        let opener = opener.connector_layer(layer_fn(opening)).build()?;
        Ok(Self { stock, opener, origin: origin.into(), runtime })
    }

    /// A client that uses the spares, and so must call only the origin.
    pub(super) fn supply(&self, client: ClientBuilder) -> reqwest::Result<Client> {
        let spares = self.clone();
        let taking = move |connector| Connector { connector, role: Role::Taker(spares.clone()) };
        client.connector_layer(layer_fn(taking)).build()
    }

    pub(super) fn serves(&self, url: &str) -> bool {
        url.strip_prefix(&*self.origin).is_some_and(|path| path.starts_with('/'))
    }

    pub(super) fn expect(&self, requests: usize) {
        let mut stock = self.stock.lock();
        stock.expected = Some((requests, host::now() + LIFE));
        let is_pool_empty = stock.origin == Origin::Untried;
        drop(stock);
        if is_pool_empty {
            self.open(ON_TRUST);
        }
    }

    /// The request counts as open for as long as the result is kept.
    pub(super) fn count_request(&self) -> OpenRequest {
        self.stock.lock().open_requests += 1;
        OpenRequest(self.stock.clone())
    }

    fn open(&self, most: usize) {
        let ordered = self.stock.lock().order(most, host::now());
        if ordered == 0 {
            return;
        }
        let opening = join_all((0..ordered).map(|_| self.opener.get(&*self.origin).send()));
        let stock = Arc::downgrade(&self.stock);
        self.runtime.spawn(async move {
            tokio::join!(host::timeout(LIFE, opening), host::sleep(LIFE));
            stock.upgrade().inspect(|stock| stock.lock().drop_old(host::now()));
        });
    }

    /// The pool has no idle connection.
    async fn take<C: Connection + Read + Unpin + Send + 'static>(
        self,
        connecting: impl Future<Output = Result<C, BoxError>>,
    ) -> Result<C, BoxError> {
        let mut next = self.stock.lock().take_oldest(host::now());
        self.open(ON_TRUST);
        let connection = loop {
            let Some(spare) = next else { break connecting.await };
            let Ok(spare) = spare.await else { break connecting.await };
            if let Ok(mut spare) = spare.downcast::<C>()
                && is_open(&mut *spare)
            {
                break Ok(*spare);
            }
            next = self.stock.lock().take_oldest(host::now());
        };
        self.on_attempt(match &connection {
            Ok(connection) if connection.connected().is_negotiated_h2() => Origin::Http2,
            Ok(_) => Origin::Http1,
            Err(_) => Origin::Unreachable,
        });
        connection
    }

    fn on_attempt(&self, origin: Origin) {
        self.stock.lock().origin = origin;
        self.open(usize::MAX);
        self.stock.lock().expected.take_if(|_| origin != Origin::Unreachable);
    }
}

/// An HTTP/1.1 server says nothing before a request, so anything to read means that it has closed.
fn is_open(connection: &mut (impl Connection + Read + Unpin)) -> bool {
    let (mut byte, mut context) = ([0], Context::from_waker(Waker::noop()));
    let mut buffer = ReadBuf::new(&mut byte);
    connection.connected().is_negotiated_h2()
        || Pin::new(connection).poll_read(&mut context, buffer.unfilled()).is_pending()
}

pub(super) struct OpenRequest(Arc<Mutex<Stock>>);

impl Drop for OpenRequest {
    fn drop(&mut self) {
        self.0.lock().open_requests -= 1;
    }
}

#[derive(Clone)]
enum Role {
    Opener(Arc<Mutex<Stock>>),
    Taker(Spares),
}

#[derive(Clone)]
struct Connector<S> {
    connector: S,
    role: Role,
}

impl<S, Place> Service<Place> for Connector<S>
where
    S: Service<Place, Error = BoxError, Future: Send, Response: Connection + Read + Unpin + Send>,
    S: Clone + Send + 'static,
    Place: Send + 'static,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<S::Response, BoxError>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.connector.poll_ready(context)
    }

    fn call(&mut self, place: Place) -> Self::Future {
        // It does nothing unless it is awaited.
        let connecting = self.connector.call(place);
        match self.role.clone() {
            Role::Taker(spares) => Box::pin(spares.take(connecting)),
            Role::Opener(stock) => Box::pin(async move {
                let order = stock.lock().orders.pop_front().ok_or("nothing is ordered")?;
                drop(order.send(Box::new(connecting.await?)));
                // This ends the opener's request before a byte of it is sent.
                Err("handed over".into())
            }),
        }
    }
}
