//! Sizes and compression.

use std::io::{Read, Write};

use flate2::{
    Compression,
    read::GzDecoder,
    write::{GzEncoder, ZlibEncoder},
};
use reqwest::Method;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::{blamed, pluck, send, soon, start};

const BODY_LIMIT: usize = 4 << 20;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[tokio::test]
async fn bodies_and_answers_may_be_compressed() {
    let (_server, api) = start().await;
    let message = json!("x".repeat(5000));
    let mut deflate = ZlibEncoder::new(Vec::new(), Compression::fast());
    deflate.write_all(message.to_string().as_bytes()).unwrap();
    for (encoding, body, status) in [
        ("gzip", gzip(message.to_string().as_bytes()), 200),
        ("deflate", deflate.finish().unwrap(), 200),
        ("gzip", b"not gzip".to_vec(), 400),
        ("br", b"1".to_vec(), 415),
    ] {
        let request = api.request(Method::POST, "/publish/p/k/0/room/0");
        assert_eq!(send(request.header("content-encoding", encoding).body(body)).await.0, status);
    }
    let poll =
        api.request(Method::GET, "/v2/subscribe/k/room/0?tt=1").header("accept-encoding", "gzip");
    let packed = poll.send().await.unwrap().bytes().await.unwrap();
    let mut text = String::new();
    GzDecoder::new(&*packed).read_to_string(&mut text).unwrap();
    let answer: Value = serde_json::from_str(&text).unwrap();
    assert_eq!(pluck(&answer["m"], "/d"), json!([message, message]));
}

#[tokio::test]
async fn a_body_is_limited_after_decompression() {
    let (_server, api) = start().await;
    for (size, status) in [(BODY_LIMIT, 200), (BODY_LIMIT + 1, 413)] {
        let body = gzip(format!("{{}}{}", " ".repeat(size - 2)).as_bytes());
        let request = api.request(Method::PATCH, "/v2/objects/k/uuids/ada");
        let (_, answer) = send(request.header("content-encoding", "gzip").body(body)).await;
        assert_eq!(answer["status"], status);
    }
}

#[tokio::test]
async fn a_body_declared_too_large_is_refused_unread() {
    let (_server, api) = start().await;
    let mut stream = TcpStream::connect(api.origin.trim_start_matches("http://")).await.unwrap();
    let head =
        format!("POST /publish/p/k/0/c/0 HTTP/1.1\r\ncontent-length: {}\r\n\r\n", BODY_LIMIT + 1);
    stream.write_all(head.as_bytes()).await.unwrap();
    let mut answer = String::new();
    soon(stream.read_to_string(&mut answer)).await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 413") && answer.ends_with(r#"Large"]"#), "{answer}");
}

#[tokio::test]
async fn urls_channel_lists_and_batches_are_limited() {
    let (_server, api) = start().await;
    let url = |bytes: usize| format!("/time/0?x={}", "x".repeat(bytes - 10));
    assert_eq!(api.get(&url(32 * 1024)).await.0, 200);
    assert_eq!(
        api.get(&url(32 * 1024 + 1)).await.1,
        json!({ "status": 414, "error": true, "service": "Balancer", "message": "Request URI Too Long" })
    );
    for (count, status) in [(2000, 200), (2001, 400)] {
        let channels: Vec<_> = (0..count).map(|n| n.to_string()).collect();
        assert_eq!(api.get(&format!("/v2/subscribe/k/{}/0", channels.join(","))).await.0, status);
    }
    let batch = json!({ "set": vec![json!({ "uuid": { "id": "a" } }); 1001] });
    assert_eq!(blamed(api.try_write("/channels/room/uuids", batch).await), "set");
}

#[tokio::test]
async fn a_frame_declared_too_large_is_refused_unread() {
    let (_server, api) = start().await;
    let mut socket = api.socket(&["a"]).await;
    // The head of a masked text frame with a 64-bit length.
    let head = [&[0x81, 0xff][..], &(256 * 1024 + 1_u64).to_be_bytes(), &[0; 4]].concat();
    socket.0.get_mut().write_all(&head).await.unwrap();
    assert_eq!(socket.next().await.unwrap()["status"], 413);
    assert_eq!(socket.next().await, None);
}
