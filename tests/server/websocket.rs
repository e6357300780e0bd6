//! The WebSocket protocol.

use futures::{SinkExt, StreamExt};
use serde_json::json;
use tokio_tungstenite::tungstenite::Message;

use crate::support::{pluck, soon, start};

#[tokio::test]
async fn answers_are_pushed_until_a_new_request_replaces_the_old() {
    let (_server, api) = start().await;
    let mut socket = api.user("ada").socket(&["a"]).await;
    assert_eq!(api.occupancy("a").await, 1);
    let mut frame = json!(null);
    for n in 0..2 {
        api.publish("a", json!(n)).await;
        frame = socket.next().await.unwrap();
        assert_eq!((&frame["id"], pluck(&frame["m"], "/d")), (&json!(1), json!([n])));
    }

    api.publish("b", json!("missed")).await;
    socket.send(json!({ "id": 7, "channels": ["b"], "tt": frame["t"]["t"], "tr": 1 })).await;
    let frame = socket.next().await.unwrap();
    assert_eq!((&frame["id"], pluck(&frame["m"], "/d")), (&json!(7), json!(["missed"])));
    api.publish("a", json!("dropped")).await;
    api.publish("b", json!("kept")).await;
    assert_eq!(pluck(&socket.next().await.unwrap()["m"], "/d"), json!(["kept"]));
}

#[tokio::test]
async fn pings_get_pongs() {
    let (_server, api) = start().await;
    let mut socket = api.socket(&["a"]).await;
    socket.0.send(Message::Ping("hello".into())).await.unwrap();
    assert_eq!(soon(socket.0.next()).await.unwrap().unwrap(), Message::Pong("hello".into()));
}

#[tokio::test]
async fn a_bad_frame_is_refused_and_ends_the_socket() {
    let (_server, api) = start().await;
    let crowd: Vec<_> = (0..2001).map(|n| n.to_string()).collect();
    for (frame, id) in [
        (Message::text("{"), 1),
        (Message::binary("{}"), 1),
        (Message::text(r#"{"id":2}"#), 2),
        (Message::text(r#"{"id":3,"channels":[]}"#), 3),
        (Message::text(r#"{"id":4,"channels":["a"],"tt":"soon"}"#), 4),
        (Message::text(json!({ "id": 5, "channels": crowd }).to_string()), 5),
    ] {
        let mut socket = api.socket(&["a"]).await;
        socket.0.send(frame).await.unwrap();
        let refusal = socket.next().await.unwrap();
        assert_eq!((&refusal["id"], &refusal["status"]), (&json!(id), &json!(400)));
        assert_eq!(socket.next().await, None);
    }
    assert_eq!(api.get("/v1/events/k").await.0, 400);
}
