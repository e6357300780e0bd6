//! Signatures and browser origins.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use pubnub_chat::LocalServer;
use reqwest::Method;
use sha2::Sha256;

use crate::support::{send, start_with};

fn signature(secret: &str, text: &str) -> String {
    let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).unwrap().chain_update(text);
    format!("v2.{}", URL_SAFE_NO_PAD.encode(mac.finalize().into_bytes()))
}

#[tokio::test]
async fn a_secret_key_demands_a_fresh_signature_over_the_whole_request() {
    let (server, api) = start_with(LocalServer::builder().secret_key("sec")).await;
    let now = jiff::Timestamp::now().as_second();
    let path = "/v2/objects/k/uuids/a%20b";
    for (secret, timestamp, body, status) in [
        ("sec", now, "{}", 200),
        ("other", now, "{}", 403),
        ("sec", now, "{ }", 403),
        ("sec", now - 300, "{}", 400),
    ] {
        // Sent in another order and encoding than it is signed in.
        let text =
            format!("PATCH\npub-local\n{path}\ninclude=type%2Cstatus&timestamp={timestamp}\n{{}}");
        let signature = signature(secret, &text);
        let url = format!("{path}?timestamp={timestamp}&signature={signature}&include=type,status");
        assert_eq!(send(api.request(Method::PATCH, &url).body(body)).await.0, status);
    }

    let path = "/publish/p/k/0/room/0";
    for (method, body, status) in [("POST", "1", 403), ("GET", "", 200)] {
        let signature = signature("sec", &format!("{method}\np\n{path}\ntimestamp={now}\n{body}"));
        let url = format!("{path}?timestamp={now}&signature={signature}");
        assert_eq!(api.post(&url, 1.into()).await.0, status, "signed as {method}");
    }

    assert_eq!((api.try_read("/uuids").await.0, api.get("/time/0").await.0), (403, 200));
    assert!(api.try_socket().await.is_err());
    server.faults().require_token("t");
    assert_eq!(api.with("auth", "t").try_read("/uuids").await.0, 200);
}

#[tokio::test]
async fn only_loopback_and_allowed_pages_may_call() {
    let (_server, api) =
        start_with(LocalServer::builder().allow_origin("https://App.example/")).await;
    for (origin, allowed) in [
        ("http://localhost:5173", true),
        ("http://127.0.0.1", true),
        ("http://[::1]:3000", true),
        ("https://app.example", true),
        ("http://app.example", false),
        ("http://localhost.example", false),
        ("null", false),
    ] {
        for method in [Method::GET, Method::OPTIONS] {
            let request = api.request(method, "/v2/objects/k/uuids").header("origin", origin);
            let answer =
                request.header("access-control-request-method", "PATCH").send().await.unwrap();
            assert_eq!(answer.status(), if allowed { 200 } else { 403 }, "{origin}");
            let echoed = answer.headers().get("access-control-allow-origin");
            assert_eq!(echoed.is_some_and(|echoed| echoed == origin), allowed, "{origin}");
        }
    }
    for (header, value, status) in [
        ("sec-fetch-site", "cross-site", 403),
        ("host", "other.example:8090", 403),
        ("host", "app.example:8090", 200),
        ("host", "localhost:8090", 200),
    ] {
        let request = api.request(Method::GET, "/time/0").header("user-agent", "Mozilla/5.0");
        assert_eq!(send(request.header(header, value)).await.0, status, "{value}");
    }
}
