//! Where the app keeps what outlasts a run.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use pubnub_chat::LocalServer;

use crate::Result;

const DIRECTORY: &str = "chat-data";

/// A store serves one user on one service, so each pair has its own.
pub(crate) fn store(user: &str, service: &str) -> PathBuf {
    let [user, service] = [user, service].map(|name| utf8_percent_encode(name, NON_ALPHANUMERIC));
    Path::new(DIRECTORY).join(format!("{user}@{service}"))
}

/// A store is bound to its service's address, so the server comes back on the port that it had.
pub(crate) async fn embedded_server() -> Result<LocalServer> {
    fs::create_dir_all(DIRECTORY)?;
    let remembered = Path::new(DIRECTORY).join("address");
    let address =
        fs::read_to_string(&remembered).ok().and_then(|text| text.parse::<SocketAddr>().ok());
    let server = LocalServer::builder()
        .listen((Ipv4Addr::LOCALHOST, address.map_or(0, |address| address.port())).into())
        .data_file(Path::new(DIRECTORY).join("server.db"))
        .start()
        .await?;
    fs::write(remembered, server.url().trim_start_matches("http://"))?;
    Ok(server)
}
