//! Accepts connections and logs requests.

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{Router, response::Response};
use hyper::{
    Request,
    body::Incoming,
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::routes;
use crate::{
    local::{refusal::HangUp, state::State},
    model::{Error, ErrorKind, Result},
};

/// Room for a crowd of subscribers that connect at the same moment.
const BACKLOG: u32 = 4096;
const LOGGED_PATH_CHARS: usize = 200;

pub(in crate::local) fn bind(address: SocketAddr) -> Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        // Lets a restart take the port at once. On Windows it would allow sharing a port in use.
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    listen().map_err(|cause| {
        Error::new(ErrorKind::LocalServer, format!("cannot listen on {address}: {cause}"))
            .with_source(cause)
    })
}

pub(in crate::local) async fn serve(listener: TcpListener, state: Arc<State>) {
    let router = routes::router(state);
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(tokio::spawn(converse(stream, router.clone()))),
            Err(cause) => {
                // Out of file descriptors, most likely; trying again at once would spin.
                tracing::warn!("cannot accept a connection: {cause}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn converse(stream: TcpStream, router: Router) {
    if let Err(cause) = stream.set_nodelay(true) {
        tracing::trace!("cannot set TCP_NODELAY: {cause}");
    }
    let service = service_fn(move |request| answer(request, router.clone()));
    let connection = http1::Builder::new().serve_connection(TokioIo::new(stream), service);
    if let Err(cause) = connection.with_upgrades().await {
        tracing::trace!("a connection ended early: {cause}");
    }
}

/// An error makes hyper close the connection without a word, which is what an outage looks like.
async fn answer(request: Request<Incoming>, router: Router) -> Result<Response, HangUp> {
    let (method, uri, started) = (request.method().clone(), request.uri().clone(), Instant::now());
    let Ok(response) = TowerToHyperService::new(router).call(request).await;
    let path = loggable(uri.path());
    if response.extensions().get::<HangUp>().is_some() {
        tracing::debug!("{method} {path:.LOGGED_PATH_CHARS$} cut off");
        return Err(HangUp);
    }
    let (status, elapsed) = (response.status().as_u16(), started.elapsed());
    tracing::debug!("{method} {path:.LOGGED_PATH_CHARS$} {status} {elapsed:.1?}");
    Ok(response)
}

/// Tokens, signatures and messages stay out of the log. They are in the query, or end the path of a
/// revocation or a publish.
fn loggable(path: &str) -> &str {
    if path.starts_with("/v3/pam/") {
        path.split_inclusive("/grant").next().unwrap_or(path)
    } else if path.starts_with("/publish/") {
        path.match_indices('/').nth(6).map_or(path, |(end, _)| &path[..end])
    } else {
        path
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_in_a_path_is_not_logged() {
        let route = "/publish/pub/sub/0/lobby/0";
        assert_eq!(loggable(route), route);
        assert_eq!(loggable(&format!("{route}/%22either/or%22")), route);
    }
}
