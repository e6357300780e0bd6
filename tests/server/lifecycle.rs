//! Starting and stopping.

use std::time::Duration;

use pubnub_chat::{ErrorKind, Faults, LocalServer, LocalServerBuilder, Route};
use serde_json::json;

use crate::support::{start, until};

#[tokio::test]
async fn dropping_the_server_ends_its_connections() {
    let (server, api) = start().await;
    assert_eq!(server.websocket_url(), server.url().replace("http", "ws") + "/v1/events");
    let poll = api.user("ada").waiting_poll("room").await;
    let mut socket = api.socket(&["room"]).await;
    let _outlives_the_server = server.faults();
    drop(server);
    assert!(poll.await.unwrap().is_err());
    assert_eq!(socket.next().await, None);
}

#[tokio::test]
async fn a_port_is_refused_while_in_use_and_free_after_shutdown() {
    let (server, api) = start().await;
    api.write("/uuids/ada", json!({})).await;
    let address = api.origin.trim_start_matches("http://");
    let same_port = LocalServer::builder().listen(address.parse().unwrap());
    let error = same_port.clone().start().await.unwrap_err();
    assert!(error.kind() == ErrorKind::LocalServer && error.message().contains(address), "{error}");
    server.shutdown().await;
    // A process that another test is spawning holds a copy of every socket for a moment.
    until(async || same_port.clone().start().await.is_ok()).await;
}

#[tokio::test]
async fn bad_settings_are_named() {
    let builder = LocalServer::builder;
    for (builder, field) in [
        (builder().event_buffer(0), "event_buffer"),
        (builder().poll_hold(Duration::ZERO), "poll_hold"),
        (builder().secret_key(" "), "secret_key"),
        (builder().data_file(""), "data_file"),
        (builder().allow_origin("app.example"), "allow_origin"),
    ] {
        assert_eq!(builder.start().await.unwrap_err().field(), Some(field));
    }
}

#[test]
fn the_server_needs_no_runtime_and_shows_no_secret() {
    fn portable<T: Send + Sync + Unpin + 'static>() {}
    portable::<(LocalServer, LocalServerBuilder, Faults, Route)>();

    let builder = LocalServer::builder().secret_key("hush").poll_hold(Duration::MAX);
    let server = futures::executor::block_on(builder.clone().start()).unwrap();
    server.faults().require_token("hush");
    assert!(!format!("{builder:?} {server:?} {:?}", server.faults()).contains("hush"));
    futures::executor::block_on(server.shutdown());
}
