//! Errors, retries, signing, compression and TLS.

use std::{io::Write, time::Duration};

use flate2::{Compression, write::GzEncoder};
use pubnub_chat::{Chat, ErrorKind, LocalServer, Objects, Route};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};

use crate::support::{FOR_EVER, Outcome, Reply, Stage, Tap, TlsFront, enter, next, settled};

#[tokio::test]
async fn every_error_shape_becomes_one_error() -> Outcome {
    let server = LocalServer::start().await?;
    let tap = Tap::before(&server).await?;
    let objects = Objects::new(tap.config("alice").retries(0))?;
    let detailed = r#"{"error":{"message":"Bad","details":[{"message":"Too long","location":"name","locationType":"body"}]}}"#;
    for (status, body, kind, text) in [
        (400, detailed, ErrorKind::InvalidInput, "Bad (HTTP 400); name: Too long"),
        (
            403,
            r#"{"error":true,"message":"Revoked"}"#,
            ErrorKind::AccessDenied,
            "Revoked (HTTP 403)",
        ),
        (400, r#"{"error":true,"error_message":"Off"}"#, ErrorKind::InvalidInput, "Off (HTTP 400)"),
        (413, r#"[0,"Too large"]"#, ErrorKind::InvalidInput, "Too large (HTTP 413)"),
        (429, r#"{"error":"Slow\u001b[2J"}"#, ErrorKind::RateLimited, r"Slow\u{1b}[2J (HTTP 429)"),
        (502, "<html>", ErrorKind::Service, "Bad Gateway (HTTP 502)"),
        (302, "", ErrorKind::InvalidResponse, "Found (HTTP 302)"),
        (200, "<html>", ErrorKind::InvalidResponse, "the answer is not JSON (line 1, column 1)"),
        (
            200,
            r#"{"data":{"id":"#,
            ErrorKind::InvalidResponse,
            "the answer was cut short (line 1, column 14)",
        ),
        (
            200,
            r#"{"data":{}}"#,
            ErrorKind::InvalidResponse,
            "the answer holds an object with no id",
        ),
    ] {
        tap.script(move |_| Reply::With(Reply::response(status, body)));
        let error = objects.get_user("bob").await.unwrap_err();
        assert_eq!((error.kind(), &*error.to_string()), (kind, text));
    }
    Ok(())
}

#[tokio::test]
async fn a_connection_that_breaks_in_mid_answer_is_an_error() -> Outcome {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let config = pubnub_chat::Config::new("sub", "alice")
        .origin(format!("http://{}", listener.local_addr()?));
    let serve = async {
        let (mut socket, _) = listener.accept().await?;
        let _request = socket.read(&mut [0; 4096]).await?;
        socket.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\n{\"data\":[]}").await
    };
    let (served, answer) = tokio::join!(serve, Objects::new(config.retries(0))?.get_users());
    served?;
    assert!(answer.unwrap_err().message().starts_with("the answer was cut short"));
    Ok(())
}

#[tokio::test]
async fn the_size_cap_counts_decompressed_bytes() -> Outcome {
    let server = LocalServer::start().await?;
    let tap = Tap::before(&server).await?;
    tap.script(|request| {
        assert_eq!(request.headers["accept-encoding"], "gzip");
        let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
        write!(packed, r#"{{"data":[{{"id":"bob"}}]{}}}"#, " ".repeat(100_000)).unwrap();
        let mut response = Reply::response(200, packed.finish().unwrap());
        response.headers_mut().insert("content-encoding", "gzip".parse().unwrap());
        Reply::With(response)
    });
    assert_eq!(Objects::new(tap.config("alice"))?.get_users().await?.items()[0].id(), "bob");
    let error =
        Objects::new(tap.config("alice").max_response_size(50_000))?.get_users().await.unwrap_err();
    assert_eq!(error.message(), "the answer is larger than max_response_size, 50000 bytes");
    Ok(())
}

#[tokio::test]
async fn only_what_is_safe_is_repeated_and_not_for_ever() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, chat, room) = stage.enter_tapped("bob").await?;
    tap.script(|_| Reply::json(503, &json!({})));
    assert_eq!(room.join().await.unwrap_err().kind(), ErrorKind::Service);
    assert_eq!(tap.take().len(), 4);
    assert!(chat.objects().set_user("bob").if_match("tag").await.is_err());
    assert_eq!(tap.take().len(), 1);

    tap.once(0, |_| true, Reply::ForwardThen(Reply::response(503, "")));
    room.send_text("once").await?;
    tap.once(0, |_| true, Reply::json(429, &json!({})));
    room.send_text("after a refusal").await?;
    let history = room.get_history().await?;
    assert_eq!(
        history.items().iter().map(pubnub_chat::Message::text).collect::<Vec<_>>(),
        ["once", "after a refusal"]
    );
    Ok(())
}

#[tokio::test]
async fn retry_after_is_waited_for_or_handed_to_the_caller() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let wait = |seconds: u16| {
        let mut response = Reply::response(429, "");
        response.headers_mut().insert("retry-after", seconds.into());
        tap.once(0, |_| true, Reply::With(response));
    };
    wait(1);
    let began = std::time::Instant::now();
    room.join().await?;
    assert!(began.elapsed() >= Duration::from_secs(1));
    wait(600);
    assert_eq!(room.join().await.unwrap_err().retry_after(), Some(Duration::from_mins(10)));
    Ok(())
}

#[tokio::test]
async fn a_call_has_a_timeout_of_its_own() -> Outcome {
    let server = LocalServer::start().await?;
    server.faults().delay_requests(Route::Any, FOR_EVER);
    let objects = Objects::new(server.config("alice").timeout(FOR_EVER).retries(0))?;
    assert_eq!(
        objects.get_users().timeout(Duration::from_millis(20)).await.unwrap_err().kind(),
        ErrorKind::Timeout
    );
    Ok(())
}

#[tokio::test]
async fn signed_requests_pass_on_every_kind_of_route() -> Outcome {
    let stage = Stage::with(LocalServer::builder().secret_key("sec-test")).await?;
    let (chat, _) = enter(stage.config("b'ob é~").websocket(stage.server.websocket_url())).await?;
    let room = chat.create_channel("room #1?é").await?;
    let mut messages = room.on_message_received().await?;
    room.join().await?;
    room.start_typing().await?;
    let sent = room.send_text("a&b+c ~*").meta(json!({"k": "(v)!"})).await?;
    assert_eq!(next(&mut messages).await?, sent);
    assert_eq!(sent.toggle_reaction("x").await?.reactions().len(), 1);

    let forged = Chat::connect(stage.config("eve").secret_key("sec-wrong")).await.unwrap_err();
    assert_eq!(forged.kind(), ErrorKind::AccessDenied);
    Ok(())
}

#[tokio::test]
async fn no_secret_shows_in_errors_or_debug() -> Outcome {
    let server = LocalServer::start().await?;
    let tap = Tap::before(&server).await?;
    let config = tap.config("alice").auth_token("tok-hidden").retries(0);
    tap.script(|request| {
        Reply::json(403, &json!({"message": format!("{} {}", request.path, request.query["auth"])}))
    });
    let echoed = Chat::connect(config.clone()).await.unwrap_err();
    let offline = config.clone().origin(server.url()).secret_key("sec-hidden");
    server.faults().go_offline();
    let unreachable = Chat::connect(offline.clone()).await.unwrap_err();
    assert!(unreachable.message().contains(server.url()), "{unreachable}");
    let shown = format!(
        "{echoed} {echoed:?} {unreachable} {unreachable:?} {offline:?} {:?}",
        Objects::new(config)?.get_users()
    );
    assert!(!shown.contains("-hidden") && !shown.contains("-local"), "{shown}");
    Ok(())
}

#[tokio::test]
async fn https_and_wss_work_with_a_trusted_certificate_only() -> Outcome {
    let stage = Stage::new().await?;
    let front = TlsFront::before(&stage.server).await?;
    let config = stage.config("bob").origin(&front.address).retries(0);
    assert_eq!(Chat::connect(config.clone()).await.unwrap_err().kind(), ErrorKind::Network);

    let config = config.root_certificate(&*front.certificate);
    for (name, config) in [
        ("https", config.clone()),
        ("wss", config.websocket(format!("wss://{}/v1/events", front.address))),
    ] {
        let (bob, room) = enter(config).await?;
        let mut updates = room.on_updated();
        settled(&bob).await;
        stage.admin.set_channel("room").name(name).await?;
        assert_eq!(next(&mut updates).await.name(), Some(name));
    }
    Ok(())
}
